/*
 * The two-way ordered search of Haeupler, Kavitha, Mathew, Sen and Tarjan, "Incremental cycle
 * detection, topological ordering, and strong component maintenance" (2012).
 *
 * One search goes forward from the edge's head and always expands its earliest component. The other
 * goes backward from the tail and expands its latest. They stop when they have passed each other in
 * the order, and what they expanded moves to that point: the tail's ancestors, then the head's
 * descendants. The side that will have done less work goes next, so a giant component or a hub is
 * seldom expanded. The other search passes it, or meets it.
 */
#include "engine/cycles/reorder.h"

/* So many boundary vertices stand for all in a guess of the work to expand a component. */
#define BOUNDARY_SAMPLES 16

void
reorder_reserve(Reorder *reorder, uint32_t capacity)
{
	for (Flow flow = FLOW_OUT; flow <= FLOW_IN; flow++)
	{
		reorder->searches[flow].flow = flow;
		marks_reserve(&reorder->searches[flow].reached, reorder->condensation->view->memory,
					  capacity + 1);
	}
}

/* A component's position, signed so that it rises along the search's way. */
static double
progress(const Condensation *condensation, const OrderSearch *search, uint32_t number)
{
	double position = (double) condensation_position(condensation, number);

	return search->flow == FLOW_OUT ? position : -position;
}

static void
reach(Condensation *condensation, OrderSearch *search, uint32_t number)
{
	if (marks_add(&search->reached, number))
		heap_push(condensation->view->memory, &search->frontier,
				  (HeapEntry){progress(condensation, search, number), number, 0});
}

static void
guess_next_work(const Condensation *condensation, OrderSearch *search)
{
	if (search->frontier.count == 0)
		return;

	VertexList boundary =
		condensation_boundary(condensation, search->frontier.items[0].item, search->flow);
	uint32_t samples = boundary.count < BOUNDARY_SAMPLES ? boundary.count : BOUNDARY_SAMPLES;
	uint64_t work = 0;

	for (uint32_t i = 0; i < samples; i++)
		work += 1 + condensation_arcs(condensation, search->flow, boundary.items[i]).degree;
	search->next_work = samples < boundary.count ? work / samples * boundary.count : work;
}

static void
begin_search(Condensation *condensation, OrderSearch *search, uint32_t start)
{
	Memory *memory = condensation->view->memory;

	marks_clear(&search->reached);
	VECTOR_CLEAR(memory, search->frontier);
	VECTOR_CLEAR(memory, search->expanded);
	VECTOR_CLEAR(memory, search->links);
	search->work = 0;
	reach(condensation, search, start);
	guess_next_work(condensation, search);
}

/* Expands the first of the frontier. What lies beyond the other search's start does not matter. */
static void
expand(Condensation *condensation, OrderSearch *search, uint32_t goal)
{
	View *view = condensation->view;
	uint64_t before = view->run.work;
	HeapEntry entry = heap_pop(&search->frontier);
	double limit = progress(condensation, search, goal);

	VECTOR_PUSH(view->memory, search->expanded, entry.item);
	for (Crossing arc = crossing_begin(condensation, entry.item, search->flow);
		 crossing_next(&arc);)
	{
		double there = progress(condensation, search, arc.neighbor);

		if (there < entry.priority || there > limit)
			continue;
		VECTOR_PUSH(view->memory, search->links, (Link){entry.item, arc.neighbor});
		reach(condensation, search, arc.neighbor);
	}
	search->work += view->run.work - before;
	guess_next_work(condensation, search);
}

/* Extends what the other search reached through this one's links, which are in order. */
static void
trace_back(Host *host, const OrderSearch *search, OrderSearch *other)
{
	for (size_t i = search->links.count; i-- > 0;)
	{
		if (marks_has(&other->reached, search->links.items[i].to))
			marks_add(&other->reached, search->links.items[i].from);
		host_poll_at(host, i);
	}
}

/* About the arcs of a component's members, which a merge reads if it moves them. */
static uint64_t
weight_of(const Condensation *condensation, uint32_t number)
{
	const Graph *graph = condensation->view->graph;
	uint64_t others = condensation_members(condensation, number).count - 1;

	return total_degree(graph, condensation->components.items[number].root) +
		   others * (1 + 2 * graph->edges / graph->vertices);
}

/* Lists the components that both the head leads to and lead to the tail, the heaviest first. */
static void
list_cycle(Reorder *reorder)
{
	const Condensation *condensation = reorder->condensation;
	View *view = condensation->view;
	OrderSearch *forward = &reorder->searches[FLOW_OUT];
	OrderSearch *backward = &reorder->searches[FLOW_IN];
	NumberVector *cycle = &reorder->cycle;
	uint64_t heaviest = 0;

	trace_back(view->host, forward, backward);
	trace_back(view->host, backward, forward);
	VECTOR_CLEAR(view->memory, *cycle);
	for (size_t i = 0; i < forward->reached.list.count; i++)
	{
		uint32_t number = forward->reached.list.items[i];

		host_poll_at(view->host, i);
		if (!marks_has(&backward->reached, number))
			continue;

		uint64_t weight = weight_of(condensation, number);

		VECTOR_PUSH(view->memory, *cycle, number);
		if (weight > heaviest)
		{
			heaviest = weight;
			cycle->items[cycle->count - 1] = cycle->items[0];
			cycle->items[0] = number;
		}
	}
}

/*
 * Where the searches passed each other: the later of the last that went forward and the next that
 * would have gone backward. With neither, it is just before the head.
 */
static uint32_t
meeting_point(const Reorder *reorder, uint32_t head)
{
	const Condensation *condensation = reorder->condensation;
	const NumberVector *expanded = &reorder->searches[FLOW_OUT].expanded;
	const Heap *frontier = &reorder->searches[FLOW_IN].frontier;
	uint32_t point = expanded->count > 0 ? expanded->items[expanded->count - 1]
										 : condensation->order[head].previous;

	if (frontier->count > 0 && condensation_position(condensation, frontier->items[0].item) >
								   condensation_position(condensation, point))
		return frontier->items[0].item;
	return point;
}

/* Takes a component out of the order, and keeps *point on one that is still in it. */
static void
lift(Condensation *condensation, uint32_t number, uint32_t *point)
{
	if (*point == number)
		*point = condensation->order[number].previous;
	order_remove(condensation->order, number);
	(void) view_spend(condensation->view, 1);
}

/* Lifts what a search expanded, but for the cycle, and appends it to the run in its old order. */
static void
lift_expanded(Reorder *reorder, Flow flow, uint32_t *point)
{
	const NumberVector *expanded = &reorder->searches[flow].expanded;

	for (size_t i = 0; i < expanded->count; i++)
	{
		uint32_t number = expanded->items[flow == FLOW_OUT ? i : expanded->count - 1 - i];

		if (marks_has(&reorder->searches[flow_reverse(flow)].reached, number))
			continue;
		lift(reorder->condensation, number, point);
		VECTOR_PUSH(reorder->condensation->view->memory, reorder->run, number);
	}
}

static void
move_to(Reorder *reorder, uint32_t point)
{
	Condensation *condensation = reorder->condensation;
	View *view = condensation->view;

	lift_expanded(reorder, FLOW_IN, &point);
	for (size_t i = 0; i < reorder->cycle.count; i++)
		lift(condensation, reorder->cycle.items[i], &point);
	if (reorder->cycle.count > 0)
		VECTOR_PUSH(view->memory, reorder->run, reorder->cycle.items[0]);
	lift_expanded(reorder, FLOW_OUT, &point);
	order_insert(view, condensation->order, point, reorder->run.items, reorder->run.count);
	VECTOR_CLEAR(view->memory, reorder->run);
}

bool
reorder_for_edge(Reorder *reorder, uint32_t tail, uint32_t head)
{
	Condensation *condensation = reorder->condensation;
	OrderSearch *forward = &reorder->searches[FLOW_OUT];
	OrderSearch *backward = &reorder->searches[FLOW_IN];

	begin_search(condensation, forward, head);
	begin_search(condensation, backward, tail);
	while (forward->frontier.count > 0 && backward->frontier.count > 0 &&
		   forward->frontier.items[0].priority < -backward->frontier.items[0].priority)
	{
		if (forward->work + forward->next_work <= backward->work + backward->next_work)
			expand(condensation, forward, tail);
		else
			expand(condensation, backward, head);
		if (!view_spend(condensation->view, 1))
			return false;
	}
	list_cycle(reorder);
	move_to(reorder, meeting_point(reorder, head));
	return true;
}
