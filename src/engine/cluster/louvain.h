/*
 * Groups of high modularity and bounded size, by the Louvain method (Blondel et al., 2008), with
 * the moves repeated at every level on the way back down.
 *
 * It copies the nodes that its caller describes, so it can run in short steps while the graph
 * changes, or to the end on all threads. A group need not be connected.
 */
#ifndef INCGRAPH_CLUSTER_LOUVAIN_H
#define INCGRAPH_CLUSTER_LOUVAIN_H

#include "engine/cluster/tally.h"

typedef struct Louvain Louvain;

/* What a node, or a group of them, amounts to. */
typedef struct Load
{
	double strength; /* the weight of its edges' ends, inside the problem or not */
	uint32_t size;
	bool pinned; /* others may join it, but it never moves, and needs no links */
} Load;

typedef struct Objective
{
	double resolution; /* 1 / the strength of the whole graph, or 0 if it has none */
	uint32_t max_size;
} Objective;

/* Adds the node's edges to `links`, by the node at the other end. Weights must fit in a float. */
typedef Load (*DescribeNode)(void *context, uint32_t node, Tally *links);

typedef struct Link
{
	uint32_t end;
	float weight;
} Link;

/* A node's neighbours, each once, without itself. */
typedef struct LinkRow
{
	Link *links;
	uint32_t degree;
} LinkRow;

/*
 * All that it holds is in `memory`, which is the caller's to destroy. `threads` is 1 for
 * louvain_step() and for a result that is the same each time, or else the host's number.
 */
extern Louvain *louvain_create(Memory *memory, uint32_t nodes, Objective objective, int threads,
							   DescribeNode describe, void *context);

/* Goes on until it has read about `work` links and nodes; true once it has finished. */
extern bool louvain_step(Louvain *louvain, uint64_t work);
extern void louvain_run(Louvain *louvain);

/* The links and nodes read so far. */
extern uint64_t louvain_work(const Louvain *louvain);

/* Once it has finished: each node's group, below the number of nodes. The caller may change them.
 */
extern uint32_t *louvain_groups(Louvain *louvain);
extern const LinkRow *louvain_rows(const Louvain *louvain);

typedef struct Choice
{
	uint32_t group;
	double gain;   /* over staying, in weight */
	double margin; /* by how much weight it beats the next best, or being alone */
} Choice;

/* The best group for a node that is in `own` and has these links, by group. It stays on a tie. */
extern Choice louvain_choose(const Objective *objective, const Load *groups, const Tally *links,
							 Load node, uint32_t own);

#endif
