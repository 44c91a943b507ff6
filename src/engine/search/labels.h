/*
 * What a search knows of the vertices that it has reached, in memory that follows their number.
 */
#ifndef INCGRAPH_SEARCH_LABELS_H
#define INCGRAPH_SEARCH_LABELS_H

#include <math.h>

#include "engine/base/hash.h"
#include "engine/patch/patch.h"

typedef struct Label
{
	double distance; /* INFINITY until the vertex is reached */
	Vertex parent;
	uint32_t vertex : 31; /* the key, in a hash table */
	uint32_t scanned : 1;
} Label;

/* What the ends of one search share. */
typedef struct LabelSpace
{
	Patch *graph;
	Memory *memory;
	int ends;
	Label *arrays; /* id_limit for each end: one block, as fresh pages cost more than the search */
} LabelSpace;

/*
 * Labels start in a hash table. Once an end has reached a fixed share of all ids, an array by id
 * costs a constant for each of them, and the labels move there.
 */
typedef struct Labels
{
	LabelSpace *space;
	int end;
	Label *slots;
	uint32_t mask; /* of the hash table; 0 for the array */
	uint32_t used;
} Labels;

extern Labels labels_create(LabelSpace *space, int end);

/* Makes all vertices unreached again, at a cost that does not depend on how many were reached. */
extern void labels_clear(Labels *labels);

/* Makes room in the hash table for so many more. */
extern void labels_grow(Labels *labels, uint32_t more);

static inline bool
labels_have_room(const Labels *labels, uint32_t more)
{
	return labels->mask == 0 || labels->used + more <= labels->mask / 2;
}

/* The vertex's label, or the unreached one that it would get. */
static inline Label *
labels_find(const Labels *labels, Vertex vertex)
{
	if (labels->mask == 0)
		return &labels->slots[vertex];

	uint32_t slot = hash_mix(vertex) & labels->mask;

	while (labels->slots[slot].distance < INFINITY && labels->slots[slot].vertex != vertex)
		slot = (slot + 1) & labels->mask;
	return &labels->slots[slot];
}

/* As labels_find(), for a caller who has made room and gives the label a finite distance. */
static inline Label *
labels_claim(Labels *labels, Vertex vertex)
{
	Label *label = labels_find(labels, vertex);

	if (labels->mask != 0 && label->distance == INFINITY)
	{
		label->vertex = vertex;
		labels->used++;
	}
	return label;
}

/*
 * A vertex's arcs, with room for their ends. All that can move the base comes before the look-up.
 */
static inline Arcs
labels_take_arcs(Labels *labels, Flow side, Vertex vertex)
{
	Patch *graph = labels->space->graph;
	Arcs arcs = patch_arcs(graph, side, vertex);

	if (labels_have_room(labels, arcs.degree))
		return arcs;
	labels_grow(labels, arcs.degree);
	return patch_arcs(graph, side, vertex);
}

#endif
