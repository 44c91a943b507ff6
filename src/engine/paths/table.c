/*
 * Builds and repairs the rows of one community's table. A row is a search from its entry over the
 * community's own edges, starting from the program's unit. A filled row is repaired as the view
 * itself is: a cell whose last hop no longer gives it its value is invalidated with its
 * descendants, and the search resumes around those cells and at the members whose edges changed.
 */
#include "engine/paths/shortcuts.h"

/* PathTableBuilder.flags */
enum
{
	TAIL_CHANGED = 1,  /* its edges changed */
	HOP_CONFIRMED = 2, /* its last hop still gives it its value */
	RESUMED = 4,       /* it has been queued for the search */
};

static void
value_edges(PathTableBuilder *builder, const PathSolver *solver, const Community *community)
{
	LocalGraph *local = &builder->local;
	const double *options = solver->view->options.values;

	for (uint32_t row = 0; row < local->members + local->entries; row++)
	{
		Vertex tail = row < local->members ? community->members[row]
										   : community->entries[solver->flow][row - local->members];
		double total = solver->totals != NULL && tail < solver->capacity ? solver->totals[tail] : 0;

		for (uint32_t i = local->starts.items[row]; i < local->starts.items[row + 1]; i++)
			local->weights.items[i] =
				paths_orient(solver->program,
							 solver->program->edge_value(local->weights.items[i], total, options));
	}
}

void
path_table_begin(View *view, uint32_t index, int thread, uint64_t *work)
{
	const PathSolver *solver = view->state;
	PathShortcuts *shortcuts = solver->shortcuts;
	PathTableBuilder *builder = &shortcuts->builders[thread];
	const Community *community = &shortcuts->tables.layers->communities[index];
	const PathTable *table = shortcuts_slot(shortcuts, index);
	Memory *memory = shortcuts->tables.memory;
	size_t nodes =
		(size_t) table->members + (table->exits > table->entries ? table->exits : table->entries);

	builder->community = index;
	builder->next_row = 0;
	builder->breaks_rules = builder->needs_doubles = false;
	*work += 4 * (uint64_t) community->edges + nodes;
	VECTOR_RESERVE(memory, builder->values, nodes);
	VECTOR_RESERVE(memory, builder->hops, nodes);
	VECTOR_RESERVE(memory, builder->flags, nodes);
	VECTOR_RESERVE(memory, builder->invalidated, nodes);
	layers_local_graph(shortcuts->tables.layers, index, solver->flow, &builder->local, memory);
	value_edges(builder, solver, community);
	if (!table->head.filled)
		return;

	layers_local_graph(shortcuts->tables.layers, index, flow_reverse(solver->flow),
					   &builder->reverse, memory);
	builder->changed_tails.count = 0;
	for (uint32_t i = 0; i < table->members; i++)
		if ((shortcuts->changed_tails[community->members[i] / 64] >> (community->members[i] % 64)) &
			1)
			VECTOR_PUSH(memory, builder->changed_tails, i);
}

static void
clear_cells(PathTableBuilder *builder, size_t first, size_t end)
{
	for (size_t i = first; i < end; i++)
	{
		builder->values.items[i] = INFINITY;
		builder->hops.items[i] = NO_HOP;
	}
}

static void
load_row(PathTableBuilder *builder, const PathTable *table, size_t row)
{
	const Shortcut *shortcuts = table->shortcuts + row * table->exits;
	size_t members = table->members;

	for (size_t i = 0; i < members; i++)
		builder->values.items[i] = table->wide_cells
									   ? ((const double *) table->cells)[row * members + i]
									   : ((const float *) table->cells)[row * members + i];
	memcpy(builder->hops.items, table->hops + row * members, members * sizeof(Hop));
	clear_cells(builder, members, members + table->exits);
	for (size_t i = 0; i < table->rows[row].shortcut_count; i++)
	{
		builder->values.items[members + shortcuts[i].exit_index] = shortcuts[i].value;
		builder->hops.items[members + shortcuts[i].exit_index] = shortcuts[i].hop;
	}
}

static Vertex
only_head(const LocalGraph *local, const Community *community, Hop entry)
{
	uint32_t first = local->starts.items[entry];
	uint32_t end = local->starts.items[entry + 1];

	for (uint32_t i = first; i < end; i++)
		if (local->ends.items[i] != local->ends.items[first])
			return NO_VERTEX;
	return first < end ? community->members[local->ends.items[first]] : NO_VERTEX;
}

static void
store_row(PathTableBuilder *builder, const PathSolver *solver, const PathTable *table, size_t row)
{
	const Community *community = &solver->shortcuts->tables.layers->communities[builder->community];
	const Vertex *exits = community->entries[flow_reverse(solver->flow)];
	const double *values = builder->values.items;
	const Hop *hops = builder->hops.items;
	size_t members = table->members;
	EntryRow head = {.only_head = only_head(&builder->local, community, members + row)};

	if (table->wide_cells)
		memcpy((double *) table->cells + row * members, values, members * sizeof(double));
	for (size_t i = 0; i < members && !table->wide_cells; i++)
	{
		((float *) table->cells)[row * members + i] = (float) values[i];
		builder->needs_doubles |= (float) values[i] != values[i];
	}
	memcpy(table->hops + row * members, hops, members * sizeof(Hop));

	for (size_t i = 0; i < table->exits; i++)
		if (hops[members + i] != NO_HOP)
			table->shortcuts[row * table->exits + head.shortcut_count++] =
				(Shortcut){values[members + i], exits[i], i, hops[members + i]};
	table->rows[row] = head;
}

/* Flags the cells whose last hop, from this member or entry, still gives them their value. */
static void
confirm_hops(PathTableBuilder *builder, const PathSolver *solver, Hop tail, double value)
{
	const IncgraphProgram *program = solver->program;
	const LocalGraph *local = &builder->local;

	for (uint32_t i = local->starts.items[tail]; i < local->starts.items[tail + 1]; i++)
	{
		Hop head = local->ends.items[i];

		if (builder->hops.items[head] == tail &&
			paths_extend(program, value, local->weights.items[i]) <= builder->values.items[head])
			builder->flags.items[head] |= HOP_CONFIRMED;
	}
}

static void
invalidate_cell(PathTableBuilder *builder, Hop cell)
{
	clear_cells(builder, cell, cell + 1);
	builder->invalidated.items[builder->invalidated.count++] = cell;
}

/*
 * Invalidates the row's cells that depend on a changed edge. The entry's own edges always count as
 * changed.
 */
static void
trim_row(PathTableBuilder *builder, const PathSolver *solver, Hop entry, double unit)
{
	const LocalGraph *local = &builder->local;
	uint8_t *flags = builder->flags.items;
	size_t cells = local->members + local->exits;

	memset(flags, 0, cells);
	confirm_hops(builder, solver, entry, unit);
	for (size_t i = 0; i < builder->changed_tails.count; i++)
	{
		Hop member = builder->changed_tails.items[i];

		flags[member] |= TAIL_CHANGED;
		confirm_hops(builder, solver, member, builder->values.items[member]);
	}

	builder->invalidated.count = 0;
	for (size_t cell = 0; cell < cells; cell++)
	{
		Hop hop = builder->hops.items[cell];

		if (hop != NO_HOP && (hop == entry || (flags[hop] & TAIL_CHANGED)) &&
			!(flags[cell] & HOP_CONFIRMED))
			invalidate_cell(builder, cell);
	}
	for (size_t next = 0; next < builder->invalidated.count; next++)
	{
		Hop tail = builder->invalidated.items[next];

		if (tail >= local->members)
			continue;
		for (uint32_t i = local->starts.items[tail]; i < local->starts.items[tail + 1]; i++)
			if (builder->hops.items[local->ends.items[i]] == tail)
				invalidate_cell(builder, local->ends.items[i]);
	}
}

static void
resume_at(PathTableBuilder *builder, Memory *memory, Hop member)
{
	if (builder->values.items[member] == INFINITY || (builder->flags.items[member] & RESUMED))
		return;
	builder->flags.items[member] |= RESUMED;
	heap_push(memory, &builder->heap, (HeapEntry){builder->values.items[member], member, 0});
}

static void
resume_row(PathTableBuilder *builder, Memory *memory)
{
	const LocalGraph *reverse = &builder->reverse;

	for (size_t i = 0; i < builder->changed_tails.count; i++)
		resume_at(builder, memory, builder->changed_tails.items[i]);
	for (size_t next = 0; next < builder->invalidated.count; next++)
	{
		Hop cell = builder->invalidated.items[next];

		for (uint32_t i = reverse->starts.items[cell]; i < reverse->starts.items[cell + 1]; i++)
			if (reverse->ends.items[i] < reverse->members)
				resume_at(builder, memory, reverse->ends.items[i]);
	}
}

BuildStatus
path_table_next_row(View *view, int thread, uint64_t *work)
{
	const PathSolver *solver = view->state;
	PathTableBuilder *builder = &solver->shortcuts->builders[thread];
	const PathTable *table = shortcuts_slot(solver->shortcuts, builder->community);
	double unit = paths_orient(solver->program, solver->program->unit);
	size_t row = builder->next_row;
	Hop entry = table->members + row;

	if (row == table->entries)
		return BUILD_DONE;

	builder->activations = table->members + table->exits;
	builder->heap.count = 0;
	if (table->head.filled)
	{
		load_row(builder, table, row);
		trim_row(builder, solver, entry, unit);
		resume_row(builder, solver->shortcuts->tables.memory);
	}
	else
		clear_cells(builder, 0, (size_t) table->members + table->exits);
	solver->kernels->search_row(solver, builder, entry, unit);
	*work += builder->activations;
	if (builder->breaks_rules)
		return BUILD_FAILED;
	store_row(builder, solver, table, row);
	builder->next_row++;
	return builder->needs_doubles ? BUILD_AGAIN : BUILD_UNFINISHED;
}
