/*
 * The sums solver, as its algorithms see it: pagerank, php, and users' programs that aggregate by
 * INCGRAPH_SUM. solver.c says how it works.
 *
 * It solves x = b + Ax, where b holds the program's initial values and A its edge values. An
 * algorithm states its accuracy as a limit, the allowance, on the residual r = b + Ax - x, since
 * the error of x is (I - A)^-1 r. A view has a row for every vertex, unless it names sources and
 * none is a vertex.
 */
#ifndef INCGRAPH_SUMS_SOLVER_H
#define INCGRAPH_SUMS_SOLVER_H

#include "engine/view/view.h"

/* Doubles can honor this tolerance with this contraction, but not much more. */
#define LEAST_TOLERANCE 1e-10
#define GREATEST_CONTRACTION 0.999

/* Rows for a table of IncgraphOption. */
#define CONTRACTION_OPTION(called, usual)                                                          \
	{                                                                                              \
		.name = (called), .type = INCGRAPH_REAL, .fallback = (usual),                              \
		.greatest = GREATEST_CONTRACTION                                                           \
	}
#define TOLERANCE_OPTION                                                                           \
	{                                                                                              \
		.name = "tolerance", .type = INCGRAPH_REAL, .fallback = 1e-4, .least = LEAST_TOLERANCE,    \
		.greatest = 0.5                                                                            \
	}
#define WEIGHTED_OPTION                                                                            \
	{                                                                                              \
		.name = "weighted", .type = INCGRAPH_BOOLEAN, .fallback = 1, .greatest = 1                 \
	}

typedef enum ResidualBound
{
	BOUND_EACH,  /* every |r(v)| is within the allowance */
	BOUND_TOTAL, /* the sum of them is within the allowance times the sum of x */
	BOUND_ERROR, /* every error is within the allowance; the solver derives a limit on r */
} ResidualBound;

/* What an algorithm knows about its program, beyond what the program says. */
typedef struct SumRule
{
	ResidualBound bound;
	double allowance;

	/*
	 * Unless the bound is BOUND_ERROR, the sum is proportional: each edge's value is contraction *
	 * weight / out_total, with a contraction of at most GREATEST_CONTRACTION. Such a sum always
	 * converges, and edge_value is called once for each vertex, not for each edge.
	 */
	double contraction;

	bool weighted;   /* else every weight is 1 */
	bool reversed;   /* the program sees every edge the other way round */
	bool normalized; /* summary.scale makes the values sum to 1 */
} SumRule;

/* Algorithm.compute calls this. The program is Algorithm.program; the rule never changes. */
extern void sums_compute(View *view, const SumRule *rule);

/* Fields of an Algorithm: see SUMS_METHODS. */
extern bool sums_repair(View *view);
extern bool sums_repair_layered(View *view);
extern void sums_rebind(View *view);
extern bool sums_idle(View *view);
extern double sums_estimate(View *view, Strategy strategy);

/* For Algorithm.repair_overlay, unless the rule's bound is BOUND_ERROR. */
extern bool sums_repair_overlay(struct Overlay *overlay, const struct PatchBatch *batch,
								const SumRule *rule);

/* Algorithm.read, for probabilities. It clamps a value whose error takes it outside [0, 1]. */
extern bool sums_read_probability(Answer *answer, uint32_t slot, Cell *cells);

/* For an IncgraphProgram: `initial`, `edge_value` (options[0] * weight / out_total), `extend`. */
extern double sums_one_at_sources(bool is_source, const double *options);
extern double sums_share(double weight, double out_total, const double *options);
extern double sums_multiply(double a, double b);

/* The fields of an Algorithm that are the same for every sum. */
#define SUMS_METHODS                                                                               \
	.repair = sums_repair, .repair_layered = sums_repair_layered, .moves_up = true,                \
	.moves_down = true, .rebind = sums_rebind, .idle = sums_idle, .estimate = sums_estimate,       \
	.access = {[1] = ACCESS_SCALED_BOUNDS}

/* Adds the solver's options, columns and methods to a user's program. Returns NULL: no fault. */
extern const char *sums_adopt(ProgramAlgorithm *result);

#endif
