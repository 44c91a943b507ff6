#include "engine/neighborhood/knn_search.h"

#include <math.h>
#include <string.h>

#include "engine/neighborhood/spread.h"

/* Up to this degree, or k if that is less, a search reads all of a vertex's arcs. */
#define PLAIN_DEGREE 16
#define NO_SHORTLIST UINT32_MAX
#define FILL_GRAIN 32
#define SIGHTINGS_PER_ROW 16

typedef struct Shortlist
{
	Vertex tail;
	uint32_t count;

	/* While a batch is followed. */
	bool fresh; /* it is yet to be filled for the first time */
	uint32_t vacancies;
	double floor;   /* no arc that could fill a vacancy is lighter */
	double changed; /* the lightest arc that came or went; INFINITY while there is none */
} Shortlist;

/* A cache of what a search has listed, which spares it most looks through its rows. */
typedef struct Sighting
{
	Vertex vertex;
	uint32_t stamp;
	double distance;
} Sighting;

static inline Arcs
all_arcs(const KnnGraph *thinned, Vertex tail)
{
	const Graph *graph = thinned->view->graph;

	return adjacency_arcs(thinned->inward ? &graph->in : &graph->out, tail);
}

static inline bool
needs_shortlist(const KnnGraph *thinned, Arcs arcs)
{
	return arcs.degree > PLAIN_DEGREE || arcs.degree > thinned->k;
}

static inline Arcs
shortlist_arcs(const KnnGraph *thinned, uint32_t index)
{
	size_t first = (size_t) index * thinned->k;

	return (Arcs){thinned->ends.items + first, thinned->weights.items + first,
				  thinned->shortlists.items[index].count};
}

static uint32_t
find_end(Arcs arcs, Vertex end)
{
	uint32_t place = 0;

	while (place < arcs.degree && arcs.ends[place] != end)
		place++;
	return place;
}

/* True if the arc is taken. Among equals the older stays, which keeps rows still. */
static bool
shortlist_offer(KnnGraph *thinned, uint32_t index, Vertex head, double weight)
{
	Shortlist *list = &thinned->shortlists.items[index];
	uint32_t k = thinned->k;
	Vertex *ends = thinned->ends.items + (size_t) index * k;
	double *weights = thinned->weights.items + (size_t) index * k;

	if (head == list->tail || (list->count == k && weight >= weights[k - 1]))
		return false;

	uint32_t place = find_end((Arcs){ends, weights, list->count}, head);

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
shortlist_withdraw(KnnGraph *thinned, uint32_t index, Vertex head, double weight)
{
	Shortlist *list = &thinned->shortlists.items[index];
	Vertex *ends = thinned->ends.items + (size_t) index * thinned->k;
	double *weights = thinned->weights.items + (size_t) index * thinned->k;
	uint32_t place = find_end((Arcs){ends, weights, list->count}, head);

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

/* Stops as soon as no other arc can do better, which among equal weights is at once. */
static uint64_t
shortlist_fill(KnnGraph *thinned, uint32_t index)
{
	Shortlist *list = &thinned->shortlists.items[index];
	Arcs arcs = all_arcs(thinned, list->tail);
	const double *last = &shortlist_arcs(thinned, index).weights[thinned->k - 1];
	double bound = list->count == thinned->k ? *last : INFINITY;
	uint32_t i = 0;

	for (; i < arcs.degree && list->vacancies > 0 && bound > list->floor; i++)
	{
		if (arcs.weights[i] >= bound ||
			!shortlist_offer(thinned, index, arcs.ends[i], arcs.weights[i]))
			continue;
		list->vacancies -= arcs.weights[i] <= list->floor;
		if (list->count == thinned->k)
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
	KnnGraph *thinned = context;
	uint64_t activations = 0;

	(void) thread;
	for (size_t i = first; i < end; i++)
		activations += shortlist_fill(thinned, thinned->touched.items[i]);
	return activations;
}

static bool
fill_shortlists(KnnGraph *thinned)
{
	Memory *memory = thinned->view->memory;
	size_t places = thinned->shortlists.count * thinned->k;

	VECTOR_RESERVE(memory, thinned->ends, places);
	VECTOR_RESERVE(memory, thinned->weights, places);

	bool done =
		spread_work(thinned->view, thinned->touched.count, FILL_GRAIN, fill_touched, thinned);

	VECTOR_CLEAR(memory, thinned->touched);
	return done;
}

/* It has no arcs, and perhaps no room for them, until fill_shortlists(). */
static void
open_shortlist(KnnGraph *thinned, Vertex tail)
{
	Memory *memory = thinned->view->memory;
	Shortlist list = {.tail = tail,
					  .fresh = true,
					  .vacancies = thinned->k,
					  .floor = thinned->view->graph->least_weight};
	uint32_t index = (uint32_t) thinned->shortlists.count;

	if (thinned->unused.count > 0)
		thinned->shortlists.items[index = thinned->unused.items[--thinned->unused.count]] = list;
	else
		VECTOR_PUSH(memory, thinned->shortlists, list);
	thinned->shortlist_of[tail] = index;
	VECTOR_PUSH(memory, thinned->touched, index);
}

static void
reserve_vertices(KnnGraph *thinned)
{
	uint32_t capacity = thinned->view->graph->capacity;

	if (capacity <= thinned->range)
		return;
	MEMORY_EXTEND(thinned->view->memory, thinned->shortlist_of, thinned->range, capacity, 0xff);
	thinned->range = capacity;
}

void
knn_graph_build(KnnGraph *thinned)
{
	reserve_vertices(thinned);
	thinned->shortlists.count = thinned->unused.count = 0;
	for (Vertex tail = 0; tail < thinned->view->graph->id_limit; tail++)
	{
		thinned->shortlist_of[tail] = NO_SHORTLIST;
		if (needs_shortlist(thinned, all_arcs(thinned, tail)))
			open_shortlist(thinned, tail);
	}
	fill_shortlists(thinned);
}

static void
note_change(KnnGraph *thinned, Vertex tail, Vertex head, double weight)
{
	VECTOR_PUSH(thinned->view->memory, thinned->changes, (KnnChange){tail, head, weight});
}

static void
follow_arc(KnnGraph *thinned, Vertex tail, Vertex head, double weight, bool inserted)
{
	uint32_t index = thinned->shortlist_of[tail];
	bool needed = needs_shortlist(thinned, all_arcs(thinned, tail));

	if (index == NO_SHORTLIST)
	{
		if (needed)
			open_shortlist(thinned, tail);
		else
			note_change(thinned, tail, head, weight);
		return;
	}

	Shortlist *list = &thinned->shortlists.items[index];

	if (list->fresh || (needed && !(inserted ? shortlist_offer : shortlist_withdraw)(thinned, index,
																					 head, weight)))
		return;
	if (list->changed == INFINITY)
		VECTOR_PUSH(thinned->view->memory, thinned->touched, index);
	if (weight < list->changed || !needed)
		list->changed = needed ? weight : 0;
}

static void
follow_edges(KnnGraph *thinned, const EdgeVector *edges, bool inserted)
{
	bool directed = thinned->view->graph->directed;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];

		if (!directed || !thinned->inward)
			follow_arc(thinned, edge.from, edge.to, edge.weight, inserted);
		if (!directed || thinned->inward)
			follow_arc(thinned, edge.to, edge.from, edge.weight, inserted);
		view_spend(thinned->view, 1);
	}
}

bool
knn_graph_follow(KnnGraph *thinned)
{
	const Batch *batch = &thinned->view->graph->batch;

	reserve_vertices(thinned);
	VECTOR_CLEAR(thinned->view->memory, thinned->changes);
	follow_edges(thinned, &batch->deleted, false);
	follow_edges(thinned, &batch->inserted, true);
	for (size_t i = 0; i < thinned->touched.count; i++)
	{
		uint32_t index = thinned->touched.items[i];
		const Shortlist *list = &thinned->shortlists.items[index];

		note_change(thinned, list->tail, NO_VERTEX, list->changed);
		if (!needs_shortlist(thinned, all_arcs(thinned, list->tail)))
		{
			VECTOR_PUSH(thinned->view->memory, thinned->unused, index);
			thinned->shortlist_of[list->tail] = NO_SHORTLIST;
		}
	}
	return fill_shortlists(thinned);
}

static void
begin_search(const KnnGraph *thinned, KnnSearch *search)
{
	if (search->stamp == 0 || search->stamp == UINT32_MAX)
	{
		search->shift = __builtin_clz(thinned->k * SIGHTINGS_PER_ROW - 1);
		search->stamp = 0;
		MEMORY_EXTEND(thinned->view->memory, search->sightings, 0,
					  (size_t) 1 << (32 - search->shift), 0);
	}
	search->stamp++;
}

/*
 * Dijkstra's search with the rows themselves for a queue: they stay sorted, those before `settled`
 * are final, and what falls off their end can never be among the k nearest.
 */
uint32_t
knn_search(const KnnGraph *thinned, KnnSearch *search, Vertex start, KnnRow *rows,
		   uint64_t *activations)
{
	begin_search(thinned, search);

	const KnnSearch cache = *search;
	const uint32_t k = thinned->k;
	double least_weight = thinned->view->graph->least_weight;
	double bound = NAN; /* the k-th distance; unlike INFINITY, it lets a sum that overflows in */
	KnnRow from = {0, start, NO_VERTEX};
	uint32_t count = 0;
	uint64_t examined = 1;

	for (uint32_t settled = 0; !(from.distance + least_weight >= bound); from = rows[settled++])
	{
		Arcs arcs = all_arcs(thinned, from.neighbor);
		bool sorted = needs_shortlist(thinned, arcs);

		if (sorted)
			arcs = shortlist_arcs(thinned, thinned->shortlist_of[from.neighbor]);
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex head = arcs.ends[i];
			double distance = from.distance + arcs.weights[i];

			examined++;
			if (distance >= bound && sorted)
				break;
			if (distance >= bound || head == start)
				continue;

			Sighting *sighting = &cache.sightings[(head * UINT32_C(0x9e3779b1)) >> cache.shift];
			uint32_t place = count;

			if (sighting->stamp == cache.stamp)
			{
				if (sighting->vertex == head && sighting->distance <= distance)
					continue;
				for (place = 0; place < count && rows[place].neighbor != head;)
					place++;
				if (place < count && rows[place].distance <= distance)
					continue;
			}
			*sighting = (Sighting){head, cache.stamp, distance};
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
