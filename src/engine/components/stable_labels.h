/*
 * A view's stable labels: numbers from 1 up, each issued once, and the sheet by which readers find
 * a label's component. heirs.h says who keeps one. A provisional view issues negative ones.
 */
#ifndef INCGRAPH_COMPONENTS_STABLE_LABELS_H
#define INCGRAPH_COMPONENTS_STABLE_LABELS_H

#include "engine/components/heirs.h"
#include "engine/view/view.h"

typedef VECTOR(ComponentRecord) ComponentRecords;

/* The components before a batch, or as stored rows had them. */
typedef struct FormerComponents
{
	uint32_t *numbers; /* by id; NULL if there were none */
	ComponentRecords records;
} FormerComponents;

typedef struct StableLabels
{
	View *view;
	VECTOR(LabelEntry) entries;
	Marks changed;
	Heirs heirs;
} StableLabels;

/* On zeroed StableLabels. */
extern void stable_labels_init(StableLabels *labels, View *view);

/* Takes the rows' labels for issued, before any other is. The result is in the view's memory. */
extern FormerComponents stable_labels_adopt(StableLabels *labels, const Rows *rows);

/* With the heirs settled: the label that the component inherits, or else a new one. */
extern int64_t stable_labels_assign(StableLabels *labels, uint32_t number);

/* Drops the outdated entries. That is a must after the components have been numbered anew. */
extern void stable_labels_compact(StableLabels *labels, const ComponentRecords *records);

/* Ends a run, after which there are so many components. */
extern void stable_labels_show(StableLabels *labels, const ComponentRecords *records,
							   size_t components);

#endif
