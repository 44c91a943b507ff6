/*
 * topological: each vertex's level, the number of edges on the longest path into it once every
 * strong component is contracted to a vertex.
 *
 * solver.c keeps the components in a topological order. Those that a batch affects are settled in
 * that order, each once, when its predecessors are final. A component remembers one edge that gives
 * it its level, and reads its other incoming edges only when that one fails.
 */
#include "engine/cycles/publish.h"
#include "engine/cycles/solver.h"
#include "engine/view/builtin.h"

/*
 * A component costs several times as much through the heap as in a sweep along the order. So once
 * one in so many is affected, the rest are swept.
 */
#define SWEEP_SHARE 8

/* A level, and the edge that gives it. Within a batch it is an upper bound until it is settled. */
typedef struct Support
{
	uint32_t level;
	Vertex tail; /* NO_VERTEX if the edge is gone; level 0 needs none */
	Vertex head;
} Support;

typedef struct Topological
{
	CycleSolver solver;
	ComponentRows rows;
	Support *supports; /* by number */

	/* By the position of the item's component. A tag other than NO_VERTEX has an edge to the item.
	 */
	Heap affected;
} Topological;

static uint32_t
level_after(const Topological *state, Vertex tail)
{
	return state->supports[state->solver.condensation.numbers[tail]].level + 1;
}

static bool
is_supported(const Topological *state, uint32_t number)
{
	const uint32_t *numbers = state->solver.condensation.numbers;
	Support support = state->supports[number];

	return support.level == 0 ||
		   (support.tail != NO_VERTEX && numbers[support.head] == number &&
			numbers[support.tail] != number && level_after(state, support.tail) == support.level);
}

/* Reads a component's incoming edges, until one gives it a level that none can exceed. */
static void
find_support(Topological *state, uint32_t number, uint32_t bound)
{
	Support best = {0, NO_VERTEX, NO_VERTEX};

	for (Crossing arc = crossing_begin(&state->solver.condensation, number, FLOW_IN);
		 best.level < bound && crossing_next(&arc);)
		if (state->supports[arc.neighbor].level >= best.level)
			best = (Support){state->supports[arc.neighbor].level + 1, arc.outside, arc.inside};
	state->supports[number] = best;
}

/* Whether a component's level is another than readers know. If so, its row is to be published. */
static bool
note_change(Topological *state, uint32_t number)
{
	Marks *touched = &state->solver.condensation.touched;

	if (touched->all || number >= state->rows.count ||
		state->supports[number].level == state->rows.items[number].row.value)
		return false;
	marks_add(touched, number);
	return true;
}

/* Finds the levels of all components from this one on. */
static void
sweep(Topological *state, uint32_t first)
{
	const OrderItem *order = state->solver.condensation.order;

	for (uint32_t number = first; number != ORDER_HEAD; number = order[number].next)
	{
		find_support(state, number, UINT32_MAX);
		(void) note_change(state, number);
		(void) view_spend(state->solver.condensation.view, 1);
	}
}

static void
affect(Topological *state, Vertex vertex, Vertex tail)
{
	const Condensation *condensation = &state->solver.condensation;
	int64_t position = condensation_position(condensation, condensation->numbers[vertex]);

	heap_push(condensation->view->memory, &state->affected,
			  (HeapEntry){(double) position, vertex, tail});
}

static void
affect_by_edge(Topological *state, Vertex tail, Vertex head)
{
	const Condensation *condensation = &state->solver.condensation;

	if (condensation->numbers[tail] != condensation->numbers[head])
		affect(state, head, tail);
	(void) view_spend(condensation->view, 1);
}

/* To the condensed graph, all edges of a vertex that changed its component are new. */
static void
affect_by_move(Topological *state, Vertex vertex)
{
	const Condensation *condensation = &state->solver.condensation;
	Support *support = &state->supports[condensation->numbers[vertex]];
	Arcs in = condensation_arcs(condensation, FLOW_IN, vertex);
	Arcs out = condensation_arcs(condensation, FLOW_OUT, vertex);

	/* It may be left from a former use of the number, and its edge long deleted. */
	if (support->head == vertex)
		support->tail = NO_VERTEX;
	for (uint32_t i = 0; i < in.degree; i++)
		affect_by_edge(state, in.ends[i], vertex);
	for (uint32_t i = 0; i < out.degree; i++)
		affect_by_edge(state, vertex, out.ends[i]);
}

static void
affect_by_batch(Topological *state)
{
	const Condensation *condensation = &state->solver.condensation;
	View *view = condensation->view;
	const Batch *batch = &view->graph->batch;

	for (size_t i = 0; i < batch->deleted.count; i++)
	{
		const Edge *edge = &batch->deleted.items[i];
		Support *support = &state->supports[condensation->numbers[edge->to]];

		if (support->level > 0 && support->tail == edge->from && support->head == edge->to)
		{
			support->tail = NO_VERTEX;
			affect(state, edge->to, NO_VERTEX);
		}
		host_poll_at(view->host, i);
	}
	for (size_t i = 0; i < batch->inserted.count; i++)
		affect_by_edge(state, batch->inserted.items[i].from, batch->inserted.items[i].to);
	for (size_t i = 0; i < condensation->moved.list.count; i++)
	{
		affect_by_move(state, condensation->moved.list.items[i]);
		host_poll_at(view->host, i);
	}
	for (size_t i = 0; i < condensation->touched.list.count; i++)
	{
		Vertex root = condensation->components.items[condensation->touched.list.items[i]].root;

		if (root != NO_VERTEX)
			affect(state, root, NO_VERTEX);
		host_poll_at(view->host, i);
	}
}

/* Offers an edge from a settled component as its head's support. True if the level rises. */
static bool
offer(Topological *state, Vertex tail, Vertex head)
{
	Support *support = &state->supports[state->solver.condensation.numbers[head]];
	uint32_t level = level_after(state, tail);
	bool rises = level > support->level;

	if (level >= support->level)
		*support = (Support){level, tail, head};
	return rises;
}

/* Settles the first affected component. */
static void
settle(Topological *state, uint32_t number)
{
	Condensation *condensation = &state->solver.condensation;

	while (state->affected.count > 0 &&
		   condensation->numbers[state->affected.items[0].item] == number)
	{
		HeapEntry entry = heap_pop(&state->affected);

		if (entry.tag != NO_VERTEX)
			(void) offer(state, entry.tag, entry.item);
		(void) view_spend(condensation->view, 1);
	}
	if (!is_supported(state, number))
		find_support(state, number, state->supports[number].level);
	if (!note_change(state, number))
		return;
	for (Crossing arc = crossing_begin(condensation, number, FLOW_OUT); crossing_next(&arc);)
		if (offer(state, arc.inside, arc.outside) ||
			state->supports[arc.neighbor].tail == arc.inside)
			affect(state, arc.outside, NO_VERTEX);
}

static void
settle_affected(Topological *state)
{
	const Condensation *condensation = &state->solver.condensation;
	size_t many = (condensation->components.count - condensation->free_numbers.count) / SWEEP_SHARE;

	for (size_t settled = 0; state->affected.count > 0; settled++)
	{
		uint32_t number = condensation->numbers[state->affected.items[0].item];

		if (settled > many)
		{
			sweep(state, number);
			break;
		}
		settle(state, number);
	}
	VECTOR_CLEAR(condensation->view->memory, state->affected);
}

static ComponentRow
make_row(const View *view, uint32_t number)
{
	return (ComponentRow){((const Topological *) view->state)->supports[number].level, 0};
}

static void
topological_compute(View *view)
{
	if (view->state == NULL)
		view->state = memory_zeroed(view->memory, sizeof(Topological));

	Topological *state = view->state;
	Condensation *condensation = &state->solver.condensation;

	cycles_compute(&state->solver, view);
	MEMORY_COVER(view->memory, state->supports, condensation->components.capacity, 0);
	sweep(state, condensation->order[ORDER_HEAD].next);
	cycles_publish(condensation, &state->rows, make_row);
}

static bool
topological_repair(View *view)
{
	Topological *state = view->state;
	Condensation *condensation = &state->solver.condensation;

	if (!cycles_repair(&state->solver))
		return false;
	MEMORY_COVER(view->memory, state->supports, condensation->components.capacity, 0);

	/* No edge of an undirected graph joins two components, so all its levels stay 0. */
	if (view->graph->directed)
	{
		affect_by_batch(state);
		settle_affected(state);
	}
	cycles_publish(condensation, &state->rows, make_row);
	return true;
}

static bool
topological_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const ComponentRow *row = cycles_read(answer, slot);

	if (row == NULL)
		return false;
	cells[0].vertex = slot;
	cells[1].integer = row->value;
	return true;
}

const Algorithm topological_algorithm = {
	.name = "topological",
	.description = "levels in a build order, with each strong component as one vertex",
	.columns = {{"vertex", COLUMN_KEY}, {"level", COLUMN_INTEGER}},
	.column_count = 2,
	.key_columns = 1,
	.access = {[1] = ACCESS_GROUP_BOUNDS},
	.groups = &cycles_groups,
	.compute = topological_compute,
	.repair = topological_repair,
	.rebind = cycles_rebind,
	.read = topological_read,
	.check = check_topological,
};
