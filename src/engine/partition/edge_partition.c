/*
 * edge_partition: a part for each distinct pair that an edge joins, so that the parts are balanced
 * and few vertices have pairs in several. The methods are in dne.c and hdrf.c, and partition.c
 * keeps their result current.
 */
#include "engine/partition/edge_rows.h"
#include "engine/view/builtin.h"

static const char *const method_names[] = {"dne", "hdrf", NULL};
static const IncgraphOption options[] = PARTITION_OPTIONS(method_names);

static bool
read_row(Answer *answer, uint32_t slot, Cell *cells)
{
	Part part = *(const Part *) answer_record(answer, PARTS_SHEET, slot);

	if (part == VACANT)
		return false;

	const PairRecord *pair = answer_record(answer, PAIRS_SHEET, slot);

	cells[0].vertex = pair->source;
	cells[1].vertex = pair->target;
	cells[2].integer = part;
	return true;
}

static void
rebind(View *view)
{
	((EdgePartition *) view->state)->table.graph = view->graph;
}

const Algorithm edge_partition_algorithm = {
	.name = "edge_partition",
	.description = "a part for each pair of ends, in balance and with few copies of vertices",
	.options = options,
	.option_count = PARTITION_OPTION_COUNT,
	.columns = {{"source", COLUMN_KEY}, {"target", COLUMN_KEY}, {"part", COLUMN_INTEGER}},
	.column_count = 3,
	.key_columns = 2,
	.access = {[2] = ACCESS_SLOT_BOUNDS},
	.keeps_placement = true,
	.compute = partition_compute,
	.repair = partition_repair,
	.estimate = partition_estimate,
	.resume = partition_resume,
	.read = read_row,
	.rebind = rebind,
	.check = check_edge_partition,
};
