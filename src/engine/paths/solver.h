/*
 * The paths solver, for vertex programs that keep the least or the greatest value over all paths.
 * An algorithm states its program, has kernels.h specialize the inner loops for it, and puts these
 * functions in its Algorithm. solver.c gives the method, and docs/engine/paths.md its costs and
 * limits.
 */
#ifndef INCGRAPH_PATHS_SOLVER_H
#define INCGRAPH_PATHS_SOLVER_H

#include "engine/view/algorithm.h"

typedef struct PathKernels PathKernels;

/* The option `direction`, whose value is a Flow. It follows the program's own options. */
extern const char *const paths_directions[];

#define PATH_DIRECTION                                                                             \
	{                                                                                              \
		.name = "direction", .type = INCGRAPH_WORD, .words = paths_directions                      \
	}

static inline Flow
paths_flow(const Algorithm *algorithm, const Options *options)
{
	return options->values[algorithm->program->option_count] == FLOW_IN ? FLOW_IN : FLOW_OUT;
}

extern void paths_compute(View *view, const PathKernels *kernels);

/* If they run out of budget, they return false and leave the view as it was before the batch. */
extern bool paths_repair(View *view);
extern bool paths_repair_layered(View *view);

extern bool paths_repair_overlay(struct Overlay *overlay, const struct PatchBatch *batch);
extern void paths_rebind(View *view);
extern double paths_estimate(View *view, Strategy strategy);
extern bool paths_idle(View *view);
extern bool paths_catch_up(View *view, double recomputes);

/* Algorithm.read, for INCGRAPH_MIN and INCGRAPH_MAX. */
extern bool paths_read_min(Answer *answer, uint32_t slot, Cell *cells);
extern bool paths_read_max(Answer *answer, uint32_t slot, Cell *cells);

/* Adds the origin to a row that one of those has read. Always true. */
extern bool paths_read_origin(Answer *answer, uint32_t slot, Cell *cells);

/* The fields that all path algorithms have in common, for their initializers. */
#define PATH_ALGORITHM(value_name, value_type)                                                     \
	.columns = {{"vertex", COLUMN_KEY}, {value_name, value_type}, {"parent", COLUMN_KEY}},         \
	.column_count = 3, PATH_FIELDS

#define PATH_FIELDS                                                                                \
	.key_columns = 1, .has_paths = true, .repair = paths_repair,                                   \
	.repair_layered = paths_repair_layered, .moves_up = true, .estimate = paths_estimate,          \
	.repair_overlay = paths_repair_overlay, .rebind = paths_rebind, .idle = paths_idle,            \
	.catch_up = paths_catch_up,                                                                    \
	.access = {[1] = ACCESS_SLOT_BOUNDS, [2] = ACCESS_CHILDREN, [3] = ACCESS_MEMBERS}

#define PATH_WITH_ORIGIN                                                                           \
	{                                                                                              \
		.name = "with_origin", .type = INCGRAPH_BOOLEAN                                            \
	}

/*
 * Defines `with_origin`, the variant which that option selects. It takes `program`, `options` and
 * `compute` from the algorithm's file.
 */
#define PATH_ORIGIN_VARIANT(NAME, READ, CHECK, value_name, value_type)                             \
	static bool read_with_origin(Answer *answer, uint32_t slot, Cell *cells)                       \
	{                                                                                              \
		return READ(answer, slot, cells) && paths_read_origin(answer, slot, cells);                \
	}                                                                                              \
	static const Algorithm with_origin = {                                                         \
		.name = (NAME),                                                                            \
		.sources = INCGRAPH_REQUIRED_SOURCES,                                                      \
		.options = options,                                                                        \
		.option_count = sizeof options / sizeof *options,                                          \
		.columns = {{"vertex", COLUMN_KEY},                                                        \
					{value_name, value_type},                                                      \
					{"parent", COLUMN_KEY},                                                        \
					{"origin", COLUMN_KEY}},                                                       \
		.column_count = 4,                                                                         \
		.program = &program,                                                                       \
		.compute = compute,                                                                        \
		.read = read_with_origin,                                                                  \
		.check = (CHECK),                                                                          \
		PATH_FIELDS,                                                                               \
	};

static inline bool
paths_has_origins(const Algorithm *algorithm)
{
	return algorithm->has_paths && algorithm->column_count > 3;
}

#endif
