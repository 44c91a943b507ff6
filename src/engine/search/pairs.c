/*
 * The rows of one source or target come from Dijkstra's search over the program's values, which
 * gives them best first. One pair is searched from both ends, and the end that has cost less so far
 * takes the next step. In a hierarchy, that end runs out after a vertex's few ancestors.
 *
 * A search from the target joins edges from the right, starting with the program's unit, and the
 * source's initial value comes in last. Inside this file values are costs: those of a program that
 * keeps the maximum are negated, and INFINITY is unreached.
 */
#include "engine/search/pairs.h"

#include "engine/base/heap.h"
#include "engine/routing/query.h"
#include "engine/search/labels.h"
#include "engine/view/view.h"

/* The search from one vertex. It must not move. */
typedef struct Walk
{
	LabelSpace space;
	Labels labels;
	Flow flow;
	Vertex root; /* NO_VERTEX until it has started */

	/* The frontier. An entry that comes in order joins the queue, so counting edges sorts nothing.
	 */
	Heap queue;
	size_t head;
	Heap heap;
} Walk;

struct PairSearch
{
	Memory *memory;
	Patch *graph;
	PatchState state;
	bool is_busy; /* within a call, and so after a jump out of one */

	const IncgraphProgram *program;
	const PairRules *rules;
	Options options;
	double sign;
	double initial;
	IntMap totals; /* by vertex: the weight of its outgoing arcs, once it is known */

	/* For pairs_value(). */
	Walk ends[2];
	int64_t lead; /* the arcs scanned from the source, less those from the target */
	double best;
	Vertex last_ends[2];
	uint64_t streaks[2]; /* the calls in a row that have had that end */

	/* For pairs_next(). */
	VECTOR(Walk *) walks;
	Heap turns; /* the walks by the cost of their next row */
	double limit;
};

const PairRules pairs_by_program = {0};

static double
zero_initially(bool is_source, const double *options)
{
	(void) options;
	return is_source ? 0 : INFINITY;
}

static double
zero_edge(double weight, double out_total, const double *options)
{
	(void) weight;
	(void) out_total;
	(void) options;
	return 0;
}

static double
zero_path(double a, double b)
{
	return a + b;
}

static const IncgraphProgram reach_program = {
	.aggregate = INCGRAPH_MIN,
	.initial = zero_initially,
	.edge_value = zero_edge,
	.extend = zero_path,
};

const Algorithm reach_algorithm = {.program = &reach_program, .pairs = &pairs_by_program};

static const PairRules by_depth = {.counts_edges = true};

const Algorithm depth_algorithm = {.program = &reach_program, .pairs = &by_depth};

IndexDemand
pairs_index_demand(const Algorithm *algorithm, Strategy strategy)
{
	if (algorithm->pairs == NULL || !algorithm->pairs->adds_weights)
		return INDEX_UNWANTED;
	if (strategy == STRATEGY_AUTO)
		return INDEX_IF_GOOD;
	return strategy == STRATEGY_LAYERED ? INDEX_FORCED : INDEX_UNWANTED;
}

void
pairs_compute(View *view)
{
	(void) view;
}

bool
pairs_repair(View *view)
{
	(void) view;
	return true;
}

bool
pairs_prepare(PairSearch **search, Patch *graph, Memory *memory, const Algorithm *algorithm,
			  const Options *options)
{
	PairSearch *old = *search;

	if (old != NULL && !old->is_busy && patch_is_in_state(graph, old->state))
		return false;
	*search = NULL;
	if (old != NULL)
		memory_destroy(old->memory);

	Memory *own = memory_create_child(memory);
	PairSearch *made = memory_alloc(own, sizeof(PairSearch));

	*made = (PairSearch){.memory = own,
						 .graph = graph,
						 .state = patch_state(graph),
						 .program = algorithm->program,
						 .rules = algorithm->pairs,
						 .options = options != NULL ? *options : (Options){0},
						 .sign = pairs_prefer_greater(algorithm) ? -1 : 1,
						 .ends = {{.root = NO_VERTEX}, {.root = NO_VERTEX}}};
	made->initial = made->sign * made->program->initial(true, made->options.values);
	if (made->program->uses_out_total)
		intmap_reset(&made->totals, own, sizeof(double), 0);
	*search = made;
	return true;
}

static inline double
join(const PairSearch *search, double a, double b)
{
	return search->sign * search->program->extend(search->sign * a, search->sign * b);
}

static double
cost_of_limit(const PairSearch *search, double limit)
{
	return isnan(limit) ? INFINITY : search->sign * limit;
}

static double
out_total(PairSearch *search, Vertex tail)
{
	const double *known = intmap_find(&search->totals, tail);

	if (known != NULL)
		return *known;

	Arcs arcs = patch_arcs(search->graph, FLOW_OUT, tail);
	double total = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		total += arcs.weights[i];
	return *(double *) intmap_add(&search->totals, tail) = total;
}

/* The cost at an arc's other end. */
static inline double
cross(PairSearch *search, Flow flow, HeapEntry from, Vertex to, const double *weight)
{
	if (search->rules->counts_edges)
		return from.priority + 1;

	const IncgraphProgram *program = search->program;
	double total =
		program->uses_out_total ? out_total(search, flow == FLOW_OUT ? from.item : to) : 0;
	double edge = search->sign * program->edge_value(*weight, total, search->options.values);
	double cost =
		flow == FLOW_OUT ? join(search, from.priority, edge) : join(search, edge, from.priority);

	if (!(cost >= from.priority))
		host_fail(memory_host(search->memory), FAILURE_BAD_PROGRAM,
				  "See the rules in incgraph_program.h.",
				  "an edge of weight %g turns the value %g into %g, which is not as bad or worse",
				  *weight, search->sign * from.priority, search->sign * cost);
	return cost;
}

/* The caller has made room for the label. */
static inline void
reach(Walk *walk, Vertex vertex, double cost)
{
	Label *label = labels_claim(&walk->labels, vertex);
	Heap *queue = &walk->queue;
	HeapEntry entry = {cost, vertex, 0};

	if (cost >= label->distance)
		return;
	label->distance = cost;
	if (walk->head == queue->count)
		walk->head = queue->count = 0;
	if (queue->count == 0 || queue->items[queue->count - 1].priority <= cost)
		VECTOR_PUSH(walk->space.memory, *queue, entry);
	else
		heap_push(walk->space.memory, &walk->heap, entry);
}

static void
reach_all_by_solving(PairSearch *search, Walk *walk)
{
	Memory *scratch = memory_create_child(search->memory);
	VisitVector rows = search->rules->solve(search->graph, scratch, &search->options, walk->root);

	if (!labels_have_room(&walk->labels, rows.count))
		labels_grow(&walk->labels, rows.count);
	for (size_t i = 0; i < rows.count; i++)
	{
		reach(walk, rows.items[i].vertex, -rows.items[i].distance);
		patch_spend(search->graph, 1);
	}
	memory_destroy(scratch);
}

static void
start_walk(PairSearch *search, Walk *walk, Flow flow, Vertex root)
{
	if (walk->labels.slots != NULL)
		labels_clear(&walk->labels);
	else
	{
		walk->space = (LabelSpace){.graph = search->graph, .memory = search->memory, .ends = 1};
		walk->labels = labels_create(&walk->space, 0);
	}
	walk->flow = flow;
	walk->root = root;
	walk->head = walk->queue.count = walk->heap.count = 0;
	if (!patch_has_vertex(search->graph, root) || !(search->initial < INFINITY))
		return;
	if (search->rules->solve != NULL)
		reach_all_by_solving(search, walk);
	else
		reach(walk, root,
			  flow == FLOW_OUT ? search->initial : search->sign * search->program->unit);
}

static inline bool
next_is_queued(const Walk *walk)
{
	return walk->head < walk->queue.count &&
		   (walk->heap.count == 0 ||
			walk->queue.items[walk->head].priority <= walk->heap.items[0].priority);
}

/* The best entry of the frontier, which may be outdated. Its cost is INFINITY if there is none. */
static inline HeapEntry
peek(const Walk *walk)
{
	if (next_is_queued(walk))
		return walk->queue.items[walk->head];
	return walk->heap.count > 0 ? walk->heap.items[0] : (HeapEntry){INFINITY, NO_VERTEX, 0};
}

/* Takes that entry. False if its vertex has been reached at less cost since. */
static inline bool
pop(PairSearch *search, Walk *walk, HeapEntry *entry)
{
	*entry = next_is_queued(walk) ? walk->queue.items[walk->head++] : heap_pop(&walk->heap);
	patch_spend(search->graph, 1);
	return search->rules->counts_edges ||
		   entry->priority == labels_find(&walk->labels, entry->item)->distance;
}

/* Notes the path through a vertex that one end reaches at this cost, if the other has too. */
static inline void
meet(PairSearch *search, Flow flow, Vertex vertex, double cost)
{
	double rest = labels_find(&search->ends[!flow].labels, vertex)->distance;

	if (rest == INFINITY)
		return;

	double whole = flow == FLOW_OUT ? join(search, cost, rest) : join(search, rest, cost);

	search->best = whole < search->best ? whole : search->best;
}

/* Returns the number of arcs. */
static inline uint32_t
scan(PairSearch *search, Walk *walk, HeapEntry from, bool meets)
{
	Arcs arcs = labels_take_arcs(&walk->labels, walk->flow, from.item);
	const Span *spans = search->graph->base.sides[walk->flow].spans;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		double cost = cross(search, walk->flow, from, arcs.ends[i], &arcs.weights[i]);

		if (cost == INFINITY)
			continue;
		__builtin_prefetch(spans + arcs.ends[i]);
		reach(walk, arcs.ends[i], cost);
		if (meets)
			meet(search, walk->flow, arcs.ends[i], cost);
	}
	patch_spend(search->graph, arcs.degree);
	return arcs.degree;
}

/* Any path that is yet to be found has a vertex that neither end has scanned. */
static void
search_from_both_ends(PairSearch *search, double limit)
{
	for (;;)
	{
		HeapEntry forward = peek(&search->ends[FLOW_OUT]);
		HeapEntry backward = peek(&search->ends[FLOW_IN]);

		if (forward.priority == INFINITY || backward.priority == INFINITY)
			return;

		double least = join(search, forward.priority, backward.priority);

		if (least >= search->best || least > limit)
			return;

		int64_t lead = search->lead +
					   (int64_t) patch_degree_bound(search->graph, FLOW_OUT, forward.item) -
					   (int64_t) patch_degree_bound(search->graph, FLOW_IN, backward.item);
		Walk *walk = &search->ends[lead < 0 ? FLOW_OUT : FLOW_IN];
		HeapEntry entry;

		if (pop(search, walk, &entry))
			search->lead += (lead < 0 ? 1 : -1) * (1 + (int64_t) scan(search, walk, entry, true));
	}
}

/* An end that stays keeps its lead, so a run of pairs costs at most twice that end's whole search.
 */
static void
aim_at(PairSearch *search, Vertex source, Vertex target)
{
	Walk *forward = &search->ends[FLOW_OUT];
	Walk *backward = &search->ends[FLOW_IN];

	if (forward->root == source && backward->root == target)
		return;
	if (forward->root != source && backward->root != target)
		search->lead = 0;
	if (forward->root != source)
		start_walk(search, forward, FLOW_OUT, source);
	if (backward->root != target)
		start_walk(search, backward, FLOW_IN, target);
	search->best = INFINITY;
	if (labels_find(&forward->labels, source)->distance < INFINITY)
		meet(search, FLOW_OUT, source, search->initial);
	if (labels_find(&backward->labels, target)->distance < INFINITY)
		meet(search, FLOW_IN, target, search->sign * search->program->unit);
}

static inline double
value_within(double cost, double limit)
{
	return cost < INFINITY && cost <= limit ? cost : NAN;
}

/* If one end stays for long, its plain search is cheaper, since that goes on from pair to pair. */
static bool
ask_index(PairSearch *search, Vertex source, Vertex target, double *distance)
{
	const Vertex ends[2] = {source, target};
	uint64_t most = index_searches_per_scan(search->graph) / 2;

	for (int end = 0; end < 2; end++)
	{
		search->streaks[end] = ends[end] == search->last_ends[end] ? search->streaks[end] + 1 : 1;
		search->last_ends[end] = ends[end];
	}
	return search->streaks[FLOW_OUT] <= most && search->streaks[FLOW_IN] <= most &&
		   index_distance(search->graph, source, target, distance);
}

bool
pairs_favor_table(const PairSearch *search, const size_t counts[2])
{
	size_t fewer = counts[0] < counts[1] ? counts[0] : counts[1];

	return search->rules->adds_weights &&
		   counts[0] + counts[1] <= fewer * index_searches_per_scan(search->graph);
}

bool
pairs_table(PairSearch *search, const Vertex *const ends[2], const size_t counts[2], double limit,
			double *values)
{
	if (!index_matrix(search->graph, ends[0], counts[0], ends[1], counts[1], values))
		return false;
	for (size_t i = 0; i < counts[0] * counts[1]; i++)
		values[i] = value_within(values[i], cost_of_limit(search, limit));
	return true;
}

double
pairs_value(PairSearch *search, Vertex source, Vertex target, double limit)
{
	Walk *forward = &search->ends[FLOW_OUT];
	double distance;

	patch_spend(search->graph, 1);
	if (source == NO_VERTEX || target == NO_VERTEX)
		return NAN;
	limit = cost_of_limit(search, limit);
	if (search->rules->adds_weights && ask_index(search, source, target, &distance))
		return value_within(distance, limit);
	search->is_busy = true;
	if (search->rules->solve == NULL)
	{
		aim_at(search, source, target);
		search_from_both_ends(search, limit);
	}
	else
	{
		if (forward->root != source)
			start_walk(search, forward, FLOW_OUT, source);
		search->best = labels_find(&forward->labels, target)->distance;
	}
	search->is_busy = false;
	return search->sign * value_within(search->best, limit);
}

static inline double
cost_of_row(const PairSearch *search, const Walk *walk, double cost)
{
	return walk->flow == FLOW_IN && cost < INFINITY ? join(search, search->initial, cost) : cost;
}

/* Puts the walk in line for its next row, if it has one within the limit. */
static inline void
line_up(PairSearch *search, uint32_t number)
{
	const Walk *walk = search->walks.items[number];
	double cost = cost_of_row(search, walk, peek(walk).priority);

	if (cost < INFINITY && cost <= search->limit)
		heap_push(search->memory, &search->turns, (HeapEntry){cost, number, 0});
}

void
pairs_begin(PairSearch *search, Flow flow, const Vertex *roots, size_t count, double limit)
{
	search->is_busy = true;
	search->limit = cost_of_limit(search, limit);
	search->turns.count = 0;
	for (uint32_t i = 0; i < count; i++)
	{
		if (i == search->walks.count)
			VECTOR_PUSH(search->memory, search->walks, memory_zeroed(search->memory, sizeof(Walk)));
		start_walk(search, search->walks.items[i], flow, roots[i]);
		line_up(search, i);
		patch_spend(search->graph, 1);
	}
	search->is_busy = false;
}

bool
pairs_next(PairSearch *search, Pair *pair)
{
	const PairRules *rules = search->rules;
	bool found = false;

	search->is_busy = true;
	while (!found && search->turns.count > 0)
	{
		HeapEntry turn = heap_pop(&search->turns);
		Walk *walk = search->walks.items[turn.item];
		HeapEntry entry;

		found = pop(search, walk, &entry);
		if (found && rules->solve == NULL && turn.priority + rules->counts_edges <= search->limit)
			scan(search, walk, entry, false);
		line_up(search, turn.item);
		pair->ends[walk->flow] = walk->root;
		pair->ends[!walk->flow] = entry.item;
		pair->value = search->sign * turn.priority;
	}
	search->is_busy = false;
	return found;
}
