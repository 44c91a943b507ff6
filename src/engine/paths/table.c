/*
 * The rows of one community's table. A row is a search from its entry over the community's own
 * edges, starting from the program's unit. A filled row is repaired in the way the view itself is:
 * a cell whose last hop is gone is lost with those below it, and the search resumes around the lost
 * cells and at the members whose edges changed.
 */
#include "engine/paths/shortcuts.h"

/* Draft.flags */
enum
{
	MOVED = 1,   /* its edges changed */
	BORNE = 2,   /* its last hop has been seen to be there */
	RESUMED = 4, /* the search has gone on from it */
};

static void
value_edges(Draft *draft, const Selective *solver, const Community *community)
{
	LocalGraph *local = &draft->local;
	const double *options = solver->view->options.values;

	for (uint32_t row = 0; row < local->members + local->entries; row++)
	{
		Vertex tail = row < local->members ? community->members[row]
										   : community->entries[solver->flow][row - local->members];
		double total = solver->totals != NULL && tail < solver->capacity ? solver->totals[tail] : 0;

		for (uint32_t i = local->starts.items[row]; i < local->starts.items[row + 1]; i++)
			local->weights.items[i] = selective_orient(
				solver->program,
				solver->program->edge_value(local->weights.items[i], total, options));
	}
}

void
draft_begin(View *view, uint32_t index, int thread, uint64_t *work)
{
	const Selective *solver = view->state;
	Shortcuts *shortcuts = solver->shortcuts;
	Draft *draft = &shortcuts->drafts[thread];
	const Community *community = &shortcuts->tables.layers->communities[index];
	const ShortcutTable *table = shortcuts_slot(shortcuts, index);
	Memory *memory = shortcuts->tables.memory;
	size_t nodes =
		(size_t) table->members + (table->exits > table->entries ? table->exits : table->entries);

	draft->community = index;
	draft->next_row = 0;
	draft->broken = draft->too_narrow = false;
	*work += 4 * (uint64_t) community->edges + nodes;
	VECTOR_RESERVE(memory, draft->values, nodes);
	VECTOR_RESERVE(memory, draft->hops, nodes);
	VECTOR_RESERVE(memory, draft->flags, nodes);
	VECTOR_RESERVE(memory, draft->lost, nodes);
	layers_local_graph(shortcuts->tables.layers, index, solver->flow, &draft->local, memory);
	value_edges(draft, solver, community);
	if (!table->head.filled)
		return;

	layers_local_graph(shortcuts->tables.layers, index, flow_reverse(solver->flow), &draft->reverse,
					   memory);
	draft->moved.count = 0;
	for (uint32_t i = 0; i < table->members; i++)
		if ((shortcuts->moved[community->members[i] / 64] >> (community->members[i] % 64)) & 1)
			VECTOR_PUSH(memory, draft->moved, i);
}

static void
clear_cells(Draft *draft, size_t first, size_t end)
{
	for (size_t i = first; i < end; i++)
	{
		draft->values.items[i] = INFINITY;
		draft->hops.items[i] = NO_HOP;
	}
}

static void
load_row(Draft *draft, const ShortcutTable *table, size_t row)
{
	const Shortcut *shortcuts = table->shortcuts + row * table->exits;
	size_t members = table->members;

	for (size_t i = 0; i < members; i++)
		draft->values.items[i] = table->wide ? ((const double *) table->cells)[row * members + i]
											 : ((const float *) table->cells)[row * members + i];
	memcpy(draft->hops.items, table->hops + row * members, members * sizeof(Hop));
	clear_cells(draft, members, members + table->exits);
	for (size_t i = 0; i < table->rows[row].shortcut_count; i++)
	{
		draft->values.items[members + shortcuts[i].exit_index] = shortcuts[i].value;
		draft->hops.items[members + shortcuts[i].exit_index] = shortcuts[i].hop;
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
store_row(Draft *draft, const Selective *solver, const ShortcutTable *table, size_t row)
{
	const Community *community = &solver->shortcuts->tables.layers->communities[draft->community];
	const Vertex *exits = community->entries[flow_reverse(solver->flow)];
	const double *values = draft->values.items;
	const Hop *hops = draft->hops.items;
	size_t members = table->members;
	EntryRow head = {.only_head = only_head(&draft->local, community, members + row)};

	if (table->wide)
		memcpy((double *) table->cells + row * members, values, members * sizeof(double));
	for (size_t i = 0; i < members && !table->wide; i++)
	{
		((float *) table->cells)[row * members + i] = (float) values[i];
		draft->too_narrow |= (float) values[i] != values[i];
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
confirm_hops(Draft *draft, const Selective *solver, Hop tail, double value)
{
	const IncgraphProgram *program = solver->program;
	const LocalGraph *local = &draft->local;

	for (uint32_t i = local->starts.items[tail]; i < local->starts.items[tail + 1]; i++)
	{
		Hop head = local->ends.items[i];

		if (draft->hops.items[head] == tail &&
			selective_extend(program, value, local->weights.items[i]) <= draft->values.items[head])
			draft->flags.items[head] |= BORNE;
	}
}

static void
lose_cell(Draft *draft, Hop cell)
{
	clear_cells(draft, cell, cell + 1);
	draft->lost.items[draft->lost.count++] = cell;
}

/* The entry's own edges always count as changed. */
static void
trim_row(Draft *draft, const Selective *solver, Hop entry, double unit)
{
	const LocalGraph *local = &draft->local;
	uint8_t *flags = draft->flags.items;
	size_t cells = local->members + local->exits;

	memset(flags, 0, cells);
	confirm_hops(draft, solver, entry, unit);
	for (size_t i = 0; i < draft->moved.count; i++)
	{
		Hop member = draft->moved.items[i];

		flags[member] |= MOVED;
		confirm_hops(draft, solver, member, draft->values.items[member]);
	}

	draft->lost.count = 0;
	for (size_t cell = 0; cell < cells; cell++)
	{
		Hop hop = draft->hops.items[cell];

		if (hop != NO_HOP && (hop == entry || (flags[hop] & MOVED)) && !(flags[cell] & BORNE))
			lose_cell(draft, cell);
	}
	for (size_t next = 0; next < draft->lost.count; next++)
	{
		Hop tail = draft->lost.items[next];

		if (tail >= local->members)
			continue;
		for (uint32_t i = local->starts.items[tail]; i < local->starts.items[tail + 1]; i++)
			if (draft->hops.items[local->ends.items[i]] == tail)
				lose_cell(draft, local->ends.items[i]);
	}
}

static void
resume_at(Draft *draft, Memory *memory, Hop member)
{
	if (draft->values.items[member] == INFINITY || (draft->flags.items[member] & RESUMED))
		return;
	draft->flags.items[member] |= RESUMED;
	heap_push(memory, &draft->heap, (HeapEntry){draft->values.items[member], member, 0});
}

static void
resume_row(Draft *draft, Memory *memory)
{
	const LocalGraph *reverse = &draft->reverse;

	for (size_t i = 0; i < draft->moved.count; i++)
		resume_at(draft, memory, draft->moved.items[i]);
	for (size_t next = 0; next < draft->lost.count; next++)
	{
		Hop cell = draft->lost.items[next];

		for (uint32_t i = reverse->starts.items[cell]; i < reverse->starts.items[cell + 1]; i++)
			if (reverse->ends.items[i] < reverse->members)
				resume_at(draft, memory, reverse->ends.items[i]);
	}
}

BuildStatus
draft_next_row(View *view, int thread, uint64_t *work)
{
	const Selective *solver = view->state;
	Draft *draft = &solver->shortcuts->drafts[thread];
	const ShortcutTable *table = shortcuts_slot(solver->shortcuts, draft->community);
	double unit = selective_orient(solver->program, solver->program->unit);
	size_t row = draft->next_row;
	Hop entry = table->members + row;

	if (row == table->entries)
		return BUILD_DONE;

	draft->activations = table->members + table->exits;
	draft->heap.count = 0;
	if (table->head.filled)
	{
		load_row(draft, table, row);
		trim_row(draft, solver, entry, unit);
		resume_row(draft, solver->shortcuts->tables.memory);
	}
	else
		clear_cells(draft, 0, (size_t) table->members + table->exits);
	solver->kernels->search_row(solver, draft, entry, unit);
	*work += draft->activations;
	if (draft->broken)
		return BUILD_FAILED;
	store_row(draft, solver, table, row);
	draft->next_row++;
	return draft->too_narrow ? BUILD_AGAIN : BUILD_UNFINISHED;
}
