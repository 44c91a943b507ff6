/*
 * The state of a communities view: vertices in labeled groups, and a spanning tree of each group
 * that proves it connected.
 *
 * A vertex's parent is a neighbor in its group with a lower rank. Deleting an edge outside the tree
 * needs no work, and any neighbor of lower rank can replace a lost parent without making a cycle.
 * A vertex that finds none is an orphan: it is outside the tree, and has infinite rank.
 */
#ifndef INCGRAPH_COMMUNITIES_GROUPING_H
#define INCGRAPH_COMMUNITIES_GROUPING_H

#include "engine/base/heap.h"
#include "engine/cluster/louvain.h"
#include "engine/view/view.h"

#define NO_GROUP UINT32_MAX
#define NO_LABEL (-1)

typedef struct GroupMember
{
	Vertex parent; /* itself at the root; NO_VERTEX while it has none */
	Vertex next;   /* in its group's list */
	Vertex previous;
	bool queued;
	double rank; /* INFINITY for an orphan */
	double strength;
	double slack; /* the weight that may change around it before another group could be better */
} GroupMember;

/* A group is known by its index in Grouping.groups. Indexes are reused, and labels are not. */
typedef struct Group
{
	int64_t label; /* NO_LABEL if the index is free */
	Vertex first;
	uint32_t node;         /* scratch of a proposal; NO_NODE between them */
	double changed_weight; /* at its members, since it was last reviewed */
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
	double slack;          /* the strength that may yet change */
	double tolerated_loss; /* the modularity, times the strength, that may yet be lost */
	double baseline; /* the mean effect of a unit of weight on modularity, at the last review */

	/* By vertex. */
	uint32_t range;
	uint32_t *group_of;
	uint32_t *node_of; /* scratch of a proposal; NO_NODE between them */
	GroupMember *members;
	int64_t *labels; /* the rows, as of the last grouping_publish() */

	/* By group. */
	uint32_t group_limit;
	uint32_t group_capacity;
	Group *groups;
	Load *loads;
	Tally tally;
	GroupVector free_groups;
	int64_t next_label;

	GroupVector emptied; /* to be freed when the run ends, if still empty */
	GroupVector due;     /* due for review; some may be there twice, or empty by now */
	Marks moved;         /* vertices whose label may have changed */
	Heap parentless;     /* vertices that have lost their parent, by rank */
	VertexVector orphans;
	VertexVector reached; /* scratch: the orphans that one search has reached */
	VertexVector queue;   /* vertices that may want to move */
} Grouping;

/* The view's state, made if there is none, with room for all ids. */
extern Grouping *grouping_provide(View *view);

/* An empty group with a label that none has had. */
extern uint32_t grouping_add_group(Grouping *grouping);

/* Puts a vertex in a group, or in NO_GROUP. The caller gives it a place in a tree. */
extern void grouping_assign(Grouping *grouping, Vertex vertex, uint32_t group);

/* Notes that the vertex's parent, or the edge to it, is gone. */
extern void grouping_lose_parent(Grouping *grouping, Vertex vertex);

/* Takes a vertex out of its tree. The caller sees that its children lose their parent too. */
extern void grouping_orphan(Grouping *grouping, Vertex vertex);

/*
 * Finds a parent for every vertex that lacks one. A piece that is cut off becomes a group of its
 * own and is due for review. It takes the label along if it is larger than the rest.
 */
extern void grouping_reconnect(Grouping *grouping);

/* Ends a run: writes and marks the labels that changed, and frees the groups that are empty. */
extern void grouping_publish(Grouping *grouping);

static inline double
grouping_weight(const Grouping *grouping, double weight)
{
	return grouping->weighted ? weight * grouping->scale : 1;
}

/* Side 0 is a vertex's edges out, and side 1 its edges in. Together they list each edge once. */
static inline Arcs
grouping_arcs(const Grouping *grouping, Vertex vertex, int side)
{
	const Graph *graph = grouping->graph;

	if (side == 1 && !graph->directed)
		return (Arcs){0};
	return adjacency_arcs(side == 0 ? &graph->out : &graph->in, vertex);
}

/* regroup.c */

/* New groups for some vertices, from a run of Louvain in which all others stay where they are. */
typedef struct Proposal
{
	Memory *memory;        /* destroy it when done */
	VertexVector vertices; /* Louvain's first nodes */
	GroupVector pinned;    /* its other nodes: the neighboring groups, each as a whole */
	uint32_t *choices;     /* by node: its new group, as a number below that of the nodes */

	/* Modularity times the graph's strength, as far as these nodes decide it. */
	double present;
	double proposed;
	double strength; /* of the vertices */
} Proposal;

extern Proposal regroup_everything(Grouping *grouping);

/* For the members of the groups that are due, which then count as reviewed. */
extern Proposal regroup_due(Grouping *grouping);

/* Applies it. A new group takes the label of the old one that it overlaps most, if that is free. */
extern void regroup_adopt(Grouping *grouping, const Proposal *proposal);

#endif
