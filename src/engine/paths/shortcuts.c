/*
 * The upkeep of a view's tables: which are due, whether there is room, and when they are made. A
 * batch only leaves notes here. The work is done in idle time, by a forced layered run, or after a
 * series of floods that left no idle time.
 */
#include "engine/paths/shortcuts.h"

#include "engine/base/parallel.h"

#define STEP_ACTIVATIONS 80000
#define TABLES_AT_A_TIME 128
#define TOLERATED_DUE_SHARE 0.25

/* Tables that are made side by side. */
typedef struct Making
{
	Selective *solver;
	size_t count;
	uint32_t communities[TABLES_AT_A_TIME];
	bool broken[TABLES_AT_A_TIME];
	bool too_narrow[TABLES_AT_A_TIME];
} Making;

static void
drop(Selective *solver)
{
	if (solver->shortcuts != NULL)
		memory_destroy(solver->shortcuts->memory);
	solver->shortcuts = NULL;
}

/* Follows the growth of the graph and its layers. */
static void
grow(Selective *solver)
{
	Shortcuts *shortcuts = solver->shortcuts;
	size_t communities = shortcuts->layers->community_limit;
	size_t words = solver->view->graph->capacity / 64 + 1;

	while (shortcuts->tables.count < communities)
		VECTOR_PUSH(shortcuts->memory, shortcuts->tables, (ShortcutTable){0});
	if (shortcuts->moved_words < words)
	{
		MEMORY_EXTEND(shortcuts->memory, shortcuts->moved, shortcuts->moved_words, words, 0);
		shortcuts->moved_words = words;
	}
}

void
shortcuts_begin(Selective *solver)
{
	const Layers *layers = solver->view->graph->layers;

	if (layers == NULL || layers->epoch != solver->shortcuts->epoch)
	{
		drop(solver);
		return;
	}
	solver->shortcuts->layers = layers;
	solver->shortcuts->run++;
	solver->shortcuts->visited.count = 0;
	grow(solver);
}

bool
shortcuts_attach(Selective *solver, const Layers *layers)
{
	bool fresh = solver->shortcuts == NULL || solver->shortcuts->epoch != layers->epoch;

	if (fresh)
	{
		drop(solver);

		Memory *memory = memory_create_child(solver->view->memory);

		solver->shortcuts = memory_zeroed(memory, sizeof(Shortcuts));
		solver->shortcuts->memory = memory;
		solver->shortcuts->epoch = layers->epoch;
		solver->shortcuts->tracing = 1;
		solver->shortcuts->run = 1;
	}
	solver->shortcuts->layers = layers;
	grow(solver);
	return fresh;
}

static void
postpone(Shortcuts *shortcuts, uint32_t community)
{
	if (shortcuts->tables.items[community].pending)
		return;
	VECTOR_PUSH(shortcuts->memory, shortcuts->pending, community);
	shortcuts->tables.items[community].pending = true;
}

void
shortcuts_note_tail(Selective *solver, Vertex tail)
{
	Shortcuts *shortcuts = solver->shortcuts;

	shortcuts->moved[tail / 64] |= UINT64_C(1) << (tail % 64);
	if (solver->totals == NULL)
		return;

	/* A new total changes the entry's edges into communities that the batch has not stamped. */
	UpperEdges edges = layers_upper_edges(shortcuts->layers, solver->flow, tail);

	for (uint32_t i = 0; i < edges.port_count; i++)
	{
		shortcuts->tables.items[edges.ports[i].community].stamp = 0;
		postpone(shortcuts, edges.ports[i].community);
		if (shortcuts->drafts[0].community == edges.ports[i].community)
			shortcuts->drafts[0].stamp = 0;
	}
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

/* With what the allocator may add: a quarter of a small block, or the rest of a large one's page.
 */
static size_t
charged_bytes(size_t bytes)
{
	return bytes + (bytes / 4 < SHARED_PAGE_BYTES ? bytes / 4 : SHARED_PAGE_BYTES);
}

static void
free_table(Shortcuts *shortcuts, ShortcutTable *table)
{
	if (table->shortcuts == NULL)
		return;
	memory_free_shared(shortcuts->memory, table->shortcuts, table->bytes);
	shortcuts->bytes -= charged_bytes(table->bytes);
	shortcuts->table_count--;
	*table = (ShortcutTable){.run = table->run, .opened = table->opened, .pending = table->pending};
}

/* False if the budget has no room. */
static bool
allocate_table(const Selective *solver, const Community *community, ShortcutTable *table)
{
	Shortcuts *shortcuts = solver->shortcuts;
	size_t members = community->member_count;
	size_t entries = community->entry_count[solver->flow];
	size_t exits = community->entry_count[flow_reverse(solver->flow)];
	size_t cell_bytes = shortcuts->wide ? sizeof(double) : sizeof(float);

	size_t rows_at = entries * exits * sizeof(Shortcut);
	size_t cells_at = (rows_at + entries * sizeof(EntryRow) + 15) / 16 * 16;
	size_t hops_at = cells_at + (entries * members + FOLD_BLOCK) * cell_bytes;
	size_t bytes = hops_at + (entries * members + members + exits) * sizeof(Hop);

	if (shortcuts->bytes + charged_bytes(bytes) > shortcuts->layers->shortcut_bytes)
		return false;

	char *block = memory_alloc_shared(shortcuts->memory, bytes);

	memset(block + hops_at - FOLD_BLOCK * cell_bytes, 0, FOLD_BLOCK * cell_bytes);
	table->shortcuts = (Shortcut *) block;
	table->rows = (EntryRow *) (block + rows_at);
	table->cells = block + cells_at;
	table->hops = (Hop *) (block + hops_at);
	table->parents = table->hops + entries * members;
	table->exit_roots = table->parents + members;
	table->bytes = bytes;
	table->shape = community->shape;
	table->wide = shortcuts->wide;
	table->members = members;
	table->entries = entries;
	table->exits = exits;
	shortcuts->bytes += charged_bytes(bytes);
	shortcuts->table_count++;
	return true;
}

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

/* Gives a community a table of its shape, if it is to have one; true if its rows are due. */
static bool
prepare_table(Selective *solver, uint32_t index)
{
	Shortcuts *shortcuts = solver->shortcuts;
	const Community *community = &shortcuts->layers->communities[index];
	ShortcutTable *table = &shortcuts->tables.items[index];

	if (community->member_count == 0)
		free_table(shortcuts, table);
	if (community->member_count == 0 || community->open || table->stamp == community->stamp)
		return false;
	if (table->shape != community->shape)
		free_table(shortcuts, table);
	return table->shortcuts != NULL ||
		   (members_are_passive(solver, community) && allocate_table(solver, community, table));
}

static void
finish_table(Shortcuts *shortcuts, uint32_t index, bool broken, bool too_narrow)
{
	const Community *community = &shortcuts->layers->communities[index];
	ShortcutTable *table = &shortcuts->tables.items[index];

	if (broken || too_narrow)
	{
		free_table(shortcuts, table);
		shortcuts->wide |= too_narrow;
		if (!broken)
			postpone(shortcuts, index);
		return;
	}
	table->stamp = community->stamp;
	table->filled = true;
	table->traced = 0;
	for (uint32_t i = 0; i < community->member_count; i++)
		shortcuts->moved[community->members[i] / 64] &=
			~(UINT64_C(1) << community->members[i] % 64);
}

/* One that the running batch has opened is left for later, as it stays open for the run anyway. */
static bool
next_due(Selective *solver, uint32_t *community)
{
	Shortcuts *shortcuts = solver->shortcuts;

	while (layers_next_stamped(shortcuts->layers, &shortcuts->cursor, community))
		postpone(shortcuts, *community);
	for (size_t i = shortcuts->pending.count; i > 0; i--)
	{
		*community = shortcuts->pending.items[i - 1];

		ShortcutTable *table = &shortcuts->tables.items[*community];

		if (table->opened && table->run == shortcuts->run)
			continue;
		shortcuts->pending.items[i - 1] = shortcuts->pending.items[--shortcuts->pending.count];
		table->pending = false;
		if (prepare_table(solver, *community))
			return true;
	}
	shortcuts->complete = true;
	return false;
}

static void
make_tables(void *context, size_t first, size_t end, int thread)
{
	Making *making = context;
	Draft *draft = &making->solver->shortcuts->drafts[thread];

	for (size_t i = first; i < end; i++)
	{
		draft_begin(draft, making->solver, making->communities[i]);
		while (draft_next_row(draft, making->solver))
			host_poll(making->solver->view->host);
		making->broken[i] = draft->broken;
		making->too_narrow[i] = draft->too_narrow;
		draft->stamp = 0;
	}
}

void
shortcuts_make_all(Selective *solver)
{
	Shortcuts *shortcuts = solver->shortcuts;
	Making making = {.solver = solver};

	if (shortcuts->drafts[0].stamp != 0)
		postpone(shortcuts, shortcuts->drafts[0].community);
	shortcuts->drafts[0].stamp = 0;

	/* The first few show whether floats will do, before much is allocated for them. */
	for (size_t most = 4;; most = TABLES_AT_A_TIME)
	{
		making.count = 0;
		while (making.count < most && next_due(solver, &making.communities[making.count]))
			making.count++;
		if (making.count == 0)
			return;
		parallel_for(solver->view->host, making.count, 1, make_tables, &making);
		for (size_t i = 0; i < making.count; i++)
			finish_table(shortcuts, making.communities[i], making.broken[i], making.too_narrow[i]);
	}
}

/* A large table takes several steps. If a batch touches it meanwhile, it is due again. */
bool
shortcuts_make_some(Selective *solver)
{
	Shortcuts *shortcuts = solver->shortcuts;
	Draft *draft = &shortcuts->drafts[0];

	if (draft->stamp != 0 && draft->stamp != shortcuts->layers->communities[draft->community].stamp)
		draft->stamp = 0;
	for (draft->activations = 0; draft->activations < STEP_ACTIVATIONS;)
	{
		uint32_t community;

		if (draft->stamp == 0)
		{
			if (!next_due(solver, &community))
				return false;
			draft_begin(draft, solver, community);
		}
		else if (!draft_next_row(draft, solver))
		{
			finish_table(shortcuts, draft->community, draft->broken, draft->too_narrow);
			draft->stamp = 0;
		}
	}
	return true;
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
		drop(solver);
		return false;
	}
	shortcuts_attach(solver, layers);
	if (view_rests(view) && solver->shortcuts->complete)
		return false;
	solver->shortcuts->run++;
	solver->shortcuts->idled = true;
	return shortcuts_make_some(solver) || trace_some(solver);
}

bool
selective_catch_up(View *view, double recomputes)
{
	Selective *solver = view->state;
	const Layers *layers = view->graph->layers;

	if (layers == NULL)
		return false;
	shortcuts_attach(solver, layers);

	double share =
		fmin(shortcuts_due(solver->shortcuts, layers) / (layers->community_count + 1.0), 1);

	/* A cell is a vertex that one entry's search settles, and a recompute settles each once. */
	double cells = share * (double) layers->cells[solver->flow];

	if (share <= TOLERATED_DUE_SHARE || cells > recomputes * view->graph->vertices)
		return false;
	solver->shortcuts->run++;
	shortcuts_make_all(solver);
	while (trace_some(solver))
		host_poll(view->host);
	return true;
}
