/*
 * What a components view publishes, and how readers make rows of it.
 *
 * A component has a number, which is internal and is reused, and a label, which users see: the
 * member with the smallest key, or a stable label (stable_labels.h).
 */
#ifndef INCGRAPH_COMPONENTS_RECORDS_H
#define INCGRAPH_COMPONENTS_RECORDS_H

#include <stdlib.h>

#include "engine/view/algorithm.h"

#define NUMBERS_SHEET 0 /* by vertex: its component's number, or NO_COMPONENT */
/* GROUPS_SHEET, by number: a ComponentRecord. */
#define LABELS_SHEET 2 /* with stable labels: a LabelEntry for each */

#define NO_COMPONENT NO_GROUP
#define NO_STABLE_LABEL 0

typedef struct ComponentRecord
{
	int64_t label; /* the stable one */
	uint32_t size; /* 0 if the number is unused, or merged */
	union
	{
		Vertex member;        /* the one with the smallest key; under stable labels, any */
		uint32_t merged_into; /* only in an overlay; NO_COMPONENT if the number is unused */
	};
} ComponentRecord;

#define UNUSED_RECORD ((ComponentRecord){.merged_into = NO_COMPONENT})

/*
 * Entries are in the order in which their labels were issued, which is by absolute value. One is
 * outdated if the record that it names has another label by now. Entry 0 is no label's: it holds
 * the absolute value of the last label issued, and the count of entries.
 */
typedef struct LabelEntry
{
	int64_t label;
	uint64_t number;
} LabelEntry;

/* The places of the options. */
enum
{
	COMPONENTS_WITH_SIZE,
	COMPONENTS_LABEL,
};

static inline bool
shows_sizes(const Options *options)
{
	return options->values[COMPONENTS_WITH_SIZE] != 0;
}

static inline bool
shows_stable_labels(const Options *options)
{
	return options->values[COMPONENTS_LABEL] != 0;
}

/* Whether a member's row reads the same with either record. */
static inline bool
records_read_alike(const Options *options, ComponentRecord a, ComponentRecord b)
{
	return (shows_stable_labels(options) ? a.label == b.label : a.member == b.member) &&
		   (a.size == b.size || !shows_sizes(options));
}

static inline const ComponentRecord *
record_of_number(Answer *answer, uint32_t number)
{
	return answer_record(answer, GROUPS_SHEET, number);
}

static inline uint32_t
number_of_vertex(Answer *answer, Vertex vertex)
{
	return *(const uint32_t *) answer_record(answer, NUMBERS_SHEET, vertex);
}

/* The index of the label's entry, which may be outdated; 0 if it has none. */
extern uint32_t label_entry_index(Answer *answer, int64_t label);

/* Algorithm.read for each variant, and Algorithm.groups for all. */
extern bool components_read(Answer *answer, uint32_t slot, Cell *cells);
extern bool components_read_sized(Answer *answer, uint32_t slot, Cell *cells);
extern bool components_read_stable(Answer *answer, uint32_t slot, Cell *cells);
extern bool components_read_stable_sized(Answer *answer, uint32_t slot, Cell *cells);
extern const GroupReader components_groups;

extern bool components_repair_overlay(struct Overlay *overlay, const struct PatchBatch *batch);

#endif
