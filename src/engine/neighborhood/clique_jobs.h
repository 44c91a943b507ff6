/*
 * The searches of one run of cliques, shared out among threads. A job is the searches for one
 * vertex or for one new pair.
 *
 * Each vertex has two bounds on the size of its largest clique. Its claim is the largest clique
 * found so far that holds it, and its ceiling is an upper bound. A search raises the claims of all
 * members of what it finds, and leaves out the vertices whose ceiling is too low to help. Both
 * bounds are true at every moment, so the jobs need no order and no locks.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_CLIQUE_JOBS_H
#define INCGRAPH_NEIGHBORHOOD_CLIQUE_JOBS_H

#include <stdatomic.h>

#include "engine/neighborhood/neighborhood.h"

/* With more candidates than this, a search is split into one for each neighbor. */
#define CLIQUE_MATRIX_LIMIT 1024

#define CLAIM_SIZE_SHIFT 44

typedef struct CliqueBounds
{
	_Atomic uint64_t claim; /* the size; below it, where the members are if this run found them */
	_Atomic uint32_t ceiling;
	_Atomic uint32_t changes; /* the caller's */
} CliqueBounds;

typedef struct CliqueJobs
{
	View *view;
	CliqueBounds *bounds;        /* by vertex */
	const ForwardGraph *forward; /* optional; with it, filling a matrix reads each pair once */
	uint64_t max_steps;

	_Atomic uint64_t excess_work; /* this run's work that counts against max_steps */
	struct CliqueWorker *workers[MAX_THREADS];
} CliqueJobs;

typedef enum CliqueOutcome
{
	CLIQUES_DONE,
	CLIQUES_OVER_BUDGET,
	CLIQUES_TOO_MANY_STEPS,
} CliqueOutcome;

static inline uint32_t
clique_claimed_size(const CliqueBounds *bounds)
{
	return (uint32_t) (atomic_load_explicit(&bounds->claim, memory_order_relaxed) >>
					   CLAIM_SIZE_SHIFT);
}

static inline uint32_t
clique_ceiling(const CliqueBounds *bounds)
{
	return atomic_load_explicit(&bounds->ceiling, memory_order_relaxed);
}

/* Sets both bounds. The caller keeps the members of this claim. */
static inline void
clique_set_bounds(CliqueBounds *bounds, uint32_t size, uint32_t ceiling)
{
	atomic_store_explicit(&bounds->claim, (uint64_t) size << CLAIM_SIZE_SHIFT,
						  memory_order_relaxed);
	atomic_store_explicit(&bounds->ceiling, ceiling, memory_order_relaxed);
}

/* Makes each vertex's bounds meet. It is quickest with the vertices by rising degree. */
extern CliqueOutcome clique_jobs_solve(CliqueJobs *jobs, const VertexVector *vertices);

/*
 * Raises each vertex's claim to the largest clique that holds it and one of the pairs. None of them
 * has more than CLIQUE_MATRIX_LIMIT common neighbors.
 */
extern CliqueOutcome clique_jobs_extend(CliqueJobs *jobs, const PairVector *pairs);

/* The members of the vertex's claim, or NULL unless this run has found them. */
extern const Vertex *clique_jobs_members(const CliqueJobs *jobs, Vertex vertex);

/* Ends a run. The caller has set the bounds of every vertex whose claim has risen. */
extern void clique_jobs_finish(CliqueJobs *jobs);

/* A thread's scratch, which the caller may use while no job runs. */
extern Neighborhood *clique_jobs_scratch(CliqueJobs *jobs, int thread);

/* Into rising order. */
extern void sort_ranks(uint64_t *ranks, size_t count);

#endif
