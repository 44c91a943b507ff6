#include "engine/neighborhood/knn_search.h"

#include <math.h>
#include <string.h>

#include "engine/neighborhood/spread.h"

/* Up to this degree, or k if that is less, a search reads all of a vertex's arcs. */
#define PLAIN_DEGREE 16
#define NO_SHORTLIST UINT32_MAX
#define WORK_PER_FILL 64
#define SEEN_SLOTS_PER_ROW 16

typedef struct Shortlist
{
	Vertex tail;
	uint32_t count;

	/* While a batch is followed. */
	bool fresh;         /* it is yet to be filled for the first time */
	uint32_t vacancies; /* listed arcs that went, and may have a replacement among the rest */
	double floor;       /* no arc that could fill a vacancy is lighter */
	double changed;     /* the lightest arc that came or went; INFINITY while there is none */
} Shortlist;

/*
 * An entry of a direct-mapped cache of the vertices that the current search has put in its rows. It
 * spares most scans of the rows for a duplicate. `stamp` tells the searches apart.
 */
typedef struct SeenVertex
{
	Vertex vertex;
	uint32_t stamp;
	double distance;
} SeenVertex;

static inline Arcs
all_arcs(const KnnGraph *pruned, Vertex tail)
{
	const Graph *graph = pruned->view->graph;

	return adjacency_arcs(pruned->inward ? &graph->in : &graph->out, tail);
}

static inline bool
needs_shortlist(const KnnGraph *pruned, Arcs arcs)
{
	return arcs.degree > PLAIN_DEGREE || arcs.degree > pruned->k;
}

static inline Arcs
shortlist_arcs(const KnnGraph *pruned, uint32_t index)
{
	size_t first = (size_t) index * pruned->k;

	return (Arcs){pruned->ends.items + first, pruned->weights.items + first,
				  pruned->shortlists.items[index].count};
}

/*
 * True if the arc is taken. On a tie the listed arc stays, so that rows do not change needlessly.
 */
static bool
shortlist_offer(KnnGraph *pruned, uint32_t index, Vertex head, double weight)
{
	Shortlist *list = &pruned->shortlists.items[index];
	uint32_t k = pruned->k;
	Vertex *ends = pruned->ends.items + (size_t) index * k;
	double *weights = pruned->weights.items + (size_t) index * k;

	if (head == list->tail || (list->count == k && weight >= weights[k - 1]))
		return false;

	uint32_t place = position_of(ends, list->count, head);

	if (place < list->count && weights[place] <= weight)
		return false;
	if (place == k)
		place--;
	else if (place == list->count)
		list->count++;
	for (; place > 0 && weights[place - 1] > weight; place--)
	{
		ends[place] = ends[place - 1];
		weights[place] = weights[place - 1];
	}
	ends[place] = head;
	weights[place] = weight;
	return true;
}

/* True if the arc was listed. */
static bool
shortlist_withdraw(KnnGraph *pruned, uint32_t index, Vertex head, double weight)
{
	Shortlist *list = &pruned->shortlists.items[index];
	Vertex *ends = pruned->ends.items + (size_t) index * pruned->k;
	double *weights = pruned->weights.items + (size_t) index * pruned->k;
	uint32_t place = position_of(ends, list->count, head);

	if (place == list->count || weights[place] != weight)
		return false;
	for (list->count--; place < list->count; place++)
	{
		ends[place] = ends[place + 1];
		weights[place] = weights[place + 1];
	}
	if (list->vacancies++ == 0 || weight < list->floor)
		list->floor = weight;
	return true;
}

/*
 * Fills the vacancies from the tail's arcs, and returns how many it read. It stops as soon as no
 * other arc can be lighter, which is at once if all weights are equal.
 */
static uint64_t
shortlist_fill(KnnGraph *pruned, uint32_t index)
{
	Shortlist *list = &pruned->shortlists.items[index];
	Arcs arcs = all_arcs(pruned, list->tail);
	const double *last = &shortlist_arcs(pruned, index).weights[pruned->k - 1];
	double bound = list->count == pruned->k ? *last : INFINITY;
	uint32_t i = 0;

	for (; i < arcs.degree && list->vacancies > 0 && bound > list->floor; i++)
	{
		if (arcs.weights[i] >= bound ||
			!shortlist_offer(pruned, index, arcs.ends[i], arcs.weights[i]))
			continue;
		list->vacancies -= arcs.weights[i] <= list->floor;
		if (list->count == pruned->k)
			bound = *last;
	}
	list->fresh = false;
	list->vacancies = 0;
	list->changed = INFINITY;
	return i;
}

static uint64_t
fill_touched(void *context, size_t first, size_t end, int thread)
{
	KnnGraph *pruned = context;
	uint64_t activations = 0;

	(void) thread;
	for (size_t i = first; i < end; i++)
		activations += shortlist_fill(pruned, pruned->touched.items[i]);
	return activations;
}

static bool
fill_shortlists(KnnGraph *pruned)
{
	Memory *memory = pruned->view->memory;
	size_t places = pruned->shortlists.count * pruned->k;

	VECTOR_RESERVE(memory, pruned->ends, places);
	VECTOR_RESERVE(memory, pruned->weights, places);

	bool done =
		spread_work(pruned->view, pruned->touched.count, WORK_PER_FILL, fill_touched, pruned);

	VECTOR_CLEAR(memory, pruned->touched);
	return done;
}

/* The new shortlist has no arcs, and perhaps no room for them, until fill_shortlists(). */
static void
open_shortlist(KnnGraph *pruned, Vertex tail)
{
	Memory *memory = pruned->view->memory;
	Shortlist list = {.tail = tail,
					  .fresh = true,
					  .vacancies = pruned->k,
					  .floor = pruned->view->graph->least_weight};
	uint32_t index = (uint32_t) pruned->shortlists.count;

	if (pruned->unused.count > 0)
		pruned->shortlists.items[index = pruned->unused.items[--pruned->unused.count]] = list;
	else
		VECTOR_PUSH(memory, pruned->shortlists, list);
	pruned->shortlist_of[tail] = index;
	VECTOR_PUSH(memory, pruned->touched, index);
}

void
knn_graph_build(KnnGraph *pruned)
{
	MEMORY_COVER(pruned->view->memory, pruned->shortlist_of, pruned->view->graph->capacity, 0xff);
	pruned->shortlists.count = pruned->unused.count = 0;
	for (Vertex tail = 0; tail < pruned->view->graph->id_limit; tail++)
	{
		pruned->shortlist_of[tail] = NO_SHORTLIST;
		if (needs_shortlist(pruned, all_arcs(pruned, tail)))
			open_shortlist(pruned, tail);
	}
	fill_shortlists(pruned);
}

/*
 * Without a shortlist, the arc is itself a change of the pruned graph. With one, it matters only if
 * it enters or leaves the list, and knn_graph_follow() reports one change for the whole list.
 */
static void
follow_arc(KnnGraph *pruned, Vertex tail, Vertex head, double weight, bool inserted)
{
	uint32_t index = pruned->shortlist_of[tail];
	bool needed = needs_shortlist(pruned, all_arcs(pruned, tail));

	if (index == NO_SHORTLIST)
	{
		if (needed)
			open_shortlist(pruned, tail);
		else
			VECTOR_PUSH(pruned->view->memory, pruned->changes, (KnnChange){tail, head, weight});
		return;
	}

	Shortlist *list = &pruned->shortlists.items[index];

	if (list->fresh ||
		(needed && !(inserted ? shortlist_offer : shortlist_withdraw)(pruned, index, head, weight)))
		return;
	if (list->changed == INFINITY)
		VECTOR_PUSH(pruned->view->memory, pruned->touched, index);
	if (weight < list->changed || !needed)
		list->changed = needed ? weight : 0;
}

static void
follow_edges(KnnGraph *pruned, const EdgeVector *edges, bool inserted)
{
	bool directed = pruned->view->graph->directed;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];

		if (!directed || !pruned->inward)
			follow_arc(pruned, edge.from, edge.to, edge.weight, inserted);
		if (!directed || pruned->inward)
			follow_arc(pruned, edge.to, edge.from, edge.weight, inserted);
		view_spend(pruned->view, 1);
	}
}

bool
knn_graph_follow(KnnGraph *pruned)
{
	const Batch *batch = &pruned->view->graph->batch;

	MEMORY_COVER(pruned->view->memory, pruned->shortlist_of, pruned->view->graph->capacity, 0xff);
	VECTOR_CLEAR(pruned->view->memory, pruned->changes);
	follow_edges(pruned, &batch->deleted, false);
	follow_edges(pruned, &batch->inserted, true);
	for (size_t i = 0; i < pruned->touched.count; i++)
	{
		uint32_t index = pruned->touched.items[i];
		const Shortlist *list = &pruned->shortlists.items[index];

		VECTOR_PUSH(pruned->view->memory, pruned->changes,
					(KnnChange){list->tail, NO_VERTEX, list->changed});
		if (!needs_shortlist(pruned, all_arcs(pruned, list->tail)))
		{
			VECTOR_PUSH(pruned->view->memory, pruned->unused, index);
			pruned->shortlist_of[list->tail] = NO_SHORTLIST;
		}
	}
	return fill_shortlists(pruned);
}

static void
begin_search(const KnnGraph *pruned, KnnSearch *search)
{
	if (search->stamp == 0 || search->stamp == UINT32_MAX)
	{
		search->shift = __builtin_clz(pruned->k * SEEN_SLOTS_PER_ROW - 1);
		search->stamp = 0;
		MEMORY_EXTEND(pruned->view->memory, search->seen, 0, (size_t) 1 << (32 - search->shift), 0);
	}
	search->stamp++;
}

/*
 * Dijkstra's search, with the rows themselves as its queue. They stay sorted, those before
 * `settled` are final, and a vertex that falls off their end at that distance is not among the k
 * nearest.
 */
uint32_t
knn_search(const KnnGraph *pruned, KnnSearch *search, Vertex start, KnnRow *rows,
		   uint64_t *activations)
{
	begin_search(pruned, search);

	const KnnSearch cache = *search;
	const uint32_t k = pruned->k;
	double least_weight = pruned->view->graph->least_weight;
	double bound = NAN; /* the k-th distance. INFINITY would keep out sums that overflow. */
	KnnRow from = {0, start, NO_VERTEX};
	uint32_t count = 0;
	uint64_t examined = 1;

	for (uint32_t settled = 0; !(from.distance + least_weight >= bound); from = rows[settled++])
	{
		Arcs arcs = all_arcs(pruned, from.neighbor);
		bool sorted = needs_shortlist(pruned, arcs);

		if (sorted)
			arcs = shortlist_arcs(pruned, pruned->shortlist_of[from.neighbor]);
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex head = arcs.ends[i];
			double distance = from.distance + arcs.weights[i];

			examined++;
			if (distance >= bound && sorted)
				break;
			if (distance >= bound || head == start)
				continue;

			SeenVertex *seen = &cache.seen[(head * UINT32_C(0x9e3779b1)) >> cache.shift];
			uint32_t place = count;

			if (seen->stamp == cache.stamp)
			{
				if (seen->vertex == head && seen->distance <= distance)
					continue;
				for (place = 0; place < count && rows[place].neighbor != head;)
					place++;
				if (place < count && rows[place].distance <= distance)
					continue;
			}
			*seen = (SeenVertex){head, cache.stamp, distance};
			if (place == k)
				place--;
			else if (place == count)
				count++;
			for (; place > settled && rows[place - 1].distance > distance; place--)
				rows[place] = rows[place - 1];
			rows[place] = (KnnRow){distance, head, settled == 0 ? head : from.via};
			if (count == k)
				bound = rows[k - 1].distance;
		}
		if (settled == count)
			break;
	}
	if (count < k)
		memset(rows + count, 0xff, (k - count) * sizeof(KnnRow));
	*activations += examined;
	return count;
}
