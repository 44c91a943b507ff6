#include "postgres.h"

#include "miscadmin.h"
#include "utils/datum.h"

#include "acyclic/question.h"
#include "engine/search/cycle.h"
#include "keys/row.h"

Changes *
changes_of(const char *first, uint64 count, TransactionId xid)
{
	Changes *changes = palloc(sizeof(Changes));

	*changes = (Changes){first, count, xid};
	return changes;
}

bool
changes_insert_edge(List *runs, const KeyType *key)
{
	ListCell *cell;
	GraphRow row;
	int sign;

	foreach (cell, runs)
		for (Changes left = *(Changes *) lfirst(cell); left.count > 0; left.count--)
		{
			CHECK_FOR_INTERRUPTS();
			left.first = change_decode(left.first, key, &row, &sign);
			row_free_keys(key, &row);
			if (sign > 0 && (row.weights[0] >= 0 || row.weights[1] >= 0))
				return true;
		}
	return false;
}

RowChange
changes_take(Changes *left, Patch *graph, KeyReader *keys, Intern intern)
{
	Vertex ends[2] = {NO_VERTEX, NO_VERTEX};
	GraphRow row;
	int sign;

	patch_spend(graph, 1);
	left->first = change_decode(left->first, &keys->type, &row, &sign);
	left->count--;
	for (int i = 0; i < 2; i++)
		if (row.has_key[i])
			ends[i] = intern(graph, row.keys[i]);
	row_free_keys(&keys->type, &row);
	return (RowChange){.row = {ends[0], ends[1], row.weights[0], row.weights[1]}, .sign = sign};
}

static uint64
pair_of(Vertex from, Vertex to)
{
	return (uint64) from << 32 | to;
}

/* True if this has brought the pair's count to 1. */
static bool
count_edge(IntMap *counts, const Edge *edge, int sign, bool nets)
{
	int64 *count = intmap_add(counts, pair_of(edge->from, edge->to));

	*count += nets || *count + sign >= 0 ? sign : 0;
	return *count == 1;
}

/*
 * The pairs that have more edges after the changes than before. With `nets` a new weight adds none;
 * without it, a deletion cancels only an insertion before it.
 */
static EdgeVector
added_edges(List *runs, bool nets, Patch *graph, KeyReader *keys, Intern intern, Memory *memory)
{
	EdgeVector edges = {0};
	IntMap counts = {0};
	size_t kept = 0;
	ListCell *cell;

	intmap_reset(&counts, memory, sizeof(int64), 0);
	foreach (cell, runs)
		for (Changes left = *(Changes *) lfirst(cell); left.count > 0;)
		{
			RowChange change = changes_take(&left, graph, keys, intern);
			Edge both[] = {{change.row.source, change.row.target, change.row.weight},
						   {change.row.target, change.row.source, change.row.reverse_weight}};

			for (const Edge *edge = both; edge < both + lengthof(both); edge++)
				if (edge->weight >= 0 && count_edge(&counts, edge, change.sign, nets))
					VECTOR_PUSH(memory, edges, *edge);
		}
	for (size_t i = 0; i < edges.count; i++)
	{
		Edge edge = edges.items[i];

		edges.items[kept] = edge;
		kept += *(int64 *) intmap_find(&counts, pair_of(edge.from, edge.to)) > 0;
		patch_spend(graph, 1);
	}
	edges.count = kept;
	intmap_release(&counts);
	return edges;
}

/* Gives the transaction of each edge, by its pair. */
static IntMap
add_undecided(List *undecided, Patch *graph, KeyReader *keys, Intern intern, Memory *memory)
{
	IntMap writers = {0};
	ListCell *cell;

	intmap_reset(&writers, memory, sizeof(TransactionId), 0);
	foreach (cell, undecided)
	{
		EdgeVector edges =
			added_edges(list_make1(lfirst(cell)), false, graph, keys, intern, memory);

		for (size_t i = 0; i < edges.count; i++)
		{
			Edge edge = edges.items[i];

			*(TransactionId *) intmap_add(&writers, pair_of(edge.from, edge.to)) =
				((Changes *) lfirst(cell))->xid;
			patch_change(graph, &(EdgeRow){edge.from, edge.to, edge.weight, NO_EDGE}, 1);
			patch_spend(graph, 1);
		}
	}
	return writers;
}

static TransactionId
writer_on(VisitVector cycle, const IntMap *writers)
{
	for (size_t i = 0; i < cycle.count; i++)
	{
		Vertex next = cycle.items[(i + 1) % cycle.count].vertex;
		const TransactionId *xid = intmap_find(writers, pair_of(cycle.items[i].vertex, next));

		if (xid != NULL)
			return *xid;
	}
	return InvalidTransactionId;
}

static VisitVector
find_cycle(const CycleQuestion *question, EdgeVector own, Patch *graph, Memory *memory)
{
	return question->is_of_all ? cycle_anywhere(graph, memory)
							   : cycle_through(graph, memory, own.items, own.count);
}

/* A cycle of decided edges alone is looked for first, since waiting would not mend it. */
void
question_answer(CycleQuestion *question, Patch *graph, KeyReader *keys, Intern intern)
{
	Memory *memory = memory_create_child(graph->memory);
	EdgeVector own = added_edges(question->own, question->nets, graph, keys, intern, memory);
	VisitVector cycle = find_cycle(question, own, graph, memory);
	size_t shown = lengthof(question->shown);

	question->through = InvalidTransactionId;
	if (cycle.count == 0 && question->undecided != NIL)
	{
		IntMap writers = add_undecided(question->undecided, graph, keys, intern, memory);

		cycle = find_cycle(question, own, graph, memory);
		question->through = writer_on(cycle, &writers);
	}
	question->length = cycle.count;
	for (size_t i = 0; i < Min(cycle.count, shown); i++)
	{
		size_t step = i < SHOWN_OF_CYCLE || cycle.count <= shown ? i : cycle.count - shown + i;

		question->shown[i] = datumCopy(key_reader_key(keys, cycle.items[step].vertex),
									   keys->type.by_value, keys->type.length);
	}
	memory_destroy(memory);
}
