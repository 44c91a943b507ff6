/*
 * vertex_partition: a part for each vertex, so that the parts are balanced and few pairs of
 * neighbors lie in different ones. The methods are in kgggp.c and fennel.c, and partition.c
 * keeps their result current.
 */
#include "engine/partition/partition.h"
#include "engine/view/builtin.h"

static const char *const method_names[] = {"kgggp", "fennel", NULL};
static const IncgraphOption options[] = PARTITION_OPTIONS(method_names);

static bool
read_row(Answer *answer, uint32_t slot, Cell *cells)
{
	Part part = *(const Part *) answer_record(answer, PARTS_SHEET, slot);

	cells[0].vertex = slot;
	cells[1].integer = part;
	return part != VACANT;
}

const Algorithm vertex_partition_algorithm = {
	.name = "vertex_partition",
	.description = "a part for each vertex, in balance and with few cut edges",
	.options = options,
	.option_count = PARTITION_OPTION_COUNT,
	.columns = {{"vertex", COLUMN_KEY}, {"part", COLUMN_INTEGER}},
	.column_count = 2,
	.key_columns = 1,
	.access = {[1] = ACCESS_SLOT_BOUNDS},
	.needs_simple_graph = true,
	.keeps_placement = true,
	.compute = partition_compute,
	.repair = partition_repair,
	.estimate = partition_estimate,
	.resume = partition_resume,
	.read = read_row,
	.check = check_vertex_partition,
};
