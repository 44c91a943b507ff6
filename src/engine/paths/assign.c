/*
 * The last phase of a layered run: members take what their community's entries offer. The entries'
 * values are final by now and only members are written, so communities go side by side.
 *
 * Rows are folded in the order of their entries' labels, and the first of equals wins. A member and
 * its parent then agree on the row or the parent has a better one, so the parents are a forest
 * whatever the rounding and the ties. A member is written only if it is lost or gets a lesser
 * label.
 */
#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define LEAST_PARALLEL_MEMBERS 16384
#define COMMUNITY_GRAIN 4
#define MEMBERS_AHEAD 32

typedef enum Fate
{
	FATE_UNKNOWN,
	FATE_KEPT,
	FATE_LOST,
} Fate;

static Hop
find_entry(const Community *community, Flow flow, Vertex vertex)
{
	const Vertex *entries = community->entries[flow];
	uint32_t low = 0;
	uint32_t high = community->entry_count[flow];

	while (low < high)
	{
		uint32_t middle = (low + high) / 2;

		if (entries[middle] == vertex)
			return community->member_count + middle;
		if (entries[middle] < vertex)
			low = middle + 1;
		else
			high = middle;
	}
	return NO_HOP;
}

void
assign_trace_members(const Selective *solver, uint32_t index, ShortcutTable *table)
{
	const Layers *layers = solver->shortcuts->tables.layers;
	const Community *community = &layers->communities[index];

	for (uint32_t i = 0; i < table->members; i++)
	{
		Vertex parent = solver->records[community->members[i]].link.parent;
		Place place = layers_place(layers, parent);

		table->parents[i] = parent == NO_VERTEX ? NO_HOP
							: place.community == index
								? place.index
								: find_entry(community, solver->flow, parent);
	}
	table->traced = solver->shortcuts->tracing;
}

/* Here and below the steps are counted, as a program that breaks the rules could make a cycle. */
static Hop
root_of(const ShortcutTable *table, Hop hop)
{
	for (uint32_t steps = table->members; hop < table->members && steps > 0; steps--)
		hop = table->parents[hop];
	return hop < table->members ? NO_HOP : hop;
}

void
assign_trace_exits(const Selective *solver, uint32_t index)
{
	const Layers *layers = solver->shortcuts->tables.layers;
	const Vertex *exits = layers->communities[index].entries[flow_reverse(solver->flow)];
	ShortcutTable *table = shortcuts_slot(solver->shortcuts, index);

	if (table->traced != solver->shortcuts->tracing)
	{
		assign_trace_members(solver, index, table);
		solver->tallies[0].activations += table->members;
	}
	prefetch_bytes(table->parents, table->members * sizeof(Hop));
	for (uint32_t i = 0; i < table->exits; i++)
	{
		Place place = layers_place(layers, solver->links[exits[i]].parent);

		table->exit_roots[i] = place.community == index ? place.index : NO_HOP;
	}
	for (uint32_t i = 0; i < table->exits; i++)
	{
		Hop root = root_of(table, table->exit_roots[i]);

		table->exit_roots[i] = root;
		if (root != NO_HOP)
			table->rows[root - table->members].events |= ROW_ROOT;
	}
	solver->tallies[0].activations += table->exits;
}

/* A member is lost if the entry that it hangs below is. */
static void
find_fates(const Selective *solver, const ShortcutTable *table, const Vertex *entries,
		   uint8_t *fates)
{
	size_t members = table->members;
	bool any_kept = false;

	for (size_t i = 0; table->hit && i < table->entries; i++)
	{
		bool lost = table->rows[i].events & ROW_LOST;

		fates[members + i] = lost ? FATE_LOST : FATE_KEPT;
		any_kept |= !lost && solver->records[entries[i]].value < INFINITY;
	}
	memset(fates, !table->hit ? FATE_KEPT : any_kept ? FATE_UNKNOWN : FATE_LOST, members);
	for (size_t i = 0; any_kept && i < members; i++)
	{
		Hop known = i;

		for (size_t steps = members; known != NO_HOP && fates[known] == FATE_UNKNOWN; steps--)
			known = steps > 0 ? table->parents[known] : NO_HOP;

		Fate fate = known != NO_HOP ? fates[known] : FATE_KEPT;

		for (Hop hop = i; hop != NO_HOP && fates[hop] == FATE_UNKNOWN; hop = table->parents[hop])
			fates[hop] = fate;
	}
}

/* Lists the rows that may give a member its value, best entry first. */
static void
choose_rows(const Selective *solver, const ShortcutTable *table, const Vertex *entries,
			Assignment *scratch)
{
	scratch->rows.count = 0;
	for (uint32_t i = 0; i < table->entries; i++)
	{
		const EntryRow *row = &table->rows[i];
		Vertex entry = entries[i];
		bool may_win = (table->hit || (row->events & ROW_IMPROVED)) &&
					   solver->values[entry] < INFINITY && !row_turns_back(solver, row, entry);

		if (may_win || (row->events & ROW_TAKEN))
			VECTOR_PUSH(solver->shortcuts->tables.memory, scratch->rows,
						(Labelled){solver->values[entry], solver->links[entry].level, i});
	}
	if (scratch->rows.count > 1)
		qsort(scratch->rows.items, scratch->rows.count, sizeof(Labelled), selective_compare_labels);
}

static FoldRows
choose_fold(const SelectiveKernels *kernels)
{
#ifdef FOLD_BY_PROCESSOR
	if (__builtin_cpu_supports("avx512f"))
		return kernels->folds[FOLD_AVX512];
	if (__builtin_cpu_supports("avx2"))
		return kernels->folds[FOLD_AVX2];
#endif
	return kernels->folds[FOLD_PLAIN];
}

/* Finds each member's best value, the row that gives it, and that row's last hop. */
static void
fold_rows(const Selective *solver, const ShortcutTable *table, Assignment *scratch)
{
	const Labelled *rows = scratch->rows.items;
	const double *winners = scratch->winners.items;
	size_t members = table->members;
	Fold fold = {
		.table = table,
		.rows = rows,
		.row_count = (int) scratch->rows.count,
		.initial = solver->other_value,
		.best = scratch->best.items,
		.winners = scratch->winners.items,
	};

	choose_fold(solver->kernels)(solver, &fold);

	/* In a loop of their own, these look-ups wait for memory together. */
	for (size_t i = 0; i < members; i++)
		scratch->hops.items[i] = winners[i] == NO_WINNER
									 ? NO_HOP
									 : table->hops[rows[(int) winners[i]].vertex * members + i];
}

static void
write_members(Selective *solver, const Community *community, ShortcutTable *table, int thread)
{
	const Assignment *scratch = &solver->shortcuts->assignments[thread];
	const Vertex *members = community->members;
	const Vertex *entries = community->entries[solver->flow];
	size_t count = table->members;
	bool any_kept = false;

	for (size_t i = 0; i < count; i++)
	{
		Vertex vertex = members[i];
		double value = scratch->best.items[i];
		TreeLink link = {NO_VERTEX, 0};
		Hop hop = scratch->hops.items[i];

		if (i + MEMBERS_AHEAD < count)
		{
			__builtin_prefetch(&solver->values[members[i + MEMBERS_AHEAD]], 1);
			__builtin_prefetch(&solver->links[members[i + MEMBERS_AHEAD]], 1);
		}
		if (hop == NO_HOP)
			value = selective_initial(solver, vertex);
		else
		{
			const Labelled *winner = &scratch->rows.items[(int) scratch->winners.items[i]];

			link.parent = hop < count ? members[hop] : entries[hop - count];

			/* An exit below it may have taken the same value from an entry at a negative level. */
			link.level = value == winner->value ? winner->level + 1 : table->least_level;
		}
		if (scratch->fates.items[i] == FATE_KEPT && solver->values[vertex] < INFINITY &&
			!label_less(value, link.level, solver->values[vertex], solver->links[vertex].level))
		{
			any_kept = true;
			continue;
		}
		solver->values[vertex] = value;
		solver->links[vertex] = link;
		table->parents[i] = hop;
		selective_touch(solver, &solver->tallies[thread], vertex);
	}
	if (!any_kept)
		table->traced = solver->shortcuts->tracing;
}

static void
assign_communities(void *context, size_t first, size_t end, int thread)
{
	Selective *solver = context;
	Shortcuts *shortcuts = solver->shortcuts;
	Assignment *scratch = &shortcuts->assignments[thread];

	for (size_t i = first; i < end; i++)
	{
		uint32_t index = shortcuts->visited.items[i];
		const Community *community = &shortcuts->tables.layers->communities[index];
		const Vertex *entries = community->entries[solver->flow];
		ShortcutTable *table = shortcuts_table(shortcuts, index);

		if (table == NULL)
			continue;
		choose_rows(solver, table, entries, scratch);
		if (scratch->rows.count == 0 && !table->hit)
			continue;

		size_t room = (size_t) table->members + table->entries + FOLD_BLOCK;

		VECTOR_RESERVE(shortcuts->tables.memory, scratch->best, room);
		VECTOR_RESERVE(shortcuts->tables.memory, scratch->winners, room);
		VECTOR_RESERVE(shortcuts->tables.memory, scratch->fates, room);
		VECTOR_RESERVE(shortcuts->tables.memory, scratch->hops, room);

		solver->tallies[thread].activations += table->members;
		solver->tallies[thread].cells += table->members * scratch->rows.count;
		prefetch_bytes(community->members, table->members * sizeof(Vertex));
		fold_rows(solver, table, scratch);
		find_fates(solver, table, entries, scratch->fates.items);
		write_members(solver, community, table, thread);
	}
}

void
assign_members(Selective *solver)
{
	const Shortcuts *shortcuts = solver->shortcuts;
	const View *view = solver->view;
	size_t members = 0;

	for (size_t i = 0; i < shortcuts->visited.count; i++)
	{
		const ShortcutTable *table = shortcuts_table(shortcuts, shortcuts->visited.items[i]);

		members += table != NULL ? table->members : 0;
	}
	if (members > view->graph->id_limit / 4)
		solver->sweeping = true;

	selective_reserve_threads(solver, members < LEAST_PARALLEL_MEMBERS ? 1 : view->host->threads);
	parallel_for(view->host, shortcuts->visited.count,
				 members < LEAST_PARALLEL_MEMBERS ? shortcuts->visited.count : COMMUNITY_GRAIN,
				 assign_communities, solver);
	for (int i = 0; i < solver->ladder.lane_count; i++)
	{
		view_spend_cells(solver->view, solver->tallies[i].cells, PATH_CELLS_PER_EDGE);
		solver->tallies[i].cells = 0;
	}
}
