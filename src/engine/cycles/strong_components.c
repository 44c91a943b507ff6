/*
 * strong_components: the sets of vertices that reach each other, each labeled with its smallest
 * key. solver.c keeps the sets, each as a heap by key, so the label is the top of that heap.
 */
#include "engine/cycles/publish.h"
#include "engine/cycles/solver.h"
#include "engine/view/builtin.h"

enum
{
	OPTION_WITH_SIZE,
	OPTION_COUNT,
};

static const IncgraphOption options[OPTION_COUNT] = {
	[OPTION_WITH_SIZE] = {.name = "with_size", .type = INCGRAPH_BOOLEAN},
};

typedef struct StrongComponents
{
	CycleSolver solver;
	ComponentRows rows;
} StrongComponents;

static ComponentRow
make_row(const View *view, uint32_t number)
{
	const StrongComponents *state = view->state;
	VertexList members = condensation_members(&state->solver.condensation, number);

	return (ComponentRow){members.items[0],
						  view->options.values[OPTION_WITH_SIZE] != 0 ? members.count : 0};
}

static void
strong_components_compute(View *view)
{
	if (view->state == NULL)
		view->state = memory_zeroed(view->memory, sizeof(StrongComponents));

	StrongComponents *state = view->state;

	cycles_compute(&state->solver, view);
	cycles_publish(&state->solver.condensation, &state->rows, make_row);
}

static bool
strong_components_repair(View *view)
{
	StrongComponents *state = view->state;

	if (!cycles_repair(&state->solver))
		return false;
	cycles_publish(&state->solver.condensation, &state->rows, make_row);
	return true;
}

static bool
strong_components_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const ComponentRow *row = cycles_read(answer, slot);

	if (row == NULL)
		return false;
	cells[0].vertex = slot;
	cells[1].vertex = row->value;
	if (row->size > 0)
		cells[2].integer = row->size;
	return true;
}

#define STRONG_COMPONENTS                                                                          \
	.name = "strong_components",                                                                   \
	.description = "vertices that reach each other, each set named by its smallest key",           \
	.options = options, .option_count = OPTION_COUNT,                                              \
	.columns = {{"vertex", COLUMN_KEY}, {"component", COLUMN_KEY}, {"size", COLUMN_BIGINT}},       \
	.key_columns = 1, .compute = strong_components_compute, .repair = strong_components_repair,    \
	.rebind = cycles_rebind, .read = strong_components_read, .check = check_strong_components,     \
	.access = {[1] = ACCESS_MEMBERS, [2] = ACCESS_GROUP_BOUNDS}, .groups = &cycles_groups

static const Algorithm with_size = {STRONG_COMPONENTS, .column_count = 3};

const Algorithm strong_components_algorithm = {
	STRONG_COMPONENTS,
	.column_count = 2,
	.variants = {{OPTION_WITH_SIZE, 1, &with_size}},
};
