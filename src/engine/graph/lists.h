/*
 * The upkeep of one Adjacency. Private to graph/.
 *
 * All lists lie in one pool. Each has a run of consecutive places, whose length is its `room` and
 * mostly a little more than its degree. A list that outgrows its run moves to the free tail of the
 * pool, and when that is used up, all lists are copied to a new pool. A list with much room is
 * called a hub, and has a hash index.
 *
 * Lists that keep edge ids know an arc by its id too. Their calls take the id's address, and those
 * of all other lists take NULL.
 *
 * Threads may find, remove and try to append at the same time, each in lists of its own. All else
 * is for the main thread.
 */
#ifndef INCGRAPH_LISTS_H
#define INCGRAPH_LISTS_H

#include "engine/graph/arc_index.h"

#define LARGEST_REUSED_RUN 32
#define HUB_FLAG ((uint32_t) 1 << 31)

typedef enum ListsKind
{
	LISTS_OF_EDGES,     /* in shared memory; an arc is known by its end and its weight */
	LISTS_OF_NEIGHBORS, /* in private memory; an arc is known by its end */
} ListsKind;

typedef struct HubList
{
	Vertex vertex;
	uint32_t room;
	ArcIndex *index; /* NULL between lists_lay_out() and lists_index_hubs() */
} HubList;

typedef struct Lists
{
	Memory *memory;
	Adjacency *adjacency;
	ListsKind kind;

	uint32_t capacity; /* vertices */
	uint32_t *rooms;   /* by vertex: the length of its run, or HUB_FLAG and its place in `hubs` */
	VECTOR(HubList) hubs;

	uint32_t pool_size;
	uint32_t tail; /* the pool is unused from here on */
	/* By length: the first of a chain of vacated runs. A run's first end holds the next's start. */
	uint32_t free_runs[LARGEST_REUSED_RUN + 1];
} Lists;

extern void lists_init(Lists *lists, Memory *memory, Adjacency *adjacency, ListsKind kind);

/* For lists of edges that have none yet. */
extern void lists_keep_ids(Lists *lists);

/* Gives every id below `capacity` a list. */
extern void lists_reserve(Lists *lists, uint32_t capacity);

/*
 * Moves all lists to a new pool, in the order of their ids, with room for incoming[vertex] more
 * arcs unless that is NULL. Fill that room, if at all, and then call lists_index_hubs().
 */
extern void lists_lay_out(Lists *lists, const uint32_t *incoming);
extern void lists_index_hubs(Lists *lists);

/* Gives memory back if the pool is far too large for the `arcs` that it holds. */
extern void lists_trim(Lists *lists, uint64_t arcs);

/* The position of such an arc in the vertex's list, or NO_POSITION. */
extern uint32_t lists_find(const Lists *lists, Vertex vertex, Vertex end, double weight,
						   const EdgeId *id);

/* Where such an arc probably is, or NO_POSITION. Prefetches what removing it will read. */
extern uint32_t lists_guess(const Lists *lists, Vertex vertex, Vertex end, double weight,
							const EdgeId *id);

/* The list's last arc takes the place. */
extern void lists_remove(Lists *lists, Vertex vertex, uint32_t position);

/* May move this list or all of them. */
extern void lists_append(Lists *lists, Vertex vertex, Vertex end, double weight, const EdgeId *id);

/* NULL if the vertex is no hub. */
static inline const HubList *
lists_hub(const Lists *lists, Vertex vertex)
{
	uint32_t room = lists->rooms[vertex];

	return room & HUB_FLAG ? &lists->hubs.items[room & ~HUB_FLAG] : NULL;
}

static inline void
lists_prefetch_index(const Lists *lists, Vertex vertex, Vertex end, double weight, const EdgeId *id)
{
	const HubList *hub = lists_hub(lists, vertex);

	if (hub != NULL && hub->index != NULL)
		arc_index_prefetch(hub->index, end, weight, id);
}

/* Moves nothing; false if the list's run is full. */
static inline bool
lists_try_append(Lists *lists, Vertex vertex, Vertex end, double weight, const EdgeId *id)
{
	const Adjacency *adjacency = lists->adjacency;
	Span *span = &adjacency->spans[vertex];
	const HubList *hub = lists_hub(lists, vertex);

	if (span->degree == (hub != NULL ? hub->room : lists->rooms[vertex]))
		return false;
	adjacency->ends[span->start + span->degree] = end;
	adjacency->weights[span->start + span->degree] = weight;
	if (id != NULL)
		adjacency->ids[span->start + span->degree] = *id;
	if (hub != NULL && hub->index != NULL)
		arc_index_add(hub->index, adjacency_arcs(adjacency, vertex), span->degree);
	span->degree++;
	return true;
}

#endif
