/*
 * A job is a sequence of searches. It is written as a state machine, so that a worker can stop
 * between any two steps and go on later. That lets the threads return to the host, for cancellation
 * and the budget, in the middle of a hard search.
 */
#include "engine/neighborhood/clique_jobs.h"

#include <stdlib.h>
#include <string.h>

#include "engine/neighborhood/clique_search.h"
#include "engine/neighborhood/spread.h"

#define CLAIM_WORKER_SHIFT 38
#define CLAIM_PLACE_MASK (((uint64_t) 1 << CLAIM_WORKER_SHIFT) - 1)

/*
 * A worker looks at the budget and max_steps after so much work. The main thread does the first
 * such stretch alone, and the other threads are woken only if jobs remain.
 */
#define WORK_PER_REPORT PARALLEL_WORK

/*
 * max_steps is to limit how hard a graph is and not how large, so each search has some free work:
 * this many times the square of its candidates, but no more than max_steps units of work, which is
 * a small part of the limit.
 */
#define FREE_WORK_FACTOR 4

/* A worker takes a chunk of jobs at a time: at most so many, and at most this part of the rest. */
#define MOST_JOBS_PER_CHUNK 64
#define LEAST_CHUNKS_LEFT 512

typedef enum JobStage
{
	STAGE_IDLE,
	STAGE_VERTEX,  /* one search among a vertex's neighbors */
	STAGE_HUB,     /* one for each neighbor, among their common neighbors of higher degree */
	STAGE_PAIR,    /* one among a pair's common neighbors */
	STAGE_TARGETS, /* then one for each of those whose claim may yet rise */
} JobStage;

typedef struct CliqueWorker
{
	CliqueJobs *jobs;
	int number;
	Neighborhood scratch;
	uint64_t activations; /* besides search.work */
	VertexVector found;   /* the members of this worker's claims, one after another */

	size_t next_job;
	size_t end_job;
	JobStage stage;
	Vertex base[3]; /* what the search extends: all its candidates are neighbors of these */
	uint32_t base_size;
	uint32_t cursor; /* in a hub's neighbors, or in `targets` */

	VECTOR(uint64_t) targets; /* claimed size << 32 | place, sorted */

	VertexVector candidates; /* by place in the matrix */
	PlaceVector ceilings;    /* by place: bounds the cliques that hold it and the pair */
	PlaceVector links;
	BitMatrix matrix;
	WordVector set;
	CliqueSearch search;
	uint64_t free_until; /* search.work up to here does not count against max_steps */
	THREAD_PADDING;
} CliqueWorker;

/* A list of jobs on its way through the workers. */
typedef struct JobList
{
	CliqueJobs *jobs;
	const Vertex *vertices;
	const Pair *pairs; /* if there are no vertices */
	size_t count;
	uint64_t allowance;
	_Atomic size_t next;
	_Atomic uint64_t spent;
} JobList;

static CliqueWorker *
worker_of(CliqueJobs *jobs, int number)
{
	Memory *memory = jobs->view->memory;

	if (jobs->workers[number] == NULL)
	{
		jobs->workers[number] = memory_alloc(memory, sizeof(CliqueWorker));
		*jobs->workers[number] =
			(CliqueWorker){.jobs = jobs, .number = number, .search.memory = memory};
	}
	neighborhood_reserve(&jobs->workers[number]->scratch, jobs->view);
	return jobs->workers[number];
}

Neighborhood *
clique_jobs_scratch(CliqueJobs *jobs, int thread)
{
	return &worker_of(jobs, thread)->scratch;
}

static inline uint32_t
size_of(const CliqueWorker *worker, Vertex vertex)
{
	return clique_claimed_size(&worker->jobs->bounds[vertex]);
}

static inline uint32_t
ceiling_of(const CliqueWorker *worker, Vertex vertex)
{
	return clique_ceiling(&worker->jobs->bounds[vertex]);
}

static inline uint32_t
lesser(uint32_t a, uint32_t b)
{
	return a < b ? a : b;
}

/*
 * Lists the places of the candidates that are neighbors of the one in this place. Each pair is
 * listed from one end only: the earlier place, or with a forward graph the end that has the arc.
 */
static uint32_t
list_links(CliqueWorker *worker, uint32_t place)
{
	const ForwardGraph *forward = worker->jobs->forward;
	const SimpleGraph *simple = worker->jobs->view->graph->simple;
	const VertexVector *candidates = &worker->candidates;
	const uint32_t *labels = worker->scratch.labels;
	Vertex vertex = candidates->items[place];
	Span span = forward != NULL ? forward->spans[vertex] : simple->links.spans[vertex];
	const Vertex *ends = (forward != NULL ? forward->ends : simple->links.ends) + span.start;
	uint32_t first = forward != NULL ? 0 : place + 1;
	uint32_t *links = worker->links.items;
	uint32_t count = 0;

	if (span.degree / SCANS_PER_PROBE >= candidates->count - first)
	{
		for (uint32_t other = first; other < candidates->count; other++)
			if (other != place && simple_adjacent(simple, vertex, candidates->items[other]))
				links[count++] = other;
		worker->activations += candidates->count - first;
		return count;
	}
	for (uint32_t i = 0; i < span.degree; i++)
	{
		uint32_t label = labels[ends[i]];

		links[count] = label - 1;
		count += label > first;
	}
	worker->activations += span.degree;
	return count;
}

/* Builds the candidates' matrix, and makes `set` all of them. */
static void
load_matrix(CliqueWorker *worker)
{
	Memory *memory = worker->search.memory;
	const VertexVector *candidates = &worker->candidates;
	BitMatrix *matrix = &worker->matrix;

	bit_matrix_reset(matrix, memory, (uint32_t) candidates->count);
	VECTOR_RESERVE(memory, worker->links, candidates->count + 1);
	VECTOR_RESERVE(memory, worker->set, matrix->words);
	for (uint32_t place = 0; place < matrix->size; place++)
		worker->scratch.labels[candidates->items[place]] = place + 1;
	for (uint32_t place = 0; place < matrix->size; place++)
		bit_matrix_link(matrix, place, worker->links.items, list_links(worker, place));
	for (uint32_t place = 0; place < matrix->size; place++)
		worker->scratch.labels[candidates->items[place]] = 0;
	bits_fill(worker->set.items, matrix->size);
}

/*
 * Searches `set` for a clique that, with the base, is larger than `size`; `ceiling` ends the
 * search.
 */
static void
begin_search(CliqueWorker *worker, uint32_t size, uint32_t ceiling)
{
	CliqueSearch *search = &worker->search;
	uint64_t free_work = (uint64_t) FREE_WORK_FACTOR * worker->matrix.size * worker->matrix.size;
	uint64_t most = worker->jobs->max_steps;

	clique_search_begin(search, &worker->matrix, worker->set.items, size - worker->base_size,
						ceiling - worker->base_size);
	worker->free_until = search->work + (free_work < most ? free_work : most);
}

/* Claims the base, with the search's best, for each member whose claim is smaller. */
static void
claim_best(CliqueWorker *worker)
{
	VertexVector *found = &worker->found;
	PlaceVector *best = &worker->search.best;
	size_t size = worker->base_size + best->count;
	uint64_t least = (uint64_t) size << CLAIM_SIZE_SHIFT;
	uint64_t claim = least | (uint64_t) worker->number << CLAIM_WORKER_SHIFT | (found->count + 1);
	bool used = false;

	VECTOR_RESERVE(worker->search.memory, *found, found->count + size);

	Vertex *members = found->items + found->count;

	for (size_t i = 0; i < size; i++)
	{
		members[i] = i < best->count ? worker->candidates.items[best->items[i]]
									 : worker->base[i - best->count];

		_Atomic uint64_t *held = &worker->jobs->bounds[members[i]].claim;
		uint64_t old = atomic_load_explicit(held, memory_order_relaxed);

		while (old < least && !atomic_compare_exchange_weak_explicit(
								  held, &old, claim, memory_order_relaxed, memory_order_relaxed))
			;
		used |= old < least;
	}
	found->count += used ? size : 0;
	best->count = 0;
}

/* The candidates become the first `most` of these vertices whose ceiling is above `size`. */
static void
choose_candidates(CliqueWorker *worker, const Vertex *vertices, size_t count, uint32_t size,
				  size_t most)
{
	VertexVector *candidates = &worker->candidates;
	size_t chosen = 0;
	size_t i = 0;

	VECTOR_RESERVE(worker->search.memory, *candidates, count < most ? count : most);
	for (; i < count && chosen < most; i++)
	{
		candidates->items[chosen] = vertices[i];
		chosen += ceiling_of(worker, vertices[i]) > size;
	}
	candidates->count = chosen;
	worker->activations += i;
}

static void
start_vertex(CliqueWorker *worker, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(&worker->jobs->view->graph->simple->links, vertex);
	uint32_t size = size_of(worker, vertex);
	uint32_t ceiling = ceiling_of(worker, vertex);

	if (size >= ceiling)
		return;
	worker->base[0] = vertex;
	worker->base_size = 1;
	worker->cursor = 0;
	choose_candidates(worker, arcs.ends, arcs.degree, size, CLIQUE_MATRIX_LIMIT + 1);
	worker->stage = worker->candidates.count > CLIQUE_MATRIX_LIMIT ? STAGE_HUB : STAGE_VERTEX;
	if (worker->stage == STAGE_VERTEX && worker->candidates.count >= size)
	{
		load_matrix(worker);
		begin_search(worker, size, ceiling);
	}
}

static void
end_vertex(CliqueWorker *worker)
{
	Vertex vertex = worker->base[0];

	atomic_store_explicit(&worker->jobs->bounds[vertex].ceiling, size_of(worker, vertex),
						  memory_order_relaxed);
	worker->stage = STAGE_IDLE;
}

/*
 * Searches for the cliques in which the hub's next neighbor is the other member of least degree.
 * Only neighbors of higher degree are candidates, so a matrix has at most sqrt(2 * pairs) rows.
 */
static void
advance_hub(CliqueWorker *worker)
{
	const View *view = worker->jobs->view;
	const SimpleGraph *simple = view->graph->simple;
	Vertex hub = worker->base[0];
	Arcs arcs = adjacency_arcs(&simple->links, hub);
	uint32_t size = size_of(worker, hub);

	if (worker->cursor == arcs.degree || size >= ceiling_of(worker, hub))
	{
		end_vertex(worker);
		return;
	}

	Vertex pivot = arcs.ends[worker->cursor++];
	uint32_t ceiling = lesser(ceiling_of(worker, hub), ceiling_of(worker, pivot));
	VertexVector *common = &worker->scratch.common;
	size_t later = 0;

	if (ceiling <= size)
		return;
	worker->base[1] = pivot;
	worker->base_size = 2;
	if (size < 2)
	{
		claim_best(worker);
		size = 2;
	}
	worker->activations += neighborhood_common(&worker->scratch, view, hub, pivot);
	for (size_t i = 0; i < common->count; i++)
		if (neighborhood_precedes(simple, pivot, common->items[i]))
			common->items[later++] = common->items[i];
	choose_candidates(worker, common->items, later, size, SIZE_MAX);
	if (worker->candidates.count + 2 > size)
	{
		load_matrix(worker);
		begin_search(worker, size, ceiling);
	}
}

/* The smallest claim among these that is still below its ceiling, if that is less than `least`. */
static uint32_t
least_open_size(const CliqueWorker *worker, const Vertex *vertices, size_t count, uint32_t least)
{
	for (size_t i = 0; i < count; i++)
	{
		uint32_t size = size_of(worker, vertices[i]);

		if (size < least && size < ceiling_of(worker, vertices[i]))
			least = size;
	}
	return least;
}

static void
start_pair(CliqueWorker *worker, Pair pair)
{
	const VertexVector *common = &worker->scratch.common;

	worker->base[0] = pair.low;
	worker->base[1] = pair.high;
	worker->base_size = 2;
	if (size_of(worker, pair.low) < 2 || size_of(worker, pair.high) < 2)
		claim_best(worker);
	worker->activations +=
		neighborhood_common(&worker->scratch, worker->jobs->view, pair.low, pair.high);

	uint32_t ceiling = lesser(lesser(ceiling_of(worker, pair.low), ceiling_of(worker, pair.high)),
							  (uint32_t) common->count + 2);
	uint32_t least = least_open_size(
		worker, worker->base, 2, least_open_size(worker, common->items, common->count, ceiling));

	/* A common neighbor that claims less than 2 is new. It too can gain only a triangle or more. */
	least = least < 2 ? 2 : least;
	if (least >= ceiling)
		return;
	choose_candidates(worker, common->items, common->count, least, SIZE_MAX);
	load_matrix(worker);
	begin_search(worker, least, ceiling);
	worker->stage = STAGE_PAIR;
}

static int
compare_ranks(const void *a, const void *b)
{
	uint64_t left = *(const uint64_t *) a;
	uint64_t right = *(const uint64_t *) b;

	return (left > right) - (left < right);
}

void
sort_ranks(uint64_t *ranks, size_t count)
{
	if (count > 1)
		qsort(ranks, count, sizeof(uint64_t), compare_ranks);
}

/*
 * The pair's own search has found the largest clique with the pair. The targets are the common
 * neighbors whose claim is below that size, and may yet rise.
 */
static void
list_targets(CliqueWorker *worker)
{
	Memory *memory = worker->search.memory;
	uint32_t pair_ceiling = worker->search.floor + 2;

	worker->targets.count = worker->cursor = 0;
	VECTOR_RESERVE(memory, worker->ceilings, worker->candidates.count);
	for (uint32_t place = 0; place < worker->candidates.count; place++)
	{
		Vertex vertex = worker->candidates.items[place];
		uint64_t size = size_of(worker, vertex);

		worker->ceilings.items[place] = lesser(ceiling_of(worker, vertex), pair_ceiling);
		if (size < worker->ceilings.items[place])
			VECTOR_PUSH(memory, worker->targets, size << 32 | place);
	}
	sort_ranks(worker->targets.items, worker->targets.count);
	worker->stage = STAGE_TARGETS;
}

/*
 * Searches for the largest clique with the pair and the next target. Targets go by rising claim, so
 * one that gains nothing can be left out of all later searches.
 */
static void
advance_targets(CliqueWorker *worker)
{
	uint32_t *ceilings = worker->ceilings.items;

	if (worker->cursor > 0)
		ceilings[(uint32_t) worker->targets.items[worker->cursor - 1]] =
			size_of(worker, worker->base[2]);
	if (worker->cursor == worker->targets.count)
	{
		worker->stage = STAGE_IDLE;
		return;
	}

	uint32_t target = (uint32_t) worker->targets.items[worker->cursor++];

	worker->base[2] = worker->candidates.items[target];
	worker->base_size = 3;
	if (size_of(worker, worker->base[2]) < 3)
		claim_best(worker);

	uint32_t size = size_of(worker, worker->base[2]);

	if (size >= ceilings[target])
		return;
	memcpy(worker->set.items, bit_matrix_row(&worker->matrix, target),
		   worker->matrix.words * sizeof(Word));
	for (uint32_t place = 0; place < worker->matrix.size; place++)
		worker->set.items[place / 64] &= ~((Word) (ceilings[place] <= size) << (place % 64));
	worker->activations += worker->matrix.size;
	begin_search(worker, size, ceilings[target]);
}

/* False if no job is left. Chunks shrink toward the end of the list, where the hard jobs are. */
static bool
start_job(CliqueWorker *worker, JobList *list)
{
	if (worker->next_job == worker->end_job)
	{
		size_t first = atomic_load_explicit(&list->next, memory_order_relaxed);
		size_t chunk;

		do
		{
			if (first == list->count)
				return false;
			chunk = (list->count - first) / LEAST_CHUNKS_LEFT + 1;
			chunk = chunk < MOST_JOBS_PER_CHUNK ? chunk : MOST_JOBS_PER_CHUNK;
		} while (!atomic_compare_exchange_weak(&list->next, &first, first + chunk));
		worker->next_job = first;
		worker->end_job = first + chunk;
	}
	if (list->vertices != NULL)
		start_vertex(worker, list->vertices[worker->next_job++]);
	else if (list->pairs != NULL)
		start_pair(worker, list->pairs[worker->next_job++]);
	return true;
}

static void
continue_search(CliqueWorker *worker)
{
	CliqueSearch *search = &worker->search;

	clique_search_continue(search, WORK_PER_REPORT);
	if (search->work <= worker->free_until)
		return;
	atomic_fetch_add_explicit(&worker->jobs->excess_work, search->work - worker->free_until,
							  memory_order_relaxed);
	worker->free_until = search->work;
}

/* False if there is nothing left to do. */
static bool
advance(CliqueWorker *worker, JobList *list)
{
	worker->activations++;
	if (worker->search.running)
		continue_search(worker);
	else if (worker->search.best.count > 0)
		claim_best(worker);
	else if (worker->stage == STAGE_VERTEX)
		end_vertex(worker);
	else if (worker->stage == STAGE_HUB)
		advance_hub(worker);
	else if (worker->stage == STAGE_PAIR)
		list_targets(worker);
	else if (worker->stage == STAGE_TARGETS)
		advance_targets(worker);
	else
		return start_job(worker, list);
	return true;
}

static bool
work_until_report(CliqueWorker *worker, JobList *list)
{
	uint64_t start = worker->activations + worker->search.work;
	uint64_t done = 0;
	bool more = true;

	while (more && done < WORK_PER_REPORT)
	{
		more = advance(worker, list);
		done = worker->activations + worker->search.work - start;
	}
	atomic_fetch_add_explicit(&list->spent, done, memory_order_relaxed);
	return more;
}

static CliqueOutcome
outcome_so_far(JobList *list)
{
	if (atomic_load(&list->jobs->excess_work) / CLIQUE_WORK_PER_STEP > list->jobs->max_steps)
		return CLIQUES_TOO_MANY_STEPS;
	return atomic_load(&list->spent) > list->allowance ? CLIQUES_OVER_BUDGET : CLIQUES_DONE;
}

/*
 * The loop's items are workers and not threads, so a paused job goes on even if there are fewer
 * threads this time.
 */
static void
work_a_slice(void *context, size_t first, size_t end, int thread)
{
	JobList *list = context;
	CliqueWorker *worker = worker_of(list->jobs, (int) first);

	(void) end;
	(void) thread;
	while (work_until_report(worker, list) && outcome_so_far(list) == CLIQUES_DONE &&
		   !parallel_should_pause())
		host_poll(list->jobs->view->host);
}

static bool
any_busy(const CliqueJobs *jobs)
{
	for (int i = 0; i < jobs->view->host->threads; i++)
	{
		const CliqueWorker *worker = jobs->workers[i];

		if (worker != NULL && (worker->stage != STAGE_IDLE || worker->next_job < worker->end_job))
			return true;
	}
	return false;
}

static CliqueOutcome
run_jobs(JobList *list)
{
	View *view = list->jobs->view;

	if (!view_spend(view, 0))
		return CLIQUES_OVER_BUDGET;
	list->allowance = view->run.budget - view->run.work;
	work_until_report(worker_of(list->jobs, 0), list);
	while (outcome_so_far(list) == CLIQUES_DONE &&
		   (atomic_load(&list->next) < list->count || any_busy(list->jobs)))
		parallel_for(view->host, (size_t) view->host->threads, 1, work_a_slice, list);
	view_spend(view, atomic_load(&list->spent));
	return outcome_so_far(list);
}

CliqueOutcome
clique_jobs_solve(CliqueJobs *jobs, const VertexVector *vertices)
{
	return run_jobs(
		&(JobList){.jobs = jobs, .vertices = vertices->items, .count = vertices->count});
}

CliqueOutcome
clique_jobs_extend(CliqueJobs *jobs, const PairVector *pairs)
{
	return run_jobs(&(JobList){.jobs = jobs, .pairs = pairs->items, .count = pairs->count});
}

const Vertex *
clique_jobs_members(const CliqueJobs *jobs, Vertex vertex)
{
	uint64_t claim = atomic_load_explicit(&jobs->bounds[vertex].claim, memory_order_relaxed);
	uint64_t place = claim & CLAIM_PLACE_MASK;

	if (place == 0)
		return NULL;
	return jobs->workers[(claim >> CLAIM_WORKER_SHIFT) % MAX_THREADS]->found.items + place - 1;
}

void
clique_jobs_finish(CliqueJobs *jobs)
{
	atomic_store(&jobs->excess_work, 0);
	for (int i = 0; i < jobs->view->host->threads; i++)
	{
		CliqueWorker *worker = jobs->workers[i];

		if (worker == NULL)
			continue;
		VECTOR_CLEAR(jobs->view->memory, worker->found);
		worker->stage = STAGE_IDLE;
		worker->next_job = worker->end_job = 0;
		worker->search.running = false;
		worker->search.best.count = 0;
	}
}
