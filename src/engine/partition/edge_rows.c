#include "engine/partition/edge_rows.h"

/* Edges and unplaced rows are handled in groups of this size, after prefetching their data. */
#define PREFETCH_GROUP 32

/* The filter skips a vertex with more copies than this, which bounds its cost at hubs. */
#define FILTERED_COPIES 8

static EdgePartition *
state_of(Partition *partition)
{
	return (EdgePartition *) partition;
}

static void
load(Partition *partition)
{
	View *view = partition->view;
	PairTable *table = &state_of(partition)->table;

	pair_table_load(table, view->memory, view->graph);

	uint32_t count = (uint32_t) table->records.count;

	placement_reserve(partition->placement, count);
	marks_reserve(&view->output.changed, view->memory, count);
	for (uint32_t slot = 0; slot < count; slot++)
	{
		partition_add_row(partition, slot);
		view_spend(view, 1);
	}
}

static inline __attribute__((always_inline)) void
prefetch_slot(const Partition *partition, uint32_t slot)
{
	__builtin_prefetch(&edge_rows_pairs(partition)[slot]);
	__builtin_prefetch(&partition->placement->part_of[slot]);
	__builtin_prefetch(&partition->view->output.changed.bits[slot / 64]);
}

/*
 * Following an edge takes a chain of three cache misses. Overlapping those of many edges is over
 * twice as fast. GCC drops calls to a function that only prefetches; view_spend() prevents that.
 */
static void
look_ahead(Partition *partition, const Edge *edges, size_t count)
{
	const PairTable *table = &state_of(partition)->table;
	const Copies *copies = partition->placement->copies;
	uint32_t slots[PREFETCH_GROUP];

	for (size_t i = 0; i < count; i++)
	{
		__builtin_prefetch(pair_table_bucket(table, edges[i].from, edges[i].to));
		__builtin_prefetch(copies_of(copies, edges[i].from));
		__builtin_prefetch(copies_of(copies, edges[i].to));
	}
	for (size_t i = 0; i < count; i++)
	{
		slots[i] = *pair_table_bucket(table, edges[i].from, edges[i].to);
		__builtin_prefetch(&copies->pool.items[copies_of(copies, edges[i].from)->start]);
		__builtin_prefetch(&copies->pool.items[copies_of(copies, edges[i].to)->start]);
		if (slots[i] != NO_SLOT)
			prefetch_slot(partition, slots[i]);
	}
	for (int step = 0; step < 2; step++)
		for (size_t i = 0; i < count; i++)
			if (slots[i] != NO_SLOT && (slots[i] = table->records.items[slots[i]].next) != NO_SLOT)
				prefetch_slot(partition, slots[i]);
	view_spend(partition->view, count);
}

static bool
follow_edge(Partition *partition, Edge edge, bool inserted)
{
	EdgePartition *state = state_of(partition);
	uint32_t slot = inserted ? pair_table_insert(&state->table, edge.from, edge.to)
							 : pair_table_delete(&state->table, edge.from, edge.to);

	if (slot == NO_SLOT)
		return false;
	if (inserted)
	{
		partition_add_row(partition, slot);
		marks_reserve(&state->arrivals, partition->view->memory, slot + 1);
		marks_add(&state->arrivals, slot);
	}
	else
		partition_remove_row(partition, slot);
	return true;
}

/* Returns the number of pairs that came or went. */
static uint64_t
follow_edges(Partition *partition, const EdgeVector *edges, bool inserted)
{
	uint64_t changes = 0;

	for (size_t i = 0; i < edges->count; i++)
	{
		size_t left = edges->count - i;

		if (i % PREFETCH_GROUP == 0)
			look_ahead(partition, edges->items + i, left < PREFETCH_GROUP ? left : PREFETCH_GROUP);
		changes += follow_edge(partition, edges->items[i], inserted);
	}
	return changes;
}

/*
 * Inserts go first, so that a reweighted pair keeps its part, and no slot is freed and used again
 * within one batch.
 */
static uint64_t
follow(Partition *partition)
{
	const Graph *graph = partition->view->graph;

	copies_reserve(partition->placement->copies, graph->capacity);

	uint64_t changes = follow_edges(partition, &graph->batch.inserted, true);

	return changes + follow_edges(partition, &graph->batch.deleted, false);
}

static uint64_t
graph_size(const Partition *partition)
{
	return partition->placement->rows;
}

static uint32_t
find(const Partition *partition, const Cell *cells)
{
	const EdgePartition *state = (const EdgePartition *) partition;

	return pair_table_find(&state->table, cells[0].vertex, cells[1].vertex);
}

static Copies *
mark_copies(Partition *partition)
{
	Placement *placement = partition->placement;
	const PairRecord *pairs = edge_rows_pairs(partition);
	Copies *copies = copies_create(placement, partition->view->graph->capacity);

	for (uint32_t slot = 0; slot < placement->slots; slot++)
	{
		host_poll_at(partition->view->host, slot);
		if (!placement_has(placement, slot))
			continue;
		copies_mark(copies, pairs[slot].source, placement->part_of[slot]);
		copies_mark(copies, pairs[slot].target, placement->part_of[slot]);
	}
	return copies;
}

static void
adopt(Partition *partition)
{
	Placement *placement = partition->placement;
	const PairRecord *pairs = edge_rows_pairs(partition);
	Copies *copies = placement->copies != NULL ? placement->copies : mark_copies(partition);

	placement->cost = copies_make_records(copies);
	for (uint32_t slot = 0; slot < placement->slots; slot++)
	{
		PairRecord pair = pairs[slot];

		host_poll_at(partition->view->host, slot);
		if (!placement_has(placement, slot))
			continue;
		copies_count_pair(copies, pair.source, placement->part_of[slot], pair.target);
		if (pair.target != pair.source)
			copies_count_pair(copies, pair.target, placement->part_of[slot], pair.source);
	}
}

void
edge_rows_look_ahead(Partition *partition, size_t first)
{
	const Placement *placement = partition->placement;
	const Copies *copies = placement->copies;
	const PairRecord *pairs = edge_rows_pairs(partition);
	const uint32_t *slots = placement->unplaced.items + first;
	size_t left = placement->unplaced.count - first;
	size_t count = left < PREFETCH_GROUP ? left : PREFETCH_GROUP;

	if (first % PREFETCH_GROUP != 0)
		return;
	for (size_t i = 0; i < count; i++)
		prefetch_slot(partition, slots[i]);
	for (size_t i = 0; i < count; i++)
	{
		__builtin_prefetch(copies_of(copies, pairs[slots[i]].source));
		__builtin_prefetch(copies_of(copies, pairs[slots[i]].target));
	}
	for (size_t i = 0; i < count; i++)
	{
		__builtin_prefetch(&copies->pool.items[copies_of(copies, pairs[slots[i]].source)->start]);
		__builtin_prefetch(&copies->pool.items[copies_of(copies, pairs[slots[i]].target)->start]);
	}
	view_spend(partition->view, count);
}

/* The most pairs between two vertices: a directed graph can have one each way. */
static uint32_t
pairs_between_two(const Partition *partition)
{
	return partition->view->graph->directed ? 2 : 1;
}

static void
mark_affected(Partition *partition, Vertex vertex)
{
	uint32_t count = copies_of(partition->placement->copies, vertex)->count;

	if (count > 1 && count <= FILTERED_COPIES)
		marks_add(&partition->affected, vertex);
}

/* A new copy affects the vertex, since it may make an older copy needless. */
static void
add_end(Partition *partition, Vertex vertex, Part part, Vertex other)
{
	if (copies_add(partition->placement->copies, vertex, part, other) > 1)
		return;
	partition->placement->cost++;
	mark_affected(partition, vertex);
}

static void
remove_end(Partition *partition, Vertex vertex, Part part, Vertex other)
{
	uint32_t left = copies_remove(partition->placement->copies, vertex, part, other);

	if (left == 0)
		partition->placement->cost--;
	else if (left <= pairs_between_two(partition))
		mark_affected(partition, vertex);
}

static void
put(Partition *partition, uint32_t slot, Part part)
{
	PairRecord pair = edge_rows_pairs(partition)[slot];

	placement_put(partition->placement, slot, part);
	add_end(partition, pair.source, part, pair.target);
	if (pair.target != pair.source)
		add_end(partition, pair.target, part, pair.source);
}

static void
take(Partition *partition, uint32_t slot)
{
	PairRecord pair = edge_rows_pairs(partition)[slot];
	Part part = partition->placement->part_of[slot];

	placement_take(partition->placement, slot);
	remove_end(partition, pair.source, part, pair.target);
	if (pair.target != pair.source)
		remove_end(partition, pair.target, part, pair.source);
}

/* Releases the pairs between two vertices that lie in `part`, if there are exactly `pairs`. */
static void
release_between(Partition *partition, Vertex vertex, Vertex other, Part part, uint32_t pairs)
{
	const PairTable *table = &state_of(partition)->table;
	const Part *part_of = partition->placement->part_of;
	uint32_t slots[2];
	uint32_t found = 0;

	for (uint32_t way = 0; way < (vertex == other ? 1 : pairs_between_two(partition)); way++)
	{
		uint32_t slot = way == 0 ? pair_table_find(table, vertex, other)
								 : pair_table_find(table, other, vertex);

		if (slot != NO_SLOT && part_of[slot] == part)
			slots[found++] = slot;
	}
	for (uint32_t i = 0; found == pairs && i < found; i++)
		partition_release(partition, slots[i]);
}

/* Tries to get rid of the vertex's copy in this part, and returns whether it is gone. */
static bool
filter_copy(Partition *partition, Vertex vertex, Part part)
{
	const Placement *placement = partition->placement;
	const Copies *copies = placement->copies;
	Copy copy = *copies_record(copies, vertex, part);

	if (copy.pairs > pairs_between_two(partition) || copy.others % copy.pairs != 0)
		return false;

	/*
	 * With two pairs, this guesses that both lead to the same vertex. A wrong guess is still a
	 * valid id, and release_between() then finds too few pairs.
	 */
	Vertex other = copy.others / copy.pairs;

	if (!copies_has(copies, other, part))
		return false;

	/*
	 * Moving the pairs saves a copy if another part holds both ends. It also does if another part
	 * holds this end, and the other end's copy here has no further pairs either.
	 */
	if (copies_lightest(placement, vertex, other, placement->soft_limit, part) == NO_PART &&
		(copies_record(copies, other, part)->pairs != copy.pairs ||
		 copies_lightest(placement, vertex, vertex, placement->soft_limit, part) == NO_PART))
		return false;
	release_between(partition, vertex, other, part, copy.pairs);
	return !copies_has(copies, vertex, part);
}

void
edge_rows_filter(Partition *partition, Vertex vertex)
{
	const Copies *copies = partition->placement->copies;
	const CopySet *set = copies_of(copies, vertex);

	if (set->count > FILTERED_COPIES)
		return;
	view_spend(partition->view, set->count);

	/* Drop at most one copy, since its pairs may need one of the others to move to. */
	for (uint32_t word = 0; word < copies->words; word++)
		for (uint64_t bits = set->bits[word]; bits != 0; bits &= bits - 1)
			if (filter_copy(partition, vertex, (Part) (word * 64 + __builtin_ctzll(bits))))
				return;
}

/* A pair is cheap if one of its ends has few pairs left in the part, since that copy may go too. */
static int32_t
move_cost(Partition *partition, uint32_t slot)
{
	const Placement *placement = partition->placement;
	PairRecord pair = edge_rows_pairs(partition)[slot];
	Part part = placement->part_of[slot];
	uint32_t at_source = copies_record(placement->copies, pair.source, part)->pairs;
	uint32_t at_target = copies_record(placement->copies, pair.target, part)->pairs;
	int32_t fewer = (int32_t) (at_source < at_target ? at_source : at_target);

	if (copies_lightest(placement, pair.source, pair.target, placement->limit, part) != NO_PART)
		return -1;
	if (copies_lightest(placement, pair.source, pair.source, placement->limit, part) != NO_PART ||
		copies_lightest(placement, pair.target, pair.target, placement->limit, part) != NO_PART)
		return fewer;
	return fewer + ISOLATION_COST;
}

static uint32_t
list_pairs(Partition *partition, Vertex vertex, bool outward, uint32_t most, uint32_t *slots)
{
	const Graph *graph = partition->view->graph;
	const PairTable *table = &state_of(partition)->table;
	Arcs arcs = adjacency_arcs(outward ? &graph->out : &graph->in, vertex);

	if (arcs.degree > most)
		return 0;
	for (uint32_t i = 0; i < arcs.degree; i++)
		slots[i] = outward ? pair_table_find(table, vertex, arcs.ends[i])
						   : pair_table_find(table, arcs.ends[i], vertex);
	return arcs.degree;
}

/* The pairs at both ends, as far as they fit, and those at the end with fewer edges first. */
static uint32_t
nearby(Partition *partition, uint32_t slot, uint32_t *slots)
{
	const Graph *graph = partition->view->graph;
	PairRecord pair = edge_rows_pairs(partition)[slot];
	bool swap = total_degree(graph, pair.target) < total_degree(graph, pair.source);
	Vertex ends[2] = {swap ? pair.target : pair.source, swap ? pair.source : pair.target};
	uint32_t count = 0;

	for (int end = 0; end < 2; end++)
		for (uint32_t way = 0; way < pairs_between_two(partition); way++)
			count += list_pairs(partition, ends[end], way == 0, MAX_NEARBY - count, slots + count);
	view_spend(partition->view, count);
	return count;
}

static double
relative_cost(const Partition *partition)
{
	const Placement *placement = partition->placement;
	uint32_t vertices = placement->copies->vertices;

	return vertices > 0 ? (double) placement->cost / vertices : 1;
}

static void
show(Partition *partition)
{
	EdgePartition *state = state_of(partition);
	Output *output = &partition->view->output;

	marks_reserve(&state->arrivals, partition->view->memory, partition->placement->slots);
	output->sheets[PAIRS_SHEET] = (Sheet){state->table.records.items, sizeof(PairRecord),
										  partition->placement->slots, &state->arrivals};
	if (partition->placement->rows > 0)
		output->summary.quality.replication_factor = relative_cost(partition);
}

const RowKind edge_rows = {
	.state_bytes = sizeof(EdgePartition),
	.load = load,
	.follow = follow,
	.graph_size = graph_size,
	.find = find,
	.adopt = adopt,
	.put = put,
	.take = take,
	.move_cost = move_cost,
	.nearby = nearby,
	.relative_cost = relative_cost,
	.show = show,
};
