/*
 * The rows of an algorithm that gives all members of a strong component the same values.
 *
 * Readers get two sheets, vertex to number and number to values, so that new values for a giant
 * component are one write. Its rows are listed one by one only if the host needs that.
 */
#ifndef INCGRAPH_CYCLES_PUBLISH_H
#define INCGRAPH_CYCLES_PUBLISH_H

#include "engine/cycles/condensation.h"

typedef struct ComponentRow
{
	uint32_t value; /* a label or a level */
	uint32_t size;  /* 0 if it is not shown */
} ComponentRow;

/* What readers have of a component: its row, and what they need to list its members. */
typedef struct ComponentEntry
{
	ComponentRow row;
	Vertex member; /* NO_VERTEX if the number is free */
	uint32_t members;
} ComponentEntry;

/* By number, as readers know them, so they lag within a run. */
typedef VECTOR(ComponentEntry) ComponentRows;

/* What a component's row is now. */
typedef ComponentRow (*RowMaker)(const View *view, uint32_t number);

/* Ends a run: updates the rows of the touched components, and marks and counts what changed. */
extern void cycles_publish(Condensation *condensation, ComponentRows *rows, RowMaker make_row);

/* For Algorithm.read: NULL if the id is no vertex. */
extern const ComponentRow *cycles_read(Answer *answer, Vertex vertex);

extern const GroupReader cycles_groups;

#endif
