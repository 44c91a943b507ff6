#include "harness/partition_rig.h"

#include <stdio.h>
#include <string.h>

#include "engine/partition/placement.h"
#include "engine/view/builtin.h"
#include "harness/grow.h"

const char *const rig_methods[METHODS] = {"kgggp", "fennel", "dne", "hdrf"};

Subject *
rig_add_view(World *world, int method, const char *options, const Rows *stored)
{
	const Algorithm *algorithm =
		places_vertices(method) ? &vertex_partition_algorithm : &edge_partition_algorithm;
	char text[200];

	snprintf(text, sizeof text, "method=%s %s", rig_methods[method], options);
	return stored != NULL ? world_resume_view(world, algorithm, text, stored)
						  : world_add_view(world, algorithm, text);
}

double
rig_fresh_cost(World *world, int method, const char *options)
{
	Subject *fresh = rig_add_view(world, method, options, NULL);
	double cost = cost_of(fresh);

	world_drop_view(world, fresh);
	return cost;
}

static int
compare_codes(const void *a, const void *b)
{
	return (*(const uint64_t *) a > *(const uint64_t *) b) -
		   (*(const uint64_t *) a < *(const uint64_t *) b);
}

/* Sorts the codes, and counts the distinct ones among them once `shift` low bits are dropped. */
static double
count_distinct(uint64_t *codes, size_t count, int shift)
{
	size_t distinct = 0;

	qsort(codes, count, sizeof *codes, compare_codes);
	for (size_t i = 0; i < count; i++)
		distinct += i == 0 || codes[i] >> shift != codes[i - 1] >> shift;
	return (double) distinct;
}

static void
expect_true_cut(const Subject *subject)
{
	const Graph *graph = subject->world->graph;
	const Cell *cells = subject->published.rows.cells;
	uint64_t *codes = zeroed(2 * graph->edges, sizeof *codes);
	size_t count = 0;

	for (uint64_t from = 0; from < graph->id_limit; from++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, (Vertex) from);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint64_t to = arcs.ends[i];

			if (cells[2 * from + 1].integer != cells[2 * to + 1].integer)
				codes[count++] = from < to ? from << 32 | to : to << 32 | from;
		}
	}
	EXPECT(quality_of(subject).cut_edges == count_distinct(codes, count, 0));
	EXPECT(isnan(quality_of(subject).replication_factor));
	free(codes);
}

static void
expect_true_replication(const Subject *subject)
{
	const Snapshot *rows = &subject->published.rows;
	double factor = quality_of(subject).replication_factor;
	uint64_t *codes = zeroed(2 * (size_t) rows->slots, sizeof *codes);
	size_t count = 0;

	for (size_t slot = 0; slot < rows->slots; slot++)
		for (int end = 0; end < 2 && rows->held[slot]; end++)
			codes[count++] = (uint64_t) rows->cells[3 * slot + end].vertex << 32 |
							 (uint64_t) rows->cells[3 * slot + 2].integer;
	EXPECT(count > 0 ? factor == count_distinct(codes, count, 0) / count_distinct(codes, count, 32)
					 : isnan(factor));
	EXPECT(isnan(quality_of(subject).cut_edges));
	free(codes);
}

void
rig_expect_quality(const Subject *subject)
{
	const Snapshot *rows = &subject->published.rows;
	Quality quality = quality_of(subject);
	uint32_t sizes[MAX_PARTS] = {0};
	double largest = 0;

	for (size_t slot = 0; slot < rows->slots; slot++)
		if (rows->held[slot])
			largest = fmax(largest, ++sizes[rows->cells[(slot + 1) * rows->width - 1].integer]);
	EXPECT(quality.imbalance ==
		   (largest > 0 ? largest / (rows_of(subject) / quality.parts) - 1 : 0));
	if (rows->width == 2)
		expect_true_cut(subject);
	else
		expect_true_replication(subject);
}

/* A row that lasts keeps its slot, and exactly the rows that came, went or moved are counted. */
static void
expect_true_moves(const Watched *watched)
{
	const Snapshot *rows = &watched->subject->published.rows;
	int last = rows->width - 1;
	uint64_t *before = zeroed(2 * (size_t) rows->slots, sizeof *before);
	size_t transient = 0;
	uint64_t moved = 0;

	for (size_t slot = 0; slot < rows->slots; slot++)
	{
		bool held = slot < watched->slots && watched->held[slot];
		const Cell *now = rows->cells + slot * rows->width;
		const Cell *then = held ? watched->cells + slot * rows->width : now;

		if (held != rows->held[slot])
			before[transient++] = (uint64_t) then[0].vertex << 32 | then[last - 1].vertex;
		else if (held)
		{
			EXPECT(now[0].vertex == then[0].vertex);
			EXPECT(now[last - 1].vertex == then[last - 1].vertex);
			moved += now[last].integer != then[last].integer;
		}
	}
	EXPECT(count_distinct(before, transient, 0) == (double) transient);
	EXPECT(quality_of(watched->subject).moved_rows == (double) moved);
	EXPECT(watched->subject->view->run.changed_rows == moved + transient);
	free(before);
}

static void
remember_rows(Watched *watched)
{
	const Snapshot *rows = &watched->subject->published.rows;
	size_t cells = (size_t) rows->slots * (size_t) rows->width;

	watched->slots = rows->slots;
	RESIZE(watched->held, rows->slots);
	RESIZE(watched->cells, cells);
	if (cells == 0)
		return;
	memcpy(watched->held, rows->held, rows->slots * sizeof(bool));
	memcpy(watched->cells, rows->cells, cells * sizeof(Cell));
}

Rig
rig_start(World *world, const char *options)
{
	Rig rig = {.world = world};

	world_load(world);
	for (int method = 0; method < METHODS; method++)
	{
		rig.views[method].subject = rig_add_view(world, method, options, NULL);
		rig_expect_quality(rig.views[method].subject);
		EXPECT(quality_of(rig.views[method].subject).moved_rows == 0);
	}
	return rig;
}

void
rig_commit(Rig *rig)
{
	for (int method = 0; method < METHODS; method++)
		remember_rows(&rig->views[method]);
	world_commit(rig->world);
	for (int method = 0; method < METHODS; method++)
	{
		const View *view = rig->views[method].subject->view;

		rig_expect_quality(rig->views[method].subject);
		expect_true_moves(&rig->views[method]);
		EXPECT(view->run.strategy == STRATEGY_FLAT || view->options.strategy == STRATEGY_RECOMPUTE);
	}
}

void
rig_finish(Rig *rig)
{
	for (int method = 0; method < METHODS; method++)
	{
		free(rig->views[method].cells);
		free(rig->views[method].held);
	}
	world_destroy(rig->world);
}
