#include "postgres.h"

#include "lib/qunique.h"
#include "utils/builtins.h"

#include "engine/engine.h"
#include "keys/keyed_graph.h"

#define PROGRESS_ROWS 8192

KeyedGraph *
keyed_graph_create(const KeyType *key, bool directed, bool has_ids, Memory *memory,
				   Memory *blob_memory)
{
	KeyedGraph *keyed = memory_zeroed(memory, sizeof(KeyedGraph));

	keyed->graph = graph_create(memory, directed);
	if (has_ids)
		graph_keep_edge_ids(keyed->graph);
	keyed->keys = dictionary_create(key, memory, blob_memory);
	dictionary_lend_order(keyed->keys, &keyed->graph->order);
	return keyed;
}

static inline EdgeRow
intern_row(KeyedGraph *keyed, const GraphRow *row)
{
	Vertex source = row->has_key[0] ? dictionary_intern(keyed->keys, row->keys[0]) : NO_VERTEX;
	Vertex target = row->has_key[1] ? dictionary_intern(keyed->keys, row->keys[1]) : NO_VERTEX;

	return (EdgeRow){source, target, row->weights[0], row->weights[1]};
}

static void
load_row(KeyedLoad *load, const GraphRow *row)
{
	KeyedGraph *keyed = load->keyed;
	EdgeRow edge = intern_row(keyed, row);

	graph_load_row_with_id(keyed->graph, &edge, row->id);
	keyed->skipped_rows += row_is_skipped(row);
	keyed->loaded_edges += (row->weights[0] >= 0) + (row->weights[1] >= 0);
	if (++keyed->loaded_rows % PROGRESS_ROWS == 0)
		load->progress(keyed, load->context);
}

void
keyed_load_row(KeyedLoad *load, const GraphRow *row)
{
	const Dictionary *keys = load->keyed->keys;

	if (!keys->type.integer)
	{
		load_row(load, row);
		return;
	}

	const GraphRow *halfway = &load->waiting[(load->seen + LOAD_LOOKAHEAD / 2) % LOAD_LOOKAHEAD];
	GraphRow *oldest = &load->waiting[load->seen % LOAD_LOOKAHEAD];

	for (int i = 0; i < 2; i++)
	{
		dictionary_prefetch(keys, row->keys[i], false);
		dictionary_prefetch(keys, halfway->keys[i], true);
	}
	if (load->seen++ >= LOAD_LOOKAHEAD)
		load_row(load, oldest);
	*oldest = *row;
}

void
keyed_load_end(KeyedLoad *load)
{
	while (load->keyed->loaded_rows < load->seen)
		load_row(load, &load->waiting[load->keyed->loaded_rows % LOAD_LOOKAHEAD]);
	load->progress(load->keyed, load->context);
}

/* The engine may compare the keys that one batch removed until the next, so ids go only now. */
void
keyed_graph_begin_batch(KeyedGraph *keyed, uint64 changes, uint64 kept)
{
	LeavingId *leaving = keyed->leaving.items;

	for (; keyed->left < keyed->leaving.count && leaving[keyed->left].position <= kept;
		 keyed->left++)
	{
		Vertex id = leaving[keyed->left].id;

		keyed->keys->holds[id]--;
		if (!graph_has_vertex(keyed->graph, id))
			dictionary_release(keyed->keys, id);
	}
	if (keyed->left > keyed->leaving.count / 2)
	{
		keyed->leaving.count -= keyed->left;
		memmove(leaving, leaving + keyed->left, keyed->leaving.count * sizeof(LeavingId));
		keyed->left = 0;
	}
	if (keyed->leaving.count == 0)
		VECTOR_CLEAR(keyed->keys->memory, keyed->leaving);
	keyed->position += changes;
}

static void
note_if_no_vertex(KeyedGraph *keyed, Vertex id)
{
	if (id == NO_VERTEX || graph_has_vertex(keyed->graph, id))
		return;
	VECTOR_PUSH(keyed->keys->memory, keyed->leaving, (LeavingId){id, keyed->position});
	keyed->keys->holds[id]++;
}

static void
stage_row(KeyedGraph *keyed, const EdgeRow *edge, EdgeId id, int sign)
{
	/* A key that comes and goes within the batch never becomes a vertex. */
	if (sign < 0)
	{
		note_if_no_vertex(keyed, edge->source);
		note_if_no_vertex(keyed, edge->target);
	}
	graph_stage_row_with_id(keyed->graph, edge, id, sign);
}

/* A key that had gone may have kept its id, and now come back as 2.0 in place of 2.00. */
static void
respell_returning_keys(KeyedGraph *keyed, const GraphRow *row, const EdgeRow *edge)
{
	for (int i = 0; i < 2; i++)
	{
		Vertex id = i == 0 ? edge->source : edge->target;

		if (id != NO_VERTEX && !graph_has_vertex(keyed->graph, id))
			dictionary_respell(keyed->keys, id, row->keys[i]);
	}
}

/* The worker has slept since the last batch, so every look-up misses the cache. These overlap. */
void
keyed_graph_stage(KeyedGraph *keyed, const GraphRow *rows, const int *signs, int count,
				  EdgeRow *edges)
{
	const Graph *graph = keyed->graph;

	for (int deep = 0; deep < 2 && keyed->keys->type.integer; deep++)
		for (int i = 0; i < count; i++)
			for (int end = 0; end < 2; end++)
				dictionary_prefetch(keyed->keys, rows[i].keys[end], deep);
	for (int i = 0; i < count; i++)
	{
		edges[i] = intern_row(keyed, &rows[i]);
		if (!keyed->keys->type.integer && signs[i] > 0)
			respell_returning_keys(keyed, &rows[i], &edges[i]);
		keyed->skipped_rows += row_is_skipped(&rows[i]) ? signs[i] : 0;
		if (edges[i].source >= graph->id_limit || edges[i].target >= graph->id_limit)
			continue;
		__builtin_prefetch(&graph->mentions[edges[i].source]);
		__builtin_prefetch(&graph->mentions[edges[i].target]);
		__builtin_prefetch(&graph->out.spans[edges[i].source]);
		__builtin_prefetch(&graph->in.spans[edges[i].target]);
	}
	for (int i = 0; i < count; i++)
		stage_row(keyed, &edges[i], rows[i].id, signs[i]);
}

bool
keyed_graph_apply(KeyedGraph *keyed)
{
	const Batch *batch = &keyed->graph->batch;

	if (!engine_apply(keyed->graph))
		return false;
	for (size_t i = 0; i < batch->removed.count; i++)
		note_if_no_vertex(keyed, batch->removed.items[i]);
	return true;
}

void
keyed_graph_hold_sources(KeyedGraph *keyed, KeyList sources, Memory *memory, Options *options)
{
	Vertex *ids = memory_alloc(memory, sources.count * sizeof(Vertex));

	for (int i = 0; i < sources.count; i++)
		ids[i] = dictionary_intern(keyed->keys, sources.keys[i]);
	graph_reserve(keyed->graph, keyed->keys->id_limit);

	qsort(ids, sources.count, sizeof(Vertex), oid_cmp);
	options->source_count = qunique(ids, sources.count, sizeof(Vertex), oid_cmp);
	options->sources = ids;
	for (uint32 i = 0; i < options->source_count; i++)
		keyed->keys->holds[ids[i]]++;
}

/* It must not fail, so an id that is no vertex stays taken until its key next comes and goes. */
void
keyed_graph_drop_sources(KeyedGraph *keyed, Options *options)
{
	for (uint32 i = 0; i < options->source_count; i++)
		keyed->keys->holds[options->sources[i]]--;
	options->sources = NULL;
	options->source_count = 0;
}
