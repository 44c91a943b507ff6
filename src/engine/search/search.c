/*
 * Shortest paths by a search from both ends, and neighbors by a breadth-first one.
 *
 * Each end scans, in a round, all of its frontier that lies within a step of the nearest entry, as
 * in delta-stepping. That needs no sorting, and the scans of a round overlap their cache misses,
 * but a vertex may be scanned too early and then again. An end that wastes more than it gains turns
 * its frontier into a heap and goes on as Dijkstra's search, which bounds the worst case.
 */
#include "engine/search/search.h"

#include <float.h>
#include <math.h>

#include "engine/base/heap.h"
#include "engine/routing/query.h"
#include "engine/search/labels.h"

#define LOOKAHEAD 8
#define SKIPS_PER_ARC 8 /* passing over so many frontier entries costs as much as one arc */
#define FREE_WASTE 1024 /* arcs */

/* One end of a search for a path. */
typedef struct End
{
	Flow side;
	Labels labels;
	Heap frontier;
	Heap round;
	bool sorted;    /* whether the frontier is in heap order */
	double nearest; /* in the frontier; INFINITY if it is empty */

	uint64_t vertices; /* scanned */
	uint64_t arcs;     /* of those vertices */
	uint64_t waste;    /* in arcs */
	double weight;     /* of one arc of each of those vertices */
} End;

typedef struct Meeting
{
	Vertex vertex;
	double distance;
} Meeting;

/* Sums stop short of infinity, so that a path too heavy to weigh is still a path. */
static inline double
add_weights(double a, double b)
{
	return a + b < DBL_MAX ? a + b : DBL_MAX;
}

static End
end_create(LabelSpace *space, Flow side, Vertex start)
{
	End end = {.side = side, .labels = labels_create(space, side)};
	Label *label = labels_claim(&end.labels, start);

	label->distance = 0;
	label->parent = NO_VERTEX;
	VECTOR_PUSH(space->memory, end.frontier, (HeapEntry){.priority = 0, .item = start});
	return end;
}

/*
 * Appends the ends that come nearer to the frontier. Which do is a coin toss, so nothing branches.
 */
static inline void
relax_arcs(End *end, Arcs arcs, HeapEntry from)
{
	VECTOR_RESERVE(end->labels.space->memory, end->frontier, end->frontier.count + arcs.degree);

	const Span *spans = end->labels.space->graph->base.sides[end->side].spans;
	HeapEntry *next = end->frontier.items + end->frontier.count;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Label *label = labels_claim(&end->labels, arcs.ends[i]);
		double before = label->distance;
		double through = add_weights(from.priority, arcs.weights[i]);
		uint32_t nearer = through < before;

		__builtin_prefetch(spans + arcs.ends[i]);
		label->distance = through < before ? through : before;
		label->parent ^= (label->parent ^ from.item) & -nearer;
		*next = (HeapEntry){.priority = through, .item = arcs.ends[i]};
		next += nearer;
	}
	end->frontier.count = next - end->frontier.items;
}

static inline void
scan_vertex(End *end, const End *other, HeapEntry entry, Meeting *meeting)
{
	Label *label = labels_find(&end->labels, entry.item);
	double onward = labels_find(&other->labels, entry.item)->distance;

	if (entry.priority > label->distance)
		return;
	if (onward < INFINITY && add_weights(entry.priority, onward) < meeting->distance)
		*meeting = (Meeting){entry.item, add_weights(entry.priority, onward)};

	bool again = label->scanned;

	label->scanned = true;

	Arcs arcs = labels_take_arcs(&end->labels, end->side, entry.item);

	end->waste += (uint64_t) again * 2 * arcs.degree;
	end->vertices += arcs.degree > 0;
	end->arcs += arcs.degree;
	end->weight += arcs.degree > 0 ? arcs.weights[0] : 0;
	relax_arcs(end, arcs, entry);
	patch_spend(end->labels.space->graph, 1 + arcs.degree);
}

/* Moves the entries within a step of the nearest from the frontier to the round. */
static void
choose_round(End *end)
{
	LabelSpace *space = end->labels.space;
	HeapEntry *entries = end->frontier.items;
	size_t count = end->frontier.count;
	size_t taken = 0;

	/* Twice the mean weight over the mean degree: few paths of several arcs are that light. */
	double limit = end->nearest + 2 * end->weight / (double) (end->arcs + 1);

	VECTOR_RESERVE(space->memory, end->round, count);

	HeapEntry *round = end->round.items;

	for (size_t i = 0; i < count; i++)
	{
		HeapEntry entry = entries[i];

		round[taken] = entry;
		entries[i - taken] = entry;
		taken += entry.priority <= limit;
	}
	end->round.count = taken;
	end->frontier.count = count - taken;
	end->waste += count / SKIPS_PER_ARC;
	patch_spend(space->graph, count);
}

static double
least_priority(const Heap *entries)
{
	double even = INFINITY;
	double odd = entries->count % 2 ? entries->items[entries->count - 1].priority : INFINITY;

	for (size_t i = 0; i + 1 < entries->count; i += 2)
	{
		even = entries->items[i].priority < even ? entries->items[i].priority : even;
		odd = entries->items[i + 1].priority < odd ? entries->items[i + 1].priority : odd;
	}
	return even < odd ? even : odd;
}

/* Restores the heap order after entries were appended from `first` on. */
static void
sort_frontier(End *end, size_t first)
{
	for (size_t i = first; i < end->frontier.count; i++)
	{
		heap_sift_up(end->frontier.items, i, end->frontier.items[i]);
		patch_spend(end->labels.space->graph, 1);
	}
	end->sorted = true;
	end->nearest = end->frontier.count > 0 ? end->frontier.items[0].priority : INFINITY;
}

/* Scans at least the nearest entry of the frontier. */
static void
advance(End *end, const End *other, Meeting *meeting)
{
	if (end->sorted)
	{
		end->round.items[0] = heap_pop(&end->frontier);
		end->round.count = 1;
	}
	else
		choose_round(end);

	const HeapEntry *round = end->round.items;
	size_t kept = end->frontier.count;

	for (size_t i = 0; i < end->round.count + LOOKAHEAD; i++)
	{
		if (i < end->round.count)
		{
			Arcs arcs = patch_base_arcs(end->labels.space->graph, end->side, round[i].item);

			__builtin_prefetch(arcs.ends);
			__builtin_prefetch(arcs.weights);
			if (other->labels.mask == 0)
				__builtin_prefetch(&other->labels.slots[round[i].item]);
		}
		if (i >= LOOKAHEAD)
			scan_vertex(end, other, round[i - LOOKAHEAD], meeting);
	}
	patch_spend(end->labels.space->graph, end->round.count);

	if (end->sorted || end->waste > end->arcs + FREE_WASTE)
		sort_frontier(end, end->sorted ? kept : 0);
	else
		end->nearest = least_priority(&end->frontier);
}

/*
 * The two halves may cross where arcs weigh nothing, or are lost in rounding. A crossing is as good
 * a meeting, and the one nearest to the source has none before it.
 */
static Vertex
first_meeting(End *forward, const End *backward, Meeting meeting)
{
	for (Vertex vertex = meeting.vertex; vertex != NO_VERTEX;)
	{
		const Label *label = labels_find(&forward->labels, vertex);
		double onward = labels_find(&backward->labels, vertex)->distance;

		if (onward < INFINITY && add_weights(label->distance, onward) <= meeting.distance)
			meeting.vertex = vertex;
		vertex = label->parent;
		patch_spend(forward->labels.space->graph, 1);
	}
	return meeting.vertex;
}

/*
 * Appends the way from `vertex`, without it, to where the end started. Each has its arc's weight.
 */
static void
trace_back(End *end, Vertex vertex, Memory *memory, VisitVector *path)
{
	for (Vertex parent; (parent = labels_find(&end->labels, vertex)->parent) != NO_VERTEX;)
	{
		Arcs arcs = patch_arcs(end->labels.space->graph, end->side, parent);
		Visit visit = {parent, INFINITY};

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (arcs.ends[i] == vertex && arcs.weights[i] < visit.distance)
				visit.distance = arcs.weights[i];
		VECTOR_PUSH(memory, *path, visit);
		patch_spend(end->labels.space->graph, arcs.degree);
		vertex = parent;
	}
}

static VisitVector
trace_path(End *forward, End *backward, Vertex meeting, Memory *memory)
{
	VisitVector path = {0};

	VECTOR_PUSH(memory, path, (Visit){meeting, 0});
	trace_back(forward, meeting, memory, &path);
	for (size_t low = 0, high = path.count - 1; low < high; low++, high--)
	{
		Visit visit = path.items[low];

		path.items[low] = path.items[high];
		path.items[high] = visit;
	}

	/* Turned round, each vertex holds the weight of the arc after it, not before it. */
	for (size_t i = path.count - 1; i > 0; i--)
		path.items[i].distance = path.items[i - 1].distance;
	path.items[0].distance = 0;

	trace_back(backward, meeting, memory, &path);
	for (size_t i = 1; i < path.count; i++)
		path.items[i].distance += path.items[i - 1].distance;
	return path;
}

static bool
ask_index(Patch *graph, Memory *memory, Vertex source, Vertex target, VisitVector *path)
{
	EdgeVector edges;
	double distance = 0;

	if (source == target || !index_path(graph, source, target, memory, &edges))
		return false;
	if (edges.count == 0)
		return true;
	VECTOR_RESERVE(memory, *path, edges.count + 1);
	VECTOR_PUSH(memory, *path, (Visit){source, 0});
	for (size_t i = 0; i < edges.count; i++)
		path->items[path->count++] = (Visit){edges.items[i].to, distance += edges.items[i].weight};
	VECTOR_FREE(memory, edges);
	return true;
}

VisitVector
search_shortest_path(Patch *graph, Memory *memory, Vertex source, Vertex target)
{
	VisitVector path = {0};

	if (!patch_has_vertex(graph, source) || !patch_has_vertex(graph, target) ||
		ask_index(graph, memory, source, target, &path))
		return path;

	LabelSpace space = {.memory = memory_create_child(memory), .graph = graph, .ends = 2};
	End forward = end_create(&space, FLOW_OUT, source);
	End backward = end_create(&space, FLOW_IN, target);
	Meeting meeting = {NO_VERTEX, INFINITY};

	/* Any path that is yet to be found has a vertex that neither end has scanned for good. */
	while (forward.nearest < INFINITY && backward.nearest < INFINITY &&
		   add_weights(forward.nearest, backward.nearest) < meeting.distance)
	{
		if (forward.frontier.count <= backward.frontier.count)
			advance(&forward, &backward, &meeting);
		else
			advance(&backward, &forward, &meeting);
	}
	if (meeting.vertex != NO_VERTEX)
		path = trace_path(&forward, &backward, first_meeting(&forward, &backward, meeting), memory);
	memory_destroy(space.memory);
	return path;
}

static void
visit_neighbors(Labels *labels, Flow side, Visit from, Memory *memory, VisitVector *visits)
{
	Arcs arcs = labels_take_arcs(labels, side, from.vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Label *label = labels_claim(labels, arcs.ends[i]);

		if (label->distance == INFINITY)
		{
			label->distance = from.distance + 1;
			VECTOR_PUSH(memory, *visits, (Visit){arcs.ends[i], label->distance});
		}
	}
	patch_spend(labels->space->graph, 1 + arcs.degree);
}

VisitVector
search_neighbors(Patch *graph, Memory *memory, Vertex start, uint32_t hops,
				 SearchDirection direction)
{
	VisitVector visits = {0};

	if (!patch_has_vertex(graph, start))
		return visits;

	LabelSpace space = {.memory = memory_create_child(memory), .graph = graph, .ends = 1};
	Labels labels = labels_create(&space, 0);
	Visit from = {start, 0};

	if (!graph->directed)
		direction = SEARCH_OUT;
	labels_claim(&labels, start)->distance = 0;
	for (size_t next = 0; from.distance < hops; from = visits.items[next++])
	{
		if (direction != SEARCH_IN)
			visit_neighbors(&labels, FLOW_OUT, from, memory, &visits);
		if (direction != SEARCH_OUT)
			visit_neighbors(&labels, FLOW_IN, from, memory, &visits);
		if (next == visits.count)
			break;
	}
	memory_destroy(space.memory);
	return visits;
}
