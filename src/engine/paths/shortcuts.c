/*
 * What the paths solver adds to the upkeep of tables in layers/tables.c: their layout, and the
 * vertices whose edges changed. A batch only leaves notes here. Tables are built in idle time, by a
 * forced layered run, or after a series of cascades that left no idle time.
 */
#include "engine/paths/shortcuts.h"

#define STEP_ACTIVATIONS 80000 /* about a millisecond */

/* Catching up is not worth a reader's wait while no more than this share of tables is outdated. */
#define TOLERATED_OUTDATED_SHARE 0.25

/* Shortcuts start at entries, so no member may have a value of its own to pass on. */
static bool
members_are_passive(const PathSolver *solver, const Community *community)
{
	if (solver->other_value < solver->source_value)
		return false;
	for (uint32_t i = 0; i < community->member_count; i++)
		if (paths_is_source(solver, community->members[i]))
			return false;
	return true;
}

static bool
allocate_table(View *view, uint32_t index)
{
	const PathSolver *solver = view->state;
	PathShortcuts *shortcuts = solver->shortcuts;
	const Community *community = &shortcuts->tables.layers->communities[index];
	PathTable *table = shortcuts_slot(shortcuts, index);
	size_t members = community->member_count;
	size_t entries = community->entry_count[solver->flow];
	size_t exits = community->entry_count[flow_reverse(solver->flow)];
	size_t cell_bytes = shortcuts->wide_cells ? sizeof(double) : sizeof(float);

	size_t rows_at = entries * exits * sizeof(Shortcut);
	size_t cells_at = (rows_at + entries * sizeof(EntryRow) + 15) / 16 * 16;
	size_t hops_at = cells_at + (entries * members + FOLD_BLOCK) * cell_bytes;
	size_t bytes = hops_at + (entries * members + members + exits) * sizeof(Hop);

	if (!members_are_passive(solver, community))
		return false;

	char *block = tables_allocate(&shortcuts->tables, index, bytes);

	if (block == NULL)
		return false;
	memset(block + hops_at - FOLD_BLOCK * cell_bytes, 0, FOLD_BLOCK * cell_bytes);
	table->shortcuts = (Shortcut *) block;
	table->rows = (EntryRow *) (block + rows_at);
	table->cells = block + cells_at;
	table->hops = (Hop *) (block + hops_at);
	table->parents = table->hops + entries * members;
	table->exit_roots = table->parents + members;
	table->wide_cells = shortcuts->wide_cells;
	table->members = members;
	table->entries = entries;
	table->exits = exits;
	return true;
}

static bool
is_expanded(const View *view, uint32_t community)
{
	const PathShortcuts *shortcuts = ((const PathSolver *) view->state)->shortcuts;
	const PathTable *table = shortcuts_slot(shortcuts, community);

	return table->expanded && table->run == shortcuts->run;
}

static void
finish_table(View *view, uint32_t index, BuildStatus status)
{
	PathShortcuts *shortcuts = ((const PathSolver *) view->state)->shortcuts;
	const Community *community = &shortcuts->tables.layers->communities[index];

	shortcuts->wide_cells |= status == BUILD_AGAIN;
	shortcuts_slot(shortcuts, index)->parents_version = 0;
	for (uint32_t i = 0; i < community->member_count; i++)
		shortcuts->changed_tails[community->members[i] / 64] &=
			~(UINT64_C(1) << community->members[i] % 64);
}

static const TableMethods table_methods = {
	.set_bytes = sizeof(PathShortcuts),
	.table_bytes = sizeof(PathTable),
	.step_work = STEP_ACTIVATIONS,
	.is_touched = is_expanded,
	.allocate = allocate_table,
	.begin = path_table_begin,
	.advance = path_table_next_row,
	.ended = finish_table,
};

void
shortcuts_begin(PathSolver *solver)
{
	solver->shortcuts = tables_follow(solver->shortcuts, solver->view->graph->layers);
	if (solver->shortcuts == NULL)
		return;
	solver->shortcuts->run++;
	solver->shortcuts->visited.count = 0;
	MEMORY_COVER(solver->shortcuts->tables.memory, solver->shortcuts->changed_tails,
				 solver->view->graph->capacity / 64 + 1, 0);
}

bool
shortcuts_attach(PathSolver *solver, const Layers *layers)
{
	solver->shortcuts = tables_follow(solver->shortcuts, layers);

	bool fresh = solver->shortcuts == NULL;

	if (fresh)
	{
		solver->shortcuts = tables_create(solver->view, &table_methods, layers);
		solver->shortcuts->tree_version = 1;
		solver->shortcuts->run = 1;
	}
	MEMORY_COVER(solver->shortcuts->tables.memory, solver->shortcuts->changed_tails,
				 solver->view->graph->capacity / 64 + 1, 0);
	return fresh;
}

void
shortcuts_note_tail(PathSolver *solver, Edge edge)
{
	PathShortcuts *shortcuts = solver->shortcuts;
	Vertex tail = edge.from;

	shortcuts->changed_tails[tail / 64] |= UINT64_C(1) << (tail % 64);
	if (solver->totals == NULL)
		return;

	/* A new total changes the entry's edges into communities that the batch has not stamped. */
	UpperEdges edges = layers_upper_edges(shortcuts->tables.layers, solver->flow, tail);

	for (uint32_t i = 0; i < edges.port_count; i++)
		tables_invalidate(&shortcuts->tables, edges.ports[i].community);
}

void
paths_publish_flat(PathSolver *solver)
{
	const Marks *changed = &solver->view->output.changed;

	paths_publish(solver);
	if (solver->shortcuts == NULL)
		return;
	if (changed->all || changed->list.count > solver->view->graph->id_limit / 16)
	{
		solver->shortcuts->tree_version++;
		solver->shortcuts->next_copied = 0;
	}
	else
		for (size_t i = 0; i < changed->list.count; i++)
			shortcuts_note_parent(solver->shortcuts, changed->list.items[i]);
}

/*
 * Renews some tables' copies of the tree in idle time, which spares the first layered run after a
 * recompute from reading the whole tree. True if there is more.
 */
static bool
copy_some_parents(PathSolver *solver)
{
	PathShortcuts *shortcuts = solver->shortcuts;

	if (solver->capacity < solver->view->graph->capacity)
		return false;
	for (size_t work = 0; shortcuts->next_copied < shortcuts->tables.count; work++)
	{
		if (work >= STEP_ACTIVATIONS)
			return true;

		uint32_t community = shortcuts->next_copied++;
		PathTable *table = shortcuts_table(shortcuts, community);

		if (table == NULL || table->parents_version == shortcuts->tree_version)
			continue;
		assign_copy_parents(solver, community, table);
		work += table->members;
	}
	return false;
}

bool
paths_idle(View *view)
{
	PathSolver *solver = view->state;
	const Layers *layers = view->graph->layers;
	Strategy strategy = view->options.strategy;

	if (layers == NULL || strategy == STRATEGY_FLAT || strategy == STRATEGY_RECOMPUTE)
	{
		solver->shortcuts = tables_follow(solver->shortcuts, NULL);
		return false;
	}
	shortcuts_attach(solver, layers);
	if (view_pauses_upkeep(view) && solver->shortcuts->tables.complete)
		return false;
	solver->shortcuts->run++;
	solver->shortcuts->idled = true;
	return tables_build_some(&solver->shortcuts->tables) || copy_some_parents(solver);
}

bool
paths_catch_up(View *view, double recomputes)
{
	PathSolver *solver = view->state;
	const Layers *layers = view->graph->layers;

	if (layers == NULL)
		return false;
	shortcuts_attach(solver, layers);

	double share = fmin(
		tables_outdated(&solver->shortcuts->tables, layers) / (layers->community_count + 1.0), 1);

	/* Building a cell is like settling a vertex, and a recompute settles each vertex once. */
	double cells = share * (double) layers->cells[solver->flow];

	if (share <= TOLERATED_OUTDATED_SHARE || cells > recomputes * view->graph->vertices)
		return false;
	solver->shortcuts->run++;
	tables_build_all(&solver->shortcuts->tables);
	while (copy_some_parents(solver))
		host_poll(view->host);
	return true;
}
