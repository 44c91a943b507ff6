/*
 * The solver for vertex programs that keep the least or the greatest value. An algorithm states its
 * program, has selective_kernels.h specialise the inner loops for it, and names these functions.
 * docs/engine/selective.md gives the method and its invariants.
 */
#ifndef INCGRAPH_PATHS_SOLVER_H
#define INCGRAPH_PATHS_SOLVER_H

#include "engine/view/algorithm.h"

typedef struct SelectiveKernels SelectiveKernels;

/* The option `direction`, whose value is a Flow. It follows the program's own options. */
extern const char *const selective_directions[];

#define SELECTIVE_DIRECTION                                                                        \
	{                                                                                              \
		.name = "direction", .type = INCGRAPH_WORD, .words = selective_directions                  \
	}

extern void selective_compute(View *view, const SelectiveKernels *kernels);

/* When they give way, they leave the view as it was before the batch. */
extern bool selective_repair(View *view);
extern bool selective_repair_layered(View *view);

extern double selective_estimate(View *view, Strategy strategy);
extern bool selective_idle(View *view);
extern bool selective_catch_up(View *view, double recomputes);

/* Algorithm.read, for INCGRAPH_MIN and INCGRAPH_MAX. */
extern bool selective_read_min(Answer *answer, uint32_t slot, Cell *cells);
extern bool selective_read_max(Answer *answer, uint32_t slot, Cell *cells);

/* The fields that all selective algorithms have in common, for their initialisers. */
#define SELECTIVE_ALGORITHM(value_name, value_type)                                                \
	.columns = {{"vertex", COLUMN_KEY}, {value_name, value_type}, {"parent", COLUMN_KEY}},         \
	.column_count = 3, .key_columns = 1, .has_paths = true, .repair = selective_repair,            \
	.repair_layered = selective_repair_layered, .moves_up = true, .estimate = selective_estimate,  \
	.idle = selective_idle, .catch_up = selective_catch_up

#endif
