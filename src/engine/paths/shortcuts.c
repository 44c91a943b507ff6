/*
 * What the paths solver adds to the upkeep of tables in layers/tables.c: their layout, and the
 * vertices whose edges changed. A batch only leaves notes here. Tables are built in idle time, by a
 * forced layered run, or after a series of floods that left no idle time.
 */
#include "engine/paths/shortcuts.h"

#define STEP_ACTIVATIONS 80000
#define TOLERATED_DUE_SHARE 0.25

/* Shortcuts start at entries, so no member may have a value of its own to pass on. */
static bool
members_are_passive(const Selective *solver, const Community *community)
{
	if (solver->other_value < solver->source_value)
		return false;
	for (uint32_t i = 0; i < community->member_count; i++)
		if (selective_is_source(solver, community->members[i]))
			return false;
	return true;
}

static bool
allocate_table(View *view, uint32_t index)
{
	const Selective *solver = view->state;
	Shortcuts *shortcuts = solver->shortcuts;
	const Community *community = &shortcuts->tables.layers->communities[index];
	ShortcutTable *table = shortcuts_slot(shortcuts, index);
	size_t members = community->member_count;
	size_t entries = community->entry_count[solver->flow];
	size_t exits = community->entry_count[flow_reverse(solver->flow)];
	size_t cell_bytes = shortcuts->wide ? sizeof(double) : sizeof(float);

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
	table->wide = shortcuts->wide;
	table->members = members;
	table->entries = entries;
	table->exits = exits;
	return true;
}

static bool
is_opened(const View *view, uint32_t community)
{
	const Shortcuts *shortcuts = ((const Selective *) view->state)->shortcuts;
	const ShortcutTable *table = shortcuts_slot(shortcuts, community);

	return table->opened && table->run == shortcuts->run;
}

static void
finish_table(View *view, uint32_t index, BuildStatus status)
{
	Shortcuts *shortcuts = ((const Selective *) view->state)->shortcuts;
	const Community *community = &shortcuts->tables.layers->communities[index];

	shortcuts->wide |= status == BUILD_AGAIN;
	shortcuts_slot(shortcuts, index)->traced = 0;
	for (uint32_t i = 0; i < community->member_count; i++)
		shortcuts->moved[community->members[i] / 64] &=
			~(UINT64_C(1) << community->members[i] % 64);
}

static const TableMethods table_methods = {
	.set_bytes = sizeof(Shortcuts),
	.table_bytes = sizeof(ShortcutTable),
	.step_work = STEP_ACTIVATIONS,
	.is_touched = is_opened,
	.allocate = allocate_table,
	.begin = draft_begin,
	.advance = draft_next_row,
	.ended = finish_table,
};

/* Follows the growth of the graph. */
static void
grow(Selective *solver)
{
	Shortcuts *shortcuts = solver->shortcuts;
	size_t words = solver->view->graph->capacity / 64 + 1;

	if (shortcuts->moved_words < words)
	{
		MEMORY_EXTEND(shortcuts->tables.memory, shortcuts->moved, shortcuts->moved_words, words, 0);
		shortcuts->moved_words = words;
	}
}

void
shortcuts_begin(Selective *solver)
{
	solver->shortcuts = tables_follow(solver->shortcuts, solver->view->graph->layers);
	if (solver->shortcuts == NULL)
		return;
	solver->shortcuts->run++;
	solver->shortcuts->visited.count = 0;
	grow(solver);
}

bool
shortcuts_attach(Selective *solver, const Layers *layers)
{
	solver->shortcuts = tables_follow(solver->shortcuts, layers);

	bool fresh = solver->shortcuts == NULL;

	if (fresh)
	{
		solver->shortcuts = tables_create(solver->view, &table_methods, layers);
		solver->shortcuts->tracing = 1;
		solver->shortcuts->run = 1;
	}
	grow(solver);
	return fresh;
}

void
shortcuts_note_tail(Selective *solver, Vertex tail)
{
	Shortcuts *shortcuts = solver->shortcuts;

	shortcuts->moved[tail / 64] |= UINT64_C(1) << (tail % 64);
	if (solver->totals == NULL)
		return;

	/* A new total changes the entry's edges into communities that the batch has not stamped. */
	UpperEdges edges = layers_upper_edges(shortcuts->tables.layers, solver->flow, tail);

	for (uint32_t i = 0; i < edges.port_count; i++)
		tables_invalidate(&shortcuts->tables, edges.ports[i].community);
}

void
shortcuts_note_changes(Selective *solver)
{
	const Marks *changed = &solver->view->output.changed;

	if (changed->all || changed->list.count > solver->view->graph->id_limit / 16)
	{
		solver->shortcuts->tracing++;
		solver->shortcuts->next_traced = 0;
	}
	else
		for (size_t i = 0; i < changed->list.count; i++)
			shortcuts_untrace(solver->shortcuts, changed->list.items[i]);
}

/* Spares the first layered wave after a recompute from reading the whole tree; true if there is
 * more. */
static bool
trace_some(Selective *solver)
{
	Shortcuts *shortcuts = solver->shortcuts;

	if (solver->capacity < solver->view->graph->capacity)
		return false;
	for (size_t work = 0; shortcuts->next_traced < shortcuts->tables.count; work++)
	{
		if (work >= STEP_ACTIVATIONS)
			return true;

		uint32_t community = shortcuts->next_traced++;
		ShortcutTable *table = shortcuts_table(shortcuts, community);

		if (table == NULL || table->traced == shortcuts->tracing)
			continue;
		assign_trace_members(solver, community, table);
		work += table->members;
	}
	return false;
}

bool
selective_idle(View *view)
{
	Selective *solver = view->state;
	const Layers *layers = view->graph->layers;
	Strategy strategy = view->options.strategy;

	if (layers == NULL || strategy == STRATEGY_FLAT || strategy == STRATEGY_RECOMPUTE)
	{
		solver->shortcuts = tables_follow(solver->shortcuts, NULL);
		return false;
	}
	shortcuts_attach(solver, layers);
	if (view_rests(view) && solver->shortcuts->tables.complete)
		return false;
	solver->shortcuts->run++;
	solver->shortcuts->idled = true;
	return tables_build_some(&solver->shortcuts->tables) || trace_some(solver);
}

bool
selective_catch_up(View *view, double recomputes)
{
	Selective *solver = view->state;
	const Layers *layers = view->graph->layers;

	if (layers == NULL)
		return false;
	shortcuts_attach(solver, layers);

	double share = fmin(
		tables_outdated(&solver->shortcuts->tables, layers) / (layers->community_count + 1.0), 1);

	/* A cell is a vertex that one entry's search settles, and a recompute settles each once. */
	double cells = share * (double) layers->cells[solver->flow];

	if (share <= TOLERATED_DUE_SHARE || cells > recomputes * view->graph->vertices)
		return false;
	solver->shortcuts->run++;
	tables_build_all(&solver->shortcuts->tables);
	while (trace_some(solver))
		host_poll(view->host);
	return true;
}
