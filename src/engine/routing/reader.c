/*
 * A patched graph differs from the hierarchy in two ways.
 *
 * What the patch has when the reader starts, such as a transaction's own writes, is repaired as a
 * batch would be, into copies of the rows. That needs an arc for each edge, which deletes and
 * reweights always have.
 *
 * Batches that arrive later are not followed at all. Each row says in which version it was last
 * written, and one that is too new is computed again from the patched graph when a query needs it.
 * No later batch can spoil that copy, so a long statement beside a busy writer pays once a row.
 */
#include "engine/routing/reader.h"

#include "engine/routing/query.h"

/* Arcs lie in dense rows, and so many are read in the time of one step of a plain search. */
#define ARCS_PER_STEP 16

/*
 * A repair costs about so many steps for each touched list of the patch. Beyond the first few, it
 * is made only once plain searches have cost as much, so that a single query loses little.
 */
#define STEPS_PER_LIST 512
#define FREE_LISTS 128

/* A pause may bring a batch, which ends a repair. So it has about a millisecond to itself. */
#define UNDISTURBED_ARCS 500000

/* What a plain search spends on a vertex, heap included. In a small graph either way is quick. */
#define ARCS_PER_SCANNED_VERTEX 256
#define LEAST_SEARCHES 64

#define MOST_OWN_BYTES ((size_t) 64 << 20)

void
reader_spend(IndexReader *reader, uint64_t arcs)
{
	patch_spend(reader->graph, arcs / ARCS_PER_STEP + 1);
}

uint64_t
index_searches_per_scan(const Patch *graph)
{
	const Hierarchy *hierarchy = graph->base.index;

	if (hierarchy == NULL)
		return 0;
	return LEAST_SEARCHES + (uint64_t) hierarchy->node_count * ARCS_PER_SCANNED_VERTEX /
								(hierarchy->mean_search_arcs + 1);
}

static bool
has_same_epoch(const IndexReader *reader)
{
	const Hierarchy *hierarchy = reader->graph->base.index;

	return hierarchy != NULL && hierarchy->epoch == reader->epoch;
}

static bool
has_same_version(const IndexReader *reader)
{
	return has_same_epoch(reader) && reader->graph->base.index->version == reader->version;
}

/* Counts the work of a repair. False if the hierarchy has moved on, or the copies are too many. */
static bool
repair_goes_on(IndexReader *reader, uint64_t *total, uint64_t work)
{
	*total += work;
	if (*total > UNDISTURBED_ARCS)
		reader_spend(reader, work);
	return has_same_version(reader) && reader->metric.own_bytes <= MOST_OWN_BYTES;
}

/* False if the hierarchy has no arc for one of the vertex's edges. */
static bool
touch_vertex(IndexReader *reader, Vertex vertex, uint64_t *total)
{
	const Hierarchy *hierarchy = reader->metric.hierarchy;
	NodeId id = hierarchy_node_of(hierarchy, vertex);
	Arcs arcs = patch_arcs(reader->graph, FLOW_OUT, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		NodeId end = hierarchy_node_of(hierarchy, arcs.ends[i]);

		if (arcs.ends[i] != vertex &&
			(id == NO_NODE || end == NO_NODE || arcs.weights[i] > MOST_WEIGHT ||
			 !hierarchy_joins(hierarchy, id, end)))
			return false;
	}
	if (id != NO_NODE)
		metric_invalidate(&reader->metric, id);
	return repair_goes_on(reader, total, (1 + (uint64_t) arcs.degree) * ARCS_PER_STEP);
}

static bool
finish_repair(IndexReader *reader, uint64_t *total)
{
	for (uint64_t work; (work = metric_repair_step(&reader->metric)) > 0;)
		if (!repair_goes_on(reader, total, work))
			return false;
	reader->logged = reader->graph->log.count;
	return true;
}

static bool
follow_log(IndexReader *reader)
{
	uint64_t total = 0;

	for (size_t i = reader->logged; i < reader->graph->log.count; i++)
	{
		EdgeRow row = reader->graph->log.items[i].row;

		if (row.source != NO_VERTEX && row.target != NO_VERTEX &&
			!(touch_vertex(reader, row.source, &total) && touch_vertex(reader, row.target, &total)))
			return false;
	}
	return finish_repair(reader, &total);
}

static bool
start_over(IndexReader *reader)
{
	Patch *graph = reader->graph;
	const Hierarchy *hierarchy = graph->base.index;
	uint64_t total = 0;

	if (graph->lists.count > FREE_LISTS + (graph->steps - reader->steps_at_stop) / STEPS_PER_LIST)
		return false;
	memory_destroy(reader->metric.memory);
	reader->metric.memory = NULL;
	metric_init(&reader->metric, memory_create_child(graph->memory), hierarchy, graph, true);
	reader->epoch = hierarchy->epoch;
	reader->version = hierarchy->version;
	reader->node_count = hierarchy->node_count;
	reader->starts++;

	bool done = true;

	for (size_t slot = 0; done && graph->lists.count > 0 && slot < graph->lists.slots; slot++)
		if (patch_touched_vertex(graph, slot) != NO_VERTEX)
			done = touch_vertex(reader, patch_touched_vertex(graph, slot), &total);
	done = done && finish_repair(reader, &total);
	reader->steps_at_stop = graph->steps;
	return done;
}

IndexReader *
reader_open(Patch *graph)
{
	IndexReader *reader = graph->index_reader;

	if (graph->base.index == NULL)
		return NULL;
	if (reader == NULL)
	{
		reader = graph->index_reader = memory_zeroed(graph->memory, sizeof(IndexReader));
		reader->graph = graph;
	}

	bool was_sound = reader->is_sound && has_same_epoch(reader);

	reader->metric.hierarchy = graph->base.index;
	if (was_sound && reader->logged == graph->log.count)
		return reader;
	reader->is_sound = false;
	reader->outdated.count = 0;
	reader->is_sound =
		was_sound && has_same_version(reader) && graph->log.count - reader->logged <= FREE_LISTS
			? follow_log(reader)
			: start_over(reader);
	return reader->is_sound ? reader : NULL;
}

static bool
is_outdated(const IndexReader *reader, NodeId id)
{
	const Hierarchy *hierarchy = reader->metric.hierarchy;

	if (hierarchy->details[id].changed_in <= reader->version)
		return false;

	const NodeRow *own = intmap_find(&reader->metric.own_rows, id);

	return own == NULL || own->degree != hierarchy->nodes[id].degree;
}

void
reader_check_row(IndexReader *reader, NodeId id)
{
	if (is_outdated(reader, id))
		VECTOR_PUSH(reader->graph->memory, reader->outdated, id);
}

/* A row stays on the stack until none of its tails is outdated. */
void
reader_restore_rows(IndexReader *reader)
{
	NodeVector *stack = &reader->outdated;

	reader->is_sound = false;
	while (stack->count > 0)
	{
		const Hierarchy *hierarchy = reader->metric.hierarchy;
		size_t count = stack->count;
		NodeId id = stack->items[count - 1];
		uint64_t work = hierarchy->details[id].tail_count;

		if (!is_outdated(reader, id))
		{
			stack->count--;
			continue;
		}
		for (uint32_t i = hierarchy->details[id].tail_count; i-- > 0;)
			reader_check_row(reader, hierarchy_tails(hierarchy, id)[i]);
		if (stack->count == count)
			work += metric_compute_own_row(&reader->metric, id);
		reader_spend(reader, work);
		if (!has_same_epoch(reader) || reader->metric.own_bytes > MOST_OWN_BYTES)
			return;
	}
	reader->is_sound = true;
}
