/*
 * The edges that a benchmark runs on, from a file or from a generator.
 */
#ifndef INCGRAPH_BENCH_EDGE_LIST_H
#define INCGRAPH_BENCH_EDGE_LIST_H

#include "engine/base/hash.h"
#include "settings.h"

typedef struct EdgeList
{
	EdgeVector edges;
	VECTOR(int64_t) keys; /* by id; a text key is given a number */
	Vertex source;        /* NO_VERTEX unless --source names one */
} EdgeList;

extern EdgeList edge_list_read(Memory *memory, const Settings *settings);

/* False if settings->graph names no generator. */
extern bool edge_list_generate(EdgeList *list, Memory *memory, const Settings *settings);

static inline double
made_up_weight(int64_t source, int64_t target)
{
	return (double) (1 + ((uint64_t) source * 31 + (uint64_t) target * 17) % 100);
}

/* At least 0 and below 1. Any number will do for the first state. */
static inline double
draw_fraction(uint64_t *state)
{
	return (double) (hash_mix(++*state * UINT64_C(0xd1342543de82ef95)) >> 11) * 0x1p-53;
}

static inline size_t
draw_below(uint64_t *state, size_t limit)
{
	return (size_t) (draw_fraction(state) * (double) limit);
}

#endif
