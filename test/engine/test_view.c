/*
 * What a run provides for its algorithm, and its account of itself.
 */
#include <string.h>

#include "engine/graph/simple.h"
#include "engine/view/builtin.h"
#include "harness/harness.h"

static void
compute(void *view)
{
	view_compute(view, NULL);
}

/* The view comes after a batch, and fails at each of its requests for memory in turn. */
static void
test_simple_graph_is_whole_or_absent(void)
{
	World *world = world_create(true, 1);
	History history = history_begin(world->table, (Plan){.vertices = 100, .rows = 400});
	int failed_builds = 0;

	world_load(world);
	history_change(&history, 20);
	world_commit(world);
	for (uint64_t request = 1; world->graph->simple == NULL; request++)
	{
		int64_t bytes = world->host.bytes;
		Memory *memory = memory_create_child(world->graph->memory);
		View *view = view_create(world->graph, memory, &triangles_algorithm, &(Options){0});

		world->host.refused_request = world->host.requests + request;
		EXPECT(test_host_try(&world->host, compute, view) == OUTCOME_FAILED);
		memory_destroy(memory);
		EXPECT(world->graph->simple != NULL || world->host.bytes == bytes);
		failed_builds += world->graph->simple == NULL;
	}
	EXPECT(failed_builds > 1);

	SimpleGraph *simple = world->graph->simple;

	world->host.refused_request = 0;
	world_add_view(world, &triangles_algorithm, "");
	history_change(&history, 20);
	world_commit(world);
	EXPECT(world->graph->simple == simple);
	world_destroy(world);
}

static void
test_phases(void)
{
	static const char *const names[] = {"a", "b", "a", "c", "d", "e", "f", "g", "b"};
	View view = {0};

	for (size_t i = 0; i < COUNT_OF(names); i++)
	{
		double start = clock_ms() - 1e6;
		double since = start;

		view_phase(&view, names[i], &since);
		EXPECT(since >= start + 1e6 - 1);
	}
	EXPECT(view.run.phase_count == MAX_PHASES && strcmp(view.run.phases[2].name, "c") == 0);
	EXPECT(view.run.phases[1].ms > 1.9e6 && view.run.phases[2].ms < 1.9e6);
}

int
main(void)
{
	test_simple_graph_is_whole_or_absent();
	test_phases();
	return 0;
}
