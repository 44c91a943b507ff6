/*
 * The last phase of a layered run: the members of contracted communities take what their entries
 * offer. The entries' values are final by now and only members are written, so communities are
 * assigned in parallel.
 *
 * Rows are folded in the order of their entries' labels, and the first of equals wins. Then a
 * member's parent has either the same winning row or a better one, so the parents form a forest
 * whatever the rounding and the ties. A member is written only if it is invalidated or gets a
 * lesser label.
 */
#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define COMMUNITY_GRAIN 4
#define MEMBERS_AHEAD 32

/* Whether a member or an entry keeps the value that it had before the batch. */
typedef enum Fate
{
	FATE_UNKNOWN,
	FATE_KEPT,
	FATE_INVALIDATED,
} Fate;

static Hop
find_entry(const Community *community, Flow flow, Vertex vertex)
{
	const Vertex *entries = community->entries[flow];
	uint32_t count = community->entry_count[flow];
	uint32_t entry = find_port(entries, count, vertex);

	return count > 0 && entries[entry] == vertex ? community->member_count + entry : NO_HOP;
}

void
assign_copy_parents(const PathSolver *solver, uint32_t index, PathTable *table)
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
	table->parents_version = solver->shortcuts->tree_version;
}

/*
 * The entry that a member descends from. Here and in find_fates() the steps are limited, since a
 * program that breaks the rules could make a cycle of parents.
 */
static Hop
root_of(const PathTable *table, Hop hop)
{
	for (uint32_t steps = table->members; hop < table->members && steps > 0; steps--)
		hop = table->parents[hop];
	return hop < table->members ? NO_HOP : hop;
}

void
assign_find_exit_roots(const PathSolver *solver, uint32_t index)
{
	const Layers *layers = solver->shortcuts->tables.layers;
	const Vertex *exits = layers->communities[index].entries[flow_reverse(solver->flow)];
	PathTable *table = shortcuts_slot(solver->shortcuts, index);

	if (table->parents_version != solver->shortcuts->tree_version)
	{
		assign_copy_parents(solver, index, table);
		solver->threads[0].activations += table->members;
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
	solver->threads[0].activations += table->exits;
}

/* A member is invalidated if the entry that it descends from is. */
static void
find_fates(const PathSolver *solver, const PathTable *table, const Vertex *entries, uint8_t *fates)
{
	size_t members = table->members;
	bool any_kept = false;

	for (size_t i = 0; table->entry_invalidated && i < table->entries; i++)
	{
		bool invalidated = table->rows[i].events & ROW_INVALIDATED;

		fates[members + i] = invalidated ? FATE_INVALIDATED : FATE_KEPT;
		any_kept |= !invalidated && solver->records[entries[i]].value < INFINITY;
	}
	memset(fates,
		   !table->entry_invalidated ? FATE_KEPT
		   : any_kept                ? FATE_UNKNOWN
									 : FATE_INVALIDATED,
		   members);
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
choose_rows(const PathSolver *solver, const PathTable *table, const Vertex *entries,
			Assignment *scratch)
{
	scratch->rows.count = 0;
	for (uint32_t i = 0; i < table->entries; i++)
	{
		const EntryRow *row = &table->rows[i];
		Vertex entry = entries[i];
		bool may_win = (table->entry_invalidated || (row->events & ROW_IMPROVED)) &&
					   solver->values[entry] < INFINITY && !row_turns_back(solver, row, entry);

		if (may_win || (row->events & ROW_TAKEN))
			VECTOR_PUSH(solver->shortcuts->tables.memory, scratch->rows,
						(LabeledVertex){solver->values[entry], solver->links[entry].level, i});
	}
	if (scratch->rows.count > 1)
		qsort(scratch->rows.items, scratch->rows.count, sizeof(LabeledVertex),
			  paths_compare_labels);
}

/* Finds each member's best value, the row that gives it, and that row's last hop. */
static void
fold_rows(const PathSolver *solver, const PathTable *table, Assignment *scratch)
{
	const LabeledVertex *rows = scratch->rows.items;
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

	(cpu_has_avx2() ? solver->kernels->fold_avx2 : solver->kernels->fold)(solver, &fold);

	/* In a loop of their own, the cache misses of these look-ups overlap. */
	for (size_t i = 0; i < members; i++)
		scratch->hops.items[i] = winners[i] == NO_WINNER
									 ? NO_HOP
									 : table->hops[rows[(int) winners[i]].vertex * members + i];
}

static void
write_members(PathSolver *solver, const Community *community, PathTable *table, int thread)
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
			value = paths_initial(solver, vertex);
		else
		{
			const LabeledVertex *winner = &scratch->rows.items[(int) scratch->winners.items[i]];

			link.parent = hop < count ? members[hop] : entries[hop - count];

			/*
			 * Not simply 0 in the second case: an exit that is this member's child may have taken
			 * the same value through an entry with a negative level.
			 */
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
		paths_touch(solver, &solver->threads[thread], vertex);
	}
	if (!any_kept)
		table->parents_version = solver->shortcuts->tree_version;
}

static void
assign_communities(void *context, size_t first, size_t end, int thread)
{
	PathSolver *solver = context;
	PathShortcuts *shortcuts = solver->shortcuts;
	Assignment *scratch = &shortcuts->assignments[thread];

	for (size_t i = first; i < end; i++)
	{
		uint32_t index = shortcuts->visited.items[i];
		const Community *community = &shortcuts->tables.layers->communities[index];
		const Vertex *entries = community->entries[solver->flow];
		PathTable *table = shortcuts_table(shortcuts, index);

		if (table == NULL)
			continue;
		choose_rows(solver, table, entries, scratch);
		if (scratch->rows.count == 0 && !table->entry_invalidated)
			continue;

		size_t room = (size_t) table->members + table->entries + FOLD_BLOCK;

		VECTOR_RESERVE(shortcuts->tables.memory, scratch->best, room);
		VECTOR_RESERVE(shortcuts->tables.memory, scratch->winners, room);
		VECTOR_RESERVE(shortcuts->tables.memory, scratch->fates, room);
		VECTOR_RESERVE(shortcuts->tables.memory, scratch->hops, room);

		solver->threads[thread].activations += table->members;
		solver->threads[thread].cells += table->members * scratch->rows.count;
		prefetch_bytes(community->members, table->members * sizeof(Vertex));
		fold_rows(solver, table, scratch);
		find_fates(solver, table, entries, scratch->fates.items);
		write_members(solver, community, table, thread);
	}
}

void
assign_members(PathSolver *solver)
{
	const PathShortcuts *shortcuts = solver->shortcuts;
	const View *view = solver->view;
	size_t members = 0;

	for (size_t i = 0; i < shortcuts->visited.count; i++)
	{
		const PathTable *table = shortcuts_table(shortcuts, shortcuts->visited.items[i]);

		members += table != NULL ? table->members : 0;
	}
	if (members > view->graph->id_limit / 4)
		solver->scan_all = true;

	if (parallel_pays(view->host, members * WORK_PER_VERTEX))
		paths_reserve_threads(solver, view->host->threads);
	parallel_for_work(view->host, members * WORK_PER_VERTEX, shortcuts->visited.count,
					  COMMUNITY_GRAIN, assign_communities, solver);
	for (int i = 0; i < solver->queue.lane_count; i++)
	{
		view_spend_cells(solver->view, solver->threads[i].cells, PATH_CELLS_PER_EDGE);
		solver->threads[i].cells = 0;
	}
}
