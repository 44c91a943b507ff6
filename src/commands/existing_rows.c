#include "postgres.h"

#include "acyclic/constraint.h"
#include "utils/snapmgr.h"

#include "capture/row_reader.h"
#include "commands/existing_rows.h"
#include "shared/locks.h"
#include "shared/segment.h"
#include "support/settings.h"

/* Of shared memory, for a graph with one view. */
#define USUAL_BYTES_PER_ROW 48

typedef struct RowCounts
{
	uint64 all;
	uint64 suspect;
} RowCounts;

static bool
count_row(const GraphRow *row, void *context)
{
	RowCounts *counts = context;

	counts->all++;
	counts->suspect += row->suspect;
	return true;
}

/* Like building an index, this fails on a row that an expression cannot take. */
static void
try_expressions(Oid graph, Arrival arrival)
{
	const GraphDefinition *definition = graph_lock_tables(graph, true);
	const EdgeRule *rule =
		arrival == ARRIVAL_BY_FIRST_RULE ? linitial(definition->rules) : llast(definition->rules);
	RowCounts counts = {0};

	graph_definition_check(definition);
	PushActiveSnapshot(GetLatestSnapshot());
	rows_scan_rule(definition, rule, GetActiveSnapshot(), count_row, &counts);
	PopActiveSnapshot();
	warn_of_suspect_rows(graph, counts.suspect);
	segment_warn_of_crowding(counts.all * USUAL_BYTES_PER_ROW + settings_queue_size());
}

/* ATTACH PARTITION is meant to be quick, so it does not try the expressions. */
void
existing_rows_admit(Oid graph, Arrival arrival)
{
	if (arrival != ARRIVAL_BY_ATTACH)
		try_expressions(graph, arrival);
	constraint_check_all(graph);
}
