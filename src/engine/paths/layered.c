/*
 * The selective solver over the layers, after Layph (Yu et al., ICDE 2023). It is the flat repair,
 * with each shut community standing in the graph as its shortcuts:
 *
 *   update  opens the communities that the batch touches, and brings tables up to date
 *   upload  finds what the batch takes from the upper layer, and what it offers to it
 *   upper   settles the upper vertices, and the members of open communities
 *   assign  gives the members of shut communities their values
 *
 * Until the last phase a shut community's members are neither read nor written, so their values may
 * be ones that the batch has made false.
 */
#include "engine/paths/shortcuts.h"

#define GROUP 16 /* vertices whose ways on are fetched together */
#define MOST_FETCHED_PORTS 4

static bool
is_shut_in(const Selective *solver, Vertex vertex)
{
	const Shortcuts *shortcuts = solver->shortcuts;

	return shortcuts_table(shortcuts, layers_place(shortcuts->tables.layers, vertex).community) !=
		   NULL;
}

/* Starts a table's notes for this run, if they are not started. */
static void
visit(Shortcuts *shortcuts, uint32_t community)
{
	ShortcutTable *table = shortcuts_slot(shortcuts, community);

	if (table->run == shortcuts->run)
		return;
	table->run = shortcuts->run;
	table->opened = table->hit = table->recalled = false;
	table->least_level = 0;
	VECTOR_PUSH(shortcuts->tables.memory, shortcuts->visited, community);
	for (uint32_t i = 0; table->head.stamp != 0 && i < table->entries; i++)
		table->rows[i].events = 0;
}

static void
open_community(Shortcuts *shortcuts, uint32_t community)
{
	visit(shortcuts, community);
	shortcuts_slot(shortcuts, community)->opened = true;
	shortcuts_slot(shortcuts, community)->traced = 0;
}

static void
open_around(Selective *solver, Vertex vertex)
{
	uint32_t community = layers_place(solver->shortcuts->tables.layers, vertex).community;

	if (community != NO_COMMUNITY)
		open_community(solver->shortcuts, community);
	view_spend(solver->view, 1);
}

/* A new total changes all of a vertex's edges, and not only those in the batch. */
static void
open_below_tails(Selective *solver)
{
	for (size_t i = 0; i < solver->tails.list.count; i++)
	{
		UpperEdges ways = layers_upper_edges(solver->shortcuts->tables.layers, solver->flow,
											 solver->tails.list.items[i]);

		for (uint32_t j = 0; j < ways.port_count; j++)
			open_community(solver->shortcuts, ways.ports[j].community);
		view_spend(solver->view, ways.port_count);
	}
}

static void
open_around_edges(Selective *solver, const EdgeVector *edges)
{
	for (size_t i = 0; i < edges->count; i++)
	{
		open_around(solver, edges->items[i].from);
		open_around(solver, edges->items[i].to);
	}
}

static void
open_around_vertices(Selective *solver, const VertexVector *vertices)
{
	for (size_t i = 0; i < vertices->count; i++)
		open_around(solver, vertices->items[i]);
}

/* The ways on from a vertex, with the graph's own arcs if one of its communities is open. */
static inline UpperEdges
ways_on(const Selective *solver, Flow flow, Vertex vertex)
{
	UpperEdges ways = layers_upper_edges(solver->shortcuts->tables.layers, flow, vertex);

	for (uint32_t i = 0; i < ways.port_count && ways.filtered; i++)
		if (shortcuts_table(solver->shortcuts, ways.ports[i].community) == NULL)
		{
			ways.arcs = adjacency_arcs(flow_adjacency(solver->view->graph, flow), vertex);
			ways.filtered = false;
		}
	return ways;
}

static Arcs
upper_tails(const Selective *solver, Vertex vertex)
{
	return ways_on(solver, flow_reverse(solver->flow), vertex).arcs;
}

/* Doubts the exits that hang below a lost entry through one community. */
static void
orphan_exits(Selective *solver, Port port, ShortcutTable *table)
{
	const Community *community = &solver->shortcuts->tables.layers->communities[port.community];
	const Vertex *exits = community->entries[flow_reverse(solver->flow)];

	visit(solver->shortcuts, port.community);
	if (!table->hit)
		assign_trace_exits(solver, port.community);
	table->hit = true;
	table->rows[port.entry].events |= ROW_LOST;
	if (!(table->rows[port.entry].events & ROW_ROOT))
		return;
	for (uint32_t i = 0; i < table->exits; i++)
		if (table->exit_roots[i] == table->members + port.entry)
			selective_doubt(solver, exits[i]);
}

static void
orphan_upper(Selective *solver, Vertex vertex)
{
	UpperEdges ways = ways_on(solver, solver->flow, vertex);

	for (uint32_t i = 0; i < ways.port_count; i++)
	{
		ShortcutTable *table = shortcuts_table(solver->shortcuts, ways.ports[i].community);

		if (table != NULL)
			orphan_exits(solver, ways.ports[i], table);
	}
	selective_doubt_children(solver, vertex, ways.arcs, ways.filtered ? NULL : is_shut_in);
}

/* Offers an entry's value to the exits of one shut community. */
static inline void
offer_row(Selective *solver, Vertex entry, Port port, ShortcutTable *table, uint8_t event)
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
spread_upper(Selective *solver, Vertex vertex, const UpperEdges *ways)
{
	for (uint32_t i = 0; i < ways->port_count; i++)
	{
		ShortcutTable *table = shortcuts_table(solver->shortcuts, ways->ports[i].community);

		if (table != NULL)
			offer_row(solver, vertex, ways->ports[i], table, ROW_IMPROVED);
	}
	if (ways->arcs.degree > 0)
		solver->kernels->spread(solver, vertex, ways->arcs, ways->filtered ? NULL : is_shut_in);
}

/* Has the surviving entries of the communities that a lost vertex is an exit of offer again. */
static void
recall_entries(Selective *solver, Vertex vertex)
{
	const Layers *layers = solver->shortcuts->tables.layers;
	UpperEdges ways = layers_upper_edges(layers, flow_reverse(solver->flow), vertex);

	for (uint32_t i = 0; i < ways.port_count; i++)
	{
		uint32_t community = ways.ports[i].community;
		const Vertex *entries = layers->communities[community].entries[solver->flow];
		ShortcutTable *table = shortcuts_table(solver->shortcuts, community);

		if (table == NULL)
			continue;
		visit(solver->shortcuts, community);
		for (uint32_t entry = 0; entry < table->entries && !table->recalled; entry++)
			if (solver->values[entries[entry]] < INFINITY &&
				!(table->rows[entry].events & ROW_LOST))
				offer_row(solver, entries[entry], (Port){community, entry}, table, 0);
		table->recalled = true;
	}
}

KERNEL void
prefetch_shortcuts(const Shortcuts *shortcuts, const UpperEdges *ways)
{
	for (uint32_t i = 0; i < ways->port_count && i < MOST_FETCHED_PORTS; i++)
	{
		const ShortcutTable *table = shortcuts_table(shortcuts, ways->ports[i].community);

		if (table != NULL)
			prefetch_bytes(table->shortcuts + (size_t) ways->ports[i].entry * table->exits,
						   table->rows[ways->ports[i].entry].shortcut_count * sizeof(Shortcut));
	}
}

static void
settle_group(Selective *solver, const Offer *offers, size_t count)
{
	Tally *tally = &solver->tallies[0];
	Vertex standing[GROUP] = {0};
	UpperEdges ways[GROUP];
	size_t standing_count = 0;

	for (size_t i = 0; i < count; i++)
	{
		standing[standing_count] = offers[i].vertex;
		standing_count += solver->values[offers[i].vertex] == offers[i].value;
	}
	for (size_t i = 0; i < standing_count; i++)
	{
		ways[i] = ways_on(solver, solver->flow, standing[i]);
		__builtin_prefetch(ways[i].arcs.ends);
		__builtin_prefetch(ways[i].arcs.weights);
		selective_touch(solver, tally, standing[i]);
	}
	for (size_t i = 0; i < standing_count; i++)
		prefetch_shortcuts(solver->shortcuts, &ways[i]);
	for (size_t i = 0; i < standing_count; i++)
		spread_upper(solver, standing[i], &ways[i]);
	tally->settled += standing_count;
}

static bool
settle_upper(Selective *solver)
{
	while (selective_next_round(solver))
	{
		size_t count = solver->ladder.taken.count;

		for (size_t first = 0; first < count; first += GROUP)
		{
			settle_group(solver, solver->ladder.taken.items + first,
						 count - first < GROUP ? count - first : GROUP);
			if (!selective_spend(solver))
				return false;
		}
	}
	return true;
}

/* A forced view that gets no idle time does a step of the tables' upkeep in each run.
 */
static void
update(Selective *solver, const Layers *layers)
{
	const Batch *batch = &solver->view->graph->batch;
	bool fresh = shortcuts_attach(solver, layers);

	selective_begin(solver);
	open_around_edges(solver, &batch->deleted);
	open_around_edges(solver, &batch->inserted);
	open_around_vertices(solver, &batch->added);
	open_around_vertices(solver, &batch->removed);
	open_below_tails(solver);
	if (solver->view->options.strategy != STRATEGY_LAYERED)
		return;
	if (fresh)
		tables_build_all(&solver->shortcuts->tables);
	else if (!solver->shortcuts->idled)
		tables_build_some(&solver->shortcuts->tables);
	solver->shortcuts->idled = false;
}

static bool
upload(Selective *solver)
{
	static const Overlay overlay = {upper_tails, is_shut_in, orphan_upper};

	if (!selective_trim(solver, &overlay))
		return false;
	selective_replace_lost(solver, &overlay, true);
	for (size_t i = 0; i < solver->lost.count; i++)
	{
		recall_entries(solver, solver->lost.items[i]);
		selective_spend(solver);
	}
	selective_offer_batch(solver);
	return true;
}

bool
selective_repair_layered(View *view)
{
	Selective *solver = view->state;
	double since = clock_ms();
	const Layers *layers = view->options.strategy == STRATEGY_LAYERED ? layers_require(view->graph)
																	  : view->graph->layers;

	if (layers == NULL || solver->worn)
		return false;
	update(solver, layers);
	view_phase(view, "update", &since);
	selective_find_cuts(solver);

	/* A wave this small gains nothing from shortcuts. */
	if (selective_repair_in_order(solver))
	{
		view_phase(view, "upload", &since);
		view_phase(view, "upper", &since);
		selective_publish_flat(solver);
		view_phase(view, "assign", &since);
		return true;
	}

	bool finished = upload(solver);

	view_phase(view, "upload", &since);
	finished = finished && settle_upper(solver);
	view_phase(view, "upper", &since);
	if (!finished)
	{
		selective_undo(solver);
		return false;
	}

	solver->rounded |= solver->shortcuts->tables.allocated > 0;
	assign_members(solver);
	selective_publish(solver);
	view_phase(view, "assign", &since);
	return true;
}
