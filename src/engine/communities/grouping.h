/*
 * The state of a communities view: vertices in labelled groups, each held together by a tree.
 *
 * A vertex's parent is a neighbour in its group, of lower rank. So only the loss of a tree edge
 * needs a look, and any neighbour of lower rank can take the parent's place.
 */
#ifndef INCGRAPH_COMMUNITIES_GROUPING_H
#define INCGRAPH_COMMUNITIES_GROUPING_H

#include "engine/base/heap.h"
#include "engine/cluster/louvain.h"
#include "engine/view/view.h"

#define NO_GROUP UINT32_MAX
#define NO_NODE UINT32_MAX
#define NO_LABEL (-1)

typedef struct Member
{
	Vertex parent; /* itself at the root; NO_VERTEX while it has none */
	Vertex next;   /* in its group's list */
	Vertex previous;
	bool queued;
	double rank; /* INFINITY for an orphan */
	double strength;
	double slack; /* the weight that may change around it before another group could be better */
} Member;

/* A slot, which is reused. Labels are not. */
typedef struct Group
{
	int64_t label; /* NO_LABEL in a free slot */
	Vertex first;
	uint32_t node; /* scratch of a proposal; NO_NODE between them */
	double wear;   /* the weight that has changed at its members since it was last reviewed */
} Group;

typedef VECTOR(uint32_t) GroupVector;

typedef struct Grouping
{
	View *view;
	const Graph *graph;
	bool weighted;
	double scale; /* of weights, so that their sums stay finite */
	Objective objective;
	double strength; /* of the whole graph */

	/* All groups are reviewed when one of these two runs out. */
	double slack;    /* the strength that may yet change */
	double reserve;  /* the modularity, times the strength, that may yet be lost */
	double baseline; /* what a unit of weight was worth to it on average, at the last review */

	/* By id. */
	uint32_t range;
	uint32_t *group_of;
	uint32_t *node_of; /* scratch of a proposal; NO_NODE between them */
	Member *members;
	int64_t *labels; /* the rows, as of the last grouping_publish() */

	/* By slot. */
	uint32_t group_limit;
	uint32_t group_capacity;
	Group *groups;
	Load *loads;
	Tally tally;
	GroupVector free_groups;
	int64_t next_label;

	GroupVector emptied;
	GroupVector worn; /* due for review; some may be there twice, or empty by now */
	Marks moved;      /* vertices whose label may have changed */
	Heap suspects;    /* vertices that have lost their parent, by rank */
	VertexVector orphans;
	VertexVector flood;
	VertexVector queue; /* vertices that may want to move */
} Grouping;

/* The view's state, made if there is none, with room for all ids. */
extern Grouping *grouping_provide(View *view);

/* An empty group with a label that none has had. */
extern uint32_t grouping_add_group(Grouping *grouping);

/* Puts a vertex in a group, or in NO_GROUP. Its place in the trees is the caller's business. */
extern void grouping_assign(Grouping *grouping, Vertex vertex, uint32_t group);

/* Notes that the vertex's parent, or the edge to it, is gone. */
extern void grouping_suspect(Grouping *grouping, Vertex vertex);

/* Takes a vertex out of its tree. Its children have to be suspects or orphans too. */
extern void grouping_orphan(Grouping *grouping, Vertex vertex);

/*
 * Finds parents for all suspects and orphans. A piece that is cut off becomes a worn group of its
 * own, and takes the label along if it is larger than the rest.
 */
extern void grouping_reconnect(Grouping *grouping);

/* Ends a run: writes and marks the labels that changed, and frees the groups that are empty. */
extern void grouping_publish(Grouping *grouping);

static inline double
grouping_weight(const Grouping *grouping, double weight)
{
	return grouping->weighted ? weight * grouping->scale : 1;
}

/* A vertex's edges, whatever their direction, are those of both its sides. */
static inline Arcs
grouping_arcs(const Grouping *grouping, Vertex vertex, int side)
{
	const Graph *graph = grouping->graph;

	if (side == 1 && !graph->directed)
		return (Arcs){0};
	return adjacency_arcs(side == 0 ? &graph->out : &graph->in, vertex);
}

/* regroup.c */

/* Other groups for some vertices, from a run of Louvain in which all others stay where they are. */
typedef struct Proposal
{
	Memory *memory;        /* destroy it when done */
	VertexVector vertices; /* the first nodes */
	GroupVector pinned;    /* the other nodes: the groups around them */
	uint32_t *choices;     /* by node: its new group, as a number below that of the nodes */

	/* Modularity times the graph's strength, as far as these nodes decide it. */
	double present;
	double proposed;
	double strength; /* of the vertices */
} Proposal;

extern Proposal regroup_everything(Grouping *grouping);

/* For the members of the worn groups, which then count as reviewed. */
extern Proposal regroup_worn(Grouping *grouping);

/* Each new group takes the label of the old one that it has most in common with, if that is free.
 */
extern void regroup_adopt(Grouping *grouping, const Proposal *proposal);

#endif
