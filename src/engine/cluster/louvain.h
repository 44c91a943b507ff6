/*
 * Louvain clustering with a bound on the size of a group, for `communities` and for the layers.
 *
 * It works on a copy of the nodes that its caller describes. So it can run in short steps while the
 * graph changes, or to the end on all threads. A group in the result need not be connected.
 */
#ifndef INCGRAPH_CLUSTER_LOUVAIN_H
#define INCGRAPH_CLUSTER_LOUVAIN_H

#include "engine/cluster/tally.h"

#define NO_NODE UINT32_MAX

typedef struct Louvain Louvain;

/* The totals of a node, or of a group of nodes. */
typedef struct Load
{
	double strength; /* its weighted degree, counting edges that leave the described nodes too */
	uint32_t size;   /* what counts against max_size */
	bool pinned;     /* others may join it, but it never moves, and needs no links */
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

/* A node's neighbors, each once, without itself. */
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

/* Once it has finished: each node's group, a number below `nodes`. The caller may change them. */
extern uint32_t *louvain_groups(Louvain *louvain);
extern const LinkRow *louvain_rows(const Louvain *louvain);

typedef struct GroupChoice
{
	uint32_t group;
	double gain;   /* over staying, in weight */
	double margin; /* by how much weight it beats the next best, or being alone */
} GroupChoice;

/* The best group for a node now in `own`, given its weight to each group. It stays on a tie. */
extern GroupChoice louvain_choose(const Objective *objective, const Load *groups,
								  const Tally *links, Load node, uint32_t own);

#endif
