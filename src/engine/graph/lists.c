/*
 * A new pool has a quarter more places than arcs. About half of the spare places are spread over
 * the lists, and the rest are the free tail. It takes a number of inserts in proportion to the pool
 * to use up either, so copying the pool costs O(1) for each insert, amortized.
 */
#include "engine/graph/lists.h"

#include <string.h>

#include "engine/base/parallel.h"

#define NO_POOL_RUN UINT32_MAX
#define LEAST_TAIL 64
#define BLOCK_VERTICES 4096
#define SCAN_WIDTH 16

typedef struct PoolLayout
{
	Lists *lists;
	const uint32_t *incoming;
	Adjacency pool;         /* the new one */
	uint32_t *block_starts; /* where the runs of each BLOCK_VERTICES ids begin in it */
} PoolLayout;

/*
 * The shortest run that gets an index. An index adds a fifth to an edge's memory and scanning is
 * quick, so lists of edges get one late. The simple graph's lists get one earlier, because they are
 * searched much more often than they change.
 */
static uint32_t
least_hub_room(const Lists *lists)
{
	return lists->kind == LISTS_OF_EDGES ? 2048 : 256;
}

static void *
alloc_array(const Lists *lists, size_t count, size_t width)
{
	return lists->kind == LISTS_OF_EDGES ? memory_alloc_populated(lists->memory, count * width)
										 : memory_alloc(lists->memory, count * width);
}

static void
free_array(const Lists *lists, void *array, size_t count, size_t width)
{
	if (lists->kind == LISTS_OF_EDGES)
		memory_free_shared(lists->memory, array, count * width);
	else
		memory_free(lists->memory, array);
}

static Adjacency
alloc_pool(const Lists *lists, uint32_t size)
{
	Adjacency pool = {.spans = lists->adjacency->spans};

	pool.ends = alloc_array(lists, size, sizeof(Vertex));
	pool.weights = alloc_array(lists, size, sizeof(double));
	if (lists->adjacency->ids != NULL)
		pool.ids = alloc_array(lists, size, sizeof(EdgeId));
	return pool;
}

static void
replace_pool(Lists *lists, Adjacency pool, uint32_t size, uint32_t tail)
{
	free_array(lists, lists->adjacency->ends, lists->pool_size, sizeof(Vertex));
	free_array(lists, lists->adjacency->weights, lists->pool_size, sizeof(double));
	free_array(lists, lists->adjacency->ids, lists->pool_size, sizeof(EdgeId));
	*lists->adjacency = pool;
	lists->pool_size = size;
	lists->tail = tail;
	memset(lists->free_runs, 0xff, sizeof lists->free_runs);
}

void
lists_init(Lists *lists, Memory *memory, Adjacency *adjacency, ListsKind kind)
{
	*adjacency = (Adjacency){0};
	*lists = (Lists){.memory = memory, .adjacency = adjacency, .kind = kind};
	replace_pool(lists, alloc_pool(lists, LEAST_TAIL), LEAST_TAIL, 0);
}

void
lists_keep_ids(Lists *lists)
{
	lists->adjacency->ids = alloc_array(lists, lists->pool_size, sizeof(EdgeId));
}

void
lists_reserve(Lists *lists, uint32_t capacity)
{
	if (capacity <= lists->capacity)
		return;
	MEMORY_EXTEND(lists->memory, lists->rooms, lists->capacity, capacity, 0);

	Span *spans = alloc_array(lists, capacity, sizeof(Span));

	if (lists->capacity > 0)
		memcpy(spans, lists->adjacency->spans, lists->capacity * sizeof(Span));
	memset(spans + lists->capacity, 0, (capacity - lists->capacity) * sizeof(Span));
	free_array(lists, lists->adjacency->spans, lists->capacity, sizeof(Span));
	lists->adjacency->spans = spans;
	lists->capacity = capacity;
}

static void
add_hub(Lists *lists, Vertex vertex, uint32_t room)
{
	VECTOR_PUSH(lists->memory, lists->hubs, (HubList){.vertex = vertex, .room = room});
	lists->rooms[vertex] = HUB_FLAG | (uint32_t) (lists->hubs.count - 1);
}

static void
index_hub(const Lists *lists, HubList *hub)
{
	hub->index = arc_index_create(lists->memory, adjacency_arcs(lists->adjacency, hub->vertex),
								  adjacency_ids(lists->adjacency, hub->vertex), hub->room,
								  lists->kind == LISTS_OF_EDGES);
}

static void
index_some_hubs(void *context, size_t first, size_t end, int thread)
{
	Lists *lists = context;

	(void) thread;
	for (size_t i = first; i < end; i++)
		index_hub(lists, &lists->hubs.items[i]);
}

void
lists_index_hubs(Lists *lists)
{
	parallel_for(memory_host(lists->memory), lists->hubs.count, 4, index_some_hubs, lists);
}

static _Noreturn void
fail_too_large(const Lists *lists)
{
	host_fail(memory_host(lists->memory), FAILURE_TOO_LARGE, "Split the edges over several graphs.",
			  "the graph has more edges than 32-bit positions can address");
}

/* Laying out costs O(ids) too. The term in `capacity` keeps it rare if ids far outnumber arcs. */
static uint64_t
pool_size_for(const Lists *lists, uint64_t arcs)
{
	return arcs + arcs / 4 + lists->capacity / 16 + LEAST_TAIL;
}

static uint64_t
coming_degree(const PoolLayout *layout, Vertex vertex)
{
	return (uint64_t) layout->pool.spans[vertex].degree +
		   (layout->incoming != NULL ? layout->incoming[vertex] : 0);
}

/* Short lists get no spare place, which would cost a road network a third more memory. */
static uint64_t
room_for(uint64_t degree)
{
	return degree + (degree + 2) / 8;
}

static Vertex
block_end(const Lists *lists, size_t block)
{
	size_t end = (block + 1) * BLOCK_VERTICES;

	return end < lists->capacity ? (Vertex) end : lists->capacity;
}

/* Points the span at its new run, which may be in another pool. */
static inline void
copy_list(const Adjacency *from, const Adjacency *to, Vertex vertex, uint32_t start)
{
	Arcs arcs = adjacency_arcs(from, vertex);

	if (arcs.degree > 0)
	{
		memcpy(to->ends + start, arcs.ends, arcs.degree * sizeof(Vertex));
		memcpy(to->weights + start, arcs.weights, arcs.degree * sizeof(double));
		if (from->ids != NULL)
			memcpy(to->ids + start, adjacency_ids(from, vertex), arcs.degree * sizeof(EdgeId));
	}
	to->spans[vertex].start = start;
}

static void
copy_blocks(void *context, size_t first, size_t end, int thread)
{
	PoolLayout *layout = context;
	uint32_t start = layout->block_starts[first];

	(void) thread;
	for (Vertex vertex = first * BLOCK_VERTICES, last = block_end(layout->lists, end - 1);
		 vertex < last; vertex++)
	{
		copy_list(layout->lists->adjacency, &layout->pool, vertex, start);
		start += (uint32_t) room_for(coming_degree(layout, vertex));
	}
}

void
lists_lay_out(Lists *lists, const uint32_t *incoming)
{
	Host *host = memory_host(lists->memory);
	size_t blocks = ((size_t) lists->capacity + BLOCK_VERTICES - 1) / BLOCK_VERTICES;
	PoolLayout layout = {lists, incoming, *lists->adjacency,
						 memory_alloc(lists->memory, blocks * sizeof(uint32_t))};
	uint32_t hub_room = least_hub_room(lists);
	uint64_t arcs = 0;
	uint64_t tail = 0;

	for (size_t i = 0; i < lists->hubs.count; i++)
		arc_index_free(lists->hubs.items[i].index);
	VECTOR_FREE(lists->memory, lists->hubs);

	for (size_t block = 0; block < blocks; block++)
	{
		layout.block_starts[block] = (uint32_t) tail;
		for (Vertex vertex = block * BLOCK_VERTICES, end = block_end(lists, block); vertex < end;
			 vertex++)
		{
			uint64_t degree = coming_degree(&layout, vertex);
			uint64_t room = room_for(degree);

			if (room >= HUB_FLAG)
				fail_too_large(lists);
			if (room >= hub_room)
				add_hub(lists, vertex, (uint32_t) room);
			else
				lists->rooms[vertex] = (uint32_t) room;
			arcs += degree;
			tail += room;
		}
		host_poll(host);
	}

	uint64_t size = pool_size_for(lists, arcs);

	if (size >= NO_POOL_RUN)
		fail_too_large(lists);
	layout.pool = alloc_pool(lists, (uint32_t) size);
	parallel_for(host, blocks, 2, copy_blocks, &layout);
	replace_pool(lists, layout.pool, (uint32_t) size, (uint32_t) tail);
	memory_free(lists->memory, layout.block_starts);
}

static void
compact(Lists *lists)
{
	lists_lay_out(lists, NULL);
	lists_index_hubs(lists);
}

void
lists_trim(Lists *lists, uint64_t arcs)
{
	if (lists->pool_size > pool_size_for(lists, arcs + arcs / 2) + LEAST_TAIL)
		compact(lists);
}

static uint32_t
take_run(Lists *lists, uint64_t room)
{
	uint32_t start = room <= LARGEST_REUSED_RUN ? lists->free_runs[room] : NO_POOL_RUN;

	if (start != NO_POOL_RUN)
		lists->free_runs[room] = lists->adjacency->ends[start];
	else if (room <= lists->pool_size - lists->tail)
	{
		start = lists->tail;
		lists->tail += (uint32_t) room;
	}
	return start;
}

/* Moves a full list to a longer run; false if the pool has none. */
static bool
move_list(Lists *lists, Vertex vertex)
{
	Span old = lists->adjacency->spans[vertex];
	uint32_t room = old.degree + old.degree / 4 + 2;
	uint32_t start = take_run(lists, room);

	if (start == NO_POOL_RUN)
		return false;
	copy_list(lists->adjacency, lists->adjacency, vertex, start);
	if (old.degree > 0 && old.degree <= LARGEST_REUSED_RUN)
	{
		lists->adjacency->ends[old.start] = lists->free_runs[old.degree];
		lists->free_runs[old.degree] = old.start;
	}
	if (room < least_hub_room(lists))
	{
		lists->rooms[vertex] = room;
		return true;
	}
	if (!(lists->rooms[vertex] & HUB_FLAG))
		add_hub(lists, vertex, room);

	HubList *hub = &lists->hubs.items[lists->rooms[vertex] & ~HUB_FLAG];

	arc_index_free(hub->index);
	hub->room = room;
	index_hub(lists, hub);
	return true;
}

void
lists_append(Lists *lists, Vertex vertex, Vertex end, double weight, const EdgeId *id)
{
	/*
	 * This ends: in a new pool, a list either has a spare place or is short enough to move into
	 * LEAST_TAIL places.
	 */
	while (!lists_try_append(lists, vertex, end, weight, id))
		if (!move_list(lists, vertex))
			compact(lists);
}

/* Written so that compilers use vector instructions. */
static inline bool
any_equal(const Vertex *ends, Vertex end)
{
	uint32_t found = 0;

	for (int i = 0; i < SCAN_WIDTH; i++)
		found |= ends[i] == end ? UINT32_MAX : 0;
	return found != 0;
}

/* The position of the first arc to `end`, or NO_POSITION. */
static inline uint32_t
scan(Arcs arcs, Vertex end)
{
	uint32_t position = 0;

	while (position + SCAN_WIDTH <= arcs.degree && !any_equal(arcs.ends + position, end))
		position += SCAN_WIDTH;
	for (; position < arcs.degree; position++)
		if (arcs.ends[position] == end)
			return position;
	return NO_POSITION;
}

uint32_t
lists_find(const Lists *lists, Vertex vertex, Vertex end, double weight, const EdgeId *id)
{
	Arcs arcs = adjacency_arcs(lists->adjacency, vertex);
	const HubList *hub = arcs.degree > SCAN_WIDTH ? lists_hub(lists, vertex) : NULL;

	if (hub != NULL)
		return arc_index_find(hub->index, arcs, end, weight, id);

	const EdgeId *ids = adjacency_ids(lists->adjacency, vertex);
	uint32_t position = scan(arcs, end);

	if (lists->kind == LISTS_OF_EDGES)
		while (position < arcs.degree &&
			   (arcs.ends[position] != end || arcs.weights[position] != weight ||
				(id != NULL && !edge_ids_equal(ids[position], *id))))
			position++;
	return position < arcs.degree ? position : NO_POSITION;
}

uint32_t
lists_guess(const Lists *lists, Vertex vertex, Vertex end, double weight, const EdgeId *id)
{
	Arcs arcs = adjacency_arcs(lists->adjacency, vertex);
	const HubList *hub = lists_hub(lists, vertex);
	uint32_t position =
		hub != NULL ? arc_index_guess(hub->index, end, weight, id) : scan(arcs, end);

	if (position == NO_POSITION)
		return position;
	__builtin_prefetch(arcs.ends + position, 1);
	__builtin_prefetch(arcs.weights + position, 1);
	if (hub != NULL)
		arc_index_prefetch_at(hub->index, arcs, arcs.degree - 1);
	return position;
}

void
lists_remove(Lists *lists, Vertex vertex, uint32_t position)
{
	const Adjacency *adjacency = lists->adjacency;
	Span *span = &adjacency->spans[vertex];
	const HubList *hub = lists_hub(lists, vertex);

	if (hub != NULL)
		arc_index_remove(hub->index, adjacency_arcs(adjacency, vertex), position);
	span->degree--;
	adjacency->ends[span->start + position] = adjacency->ends[span->start + span->degree];
	adjacency->weights[span->start + position] = adjacency->weights[span->start + span->degree];
	if (adjacency->ids != NULL)
		adjacency->ids[span->start + position] = adjacency->ids[span->start + span->degree];
}
