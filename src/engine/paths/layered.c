/*
 * The layered repair of the paths solver, after Layph (Yu et al., ICDE 2023). It takes the steps of
 * the flat repair in solver.c, on a graph in which each contracted community (shortcuts.h) is
 * replaced by its shortcuts. Its phases are the paper's:
 *
 *   update  expands the communities that the batch touches, and brings tables up to date
 *   upload  finds the upper vertices that the batch invalidates, and makes the batch's offers
 *   upper   settles the upper vertices, and the members of expanded communities
 *   assign  gives the members of contracted communities their values (assign.c)
 *
 * Until the last phase a contracted community's members are neither read nor written, so their
 * values may be out of date.
 */
#include "engine/paths/shortcuts.h"

static bool
is_contracted(const PathSolver *solver, Vertex vertex)
{
	const PathShortcuts *shortcuts = solver->shortcuts;

	return shortcuts_table(shortcuts, layers_place(shortcuts->tables.layers, vertex).community) !=
		   NULL;
}

/* On a run's first visit to a table, clears what earlier runs noted in it. */
static void
visit(PathShortcuts *shortcuts, uint32_t community)
{
	PathTable *table = shortcuts_slot(shortcuts, community);

	if (table->run == shortcuts->run)
		return;
	table->run = shortcuts->run;
	table->expanded = table->entry_invalidated = table->offered_again = false;
	table->least_level = 0;
	VECTOR_PUSH(shortcuts->tables.memory, shortcuts->visited, community);
	for (uint32_t i = 0; table->head.stamp != 0 && i < table->entries; i++)
		table->rows[i].events = 0;
}

static void
expand_community(PathShortcuts *shortcuts, uint32_t community)
{
	visit(shortcuts, community);
	shortcuts_slot(shortcuts, community)->expanded = true;
	shortcuts_slot(shortcuts, community)->parents_version = 0;
}

static void
expand_around(PathSolver *solver, Vertex vertex)
{
	uint32_t community = layers_place(solver->shortcuts->tables.layers, vertex).community;

	if (community != NO_COMMUNITY)
		expand_community(solver->shortcuts, community);
	view_spend(solver->view, 1);
}

/* A new total changes all of a vertex's edges, and not only those in the batch. */
static void
expand_below_tails(PathSolver *solver)
{
	for (size_t i = 0; i < solver->changed_totals.list.count; i++)
	{
		UpperEdges edges = layers_upper_edges(solver->shortcuts->tables.layers, solver->flow,
											  solver->changed_totals.list.items[i]);

		for (uint32_t j = 0; j < edges.port_count; j++)
			expand_community(solver->shortcuts, edges.ports[j].community);
		view_spend(solver->view, edges.port_count);
	}
}

static void
expand_around_edges(PathSolver *solver, const EdgeVector *edges)
{
	for (size_t i = 0; i < edges->count; i++)
	{
		expand_around(solver, edges->items[i].from);
		expand_around(solver, edges->items[i].to);
	}
}

/*
 * A vertex's ports and upper edges. If any of its communities is expanded, it gets all its real
 * edges, since some lead to members there.
 */
static inline UpperEdges
upper_edges(const PathSolver *solver, Flow flow, Vertex vertex)
{
	UpperEdges edges = layers_upper_edges(solver->shortcuts->tables.layers, flow, vertex);

	for (uint32_t i = 0; i < edges.port_count && edges.filtered; i++)
		if (shortcuts_table(solver->shortcuts, edges.ports[i].community) == NULL)
		{
			edges.arcs = adjacency_arcs(flow_adjacency(solver->view->graph, flow), vertex);
			edges.filtered = false;
		}
	return edges;
}

static Arcs
upper_tails(const PathSolver *solver, Vertex vertex)
{
	return upper_edges(solver, flow_reverse(solver->flow), vertex).arcs;
}

/* Orphans the exits that descend from an invalidated entry through one community. */
static void
orphan_exits(PathSolver *solver, Port port, PathTable *table)
{
	const Community *community = &solver->shortcuts->tables.layers->communities[port.community];
	const Vertex *exits = community->entries[flow_reverse(solver->flow)];

	visit(solver->shortcuts, port.community);
	if (!table->entry_invalidated)
		assign_find_exit_roots(solver, port.community);
	table->entry_invalidated = true;
	table->rows[port.entry].events |= ROW_INVALIDATED;
	if (!(table->rows[port.entry].events & ROW_ROOT))
		return;
	for (uint32_t i = 0; i < table->exits; i++)
		if (table->exit_roots[i] == table->members + port.entry)
			paths_orphan(solver, exits[i]);
}

static void
orphan_upper(PathSolver *solver, Vertex vertex)
{
	UpperEdges edges = upper_edges(solver, solver->flow, vertex);

	for (uint32_t i = 0; i < edges.port_count; i++)
	{
		PathTable *table = shortcuts_table(solver->shortcuts, edges.ports[i].community);

		if (table != NULL)
			orphan_exits(solver, edges.ports[i], table);
	}
	paths_orphan_children(solver, vertex, edges.arcs, edges.filtered ? NULL : is_contracted);
}

/* Offers an entry's value to the exits of one contracted community. */
static inline void
offer_row(PathSolver *solver, Vertex entry, Port port, PathTable *table, uint8_t event)
{
	EntryRow *row = &table->rows[port.entry];

	if (row_turns_back(solver, row, entry))
		return;
	visit(solver->shortcuts, port.community);
	row->events |= event;
	if (!solver->kernels->take_shortcuts(
			solver, entry, table->shortcuts + (size_t) port.entry * table->exits,
			row->shortcut_count,
			solver->shortcuts->tables.layers->communities[port.community].members))
		return;
	row->events |= ROW_TAKEN;
	if (solver->links[entry].level < table->least_level)
		table->least_level = solver->links[entry].level;
}

static void
spread_upper(PathSolver *solver, Vertex vertex)
{
	UpperEdges edges = upper_edges(solver, solver->flow, vertex);

	for (uint32_t i = 0; i < edges.port_count; i++)
	{
		PathTable *table = shortcuts_table(solver->shortcuts, edges.ports[i].community);

		if (table != NULL)
			offer_row(solver, vertex, edges.ports[i], table, ROW_IMPROVED);
	}
	if (edges.arcs.degree > 0)
		solver->kernels->spread(solver, vertex, edges.arcs, edges.filtered ? NULL : is_contracted);
}

/*
 * An invalidated exit cannot pull along shortcuts, which are stored by entry. So the valid entries
 * of its communities make their offers again, once for each community.
 */
static void
offer_again(PathSolver *solver, Vertex vertex)
{
	const Layers *layers = solver->shortcuts->tables.layers;
	UpperEdges edges = layers_upper_edges(layers, flow_reverse(solver->flow), vertex);

	for (uint32_t i = 0; i < edges.port_count; i++)
	{
		uint32_t community = edges.ports[i].community;
		const Vertex *entries = layers->communities[community].entries[solver->flow];
		PathTable *table = shortcuts_table(solver->shortcuts, community);

		if (table == NULL)
			continue;
		visit(solver->shortcuts, community);
		for (uint32_t entry = 0; entry < table->entries && !table->offered_again; entry++)
			if (solver->values[entries[entry]] < INFINITY &&
				!(table->rows[entry].events & ROW_INVALIDATED))
				offer_row(solver, entries[entry], (Port){community, entry}, table, 0);
		table->offered_again = true;
	}
}

static bool
settle_upper(PathSolver *solver)
{
	while (paths_next_round(solver))
		for (size_t i = 0; i < solver->queue.taken.count; i++)
		{
			Offer offer = solver->queue.taken.items[i];

			if (solver->values[offer.vertex] != offer.value)
				continue;
			solver->threads[0].settled++;
			paths_touch(solver, &solver->threads[0], offer.vertex);
			spread_upper(solver, offer.vertex);
			if (!paths_spend(solver))
				return false;
		}
	return true;
}

/*
 * Under auto, tables are built in idle time. A forced view builds them all in its first run, and
 * does a step of upkeep in each later run if it has had no idle time.
 */
static void
update(PathSolver *solver, const Layers *layers)
{
	const Batch *batch = &solver->view->graph->batch;
	bool fresh = shortcuts_attach(solver, layers);

	paths_begin(solver);
	expand_around_edges(solver, &batch->deleted);
	expand_around_edges(solver, &batch->inserted);
	for (size_t i = 0; i < batch->added.count; i++)
		expand_around(solver, batch->added.items[i]);
	for (size_t i = 0; i < batch->removed.count; i++)
		expand_around(solver, batch->removed.items[i]);
	expand_below_tails(solver);
	if (solver->view->options.strategy != STRATEGY_LAYERED)
		return;
	if (fresh)
		tables_build_all(&solver->shortcuts->tables);
	else if (!solver->shortcuts->idled)
		tables_build_some(&solver->shortcuts->tables);
	solver->shortcuts->idled = false;
}

static bool
upload(PathSolver *solver)
{
	static const UpperLayerHooks overlay = {upper_tails, is_contracted, orphan_upper};

	if (!paths_trim(solver, &overlay))
		return false;
	paths_replace_invalidated(solver, &overlay, true);
	for (size_t i = 0; i < solver->invalidated.count; i++)
	{
		offer_again(solver, solver->invalidated.items[i]);
		paths_spend(solver);
	}
	paths_offer_batch(solver);
	return true;
}

bool
paths_repair_layered(View *view)
{
	PathSolver *solver = view->state;
	double since = clock_ms();
	const Layers *layers = view->options.strategy == STRATEGY_LAYERED ? layers_require(view->graph)
																	  : view->graph->layers;

	if (layers == NULL || solver->levels_near_limit)
		return false;
	update(solver, layers);
	view_phase(view, "update", &since);
	paths_find_cuts(solver);

	/* A repair this small gains nothing from shortcuts. */
	if (paths_repair_in_order(solver))
	{
		view_phase(view, "upload", &since);
		view_phase(view, "upper", &since);
		paths_publish_flat(solver);
		view_phase(view, "assign", &since);
		return true;
	}

	bool finished = upload(solver);

	view_phase(view, "upload", &since);
	finished = finished && settle_upper(solver);
	view_phase(view, "upper", &since);
	if (!finished)
	{
		paths_undo(solver);
		return false;
	}

	solver->rounded |= solver->shortcuts->tables.allocated > 0;
	assign_members(solver);
	paths_publish(solver);
	view_phase(view, "assign", &since);
	return true;
}
