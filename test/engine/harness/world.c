#include "harness/world.h"

#include "engine/routing/routing.h"
#include "harness/grow.h"
#include "harness/routes.h"

World *
world_create(bool directed, int threads)
{
	World *world = zeroed(1, sizeof(World));

	test_host_init(&world->host, threads);
	world->memory = memory_create(&world->host.host);
	world->table = table_create(directed);
	world->checking = true;
	world->followed = true;
	return world;
}

static void
free_subject(Subject *subject)
{
	memory_destroy(subject->memory);
	published_free(&subject->published);
	free(subject);
}

void
world_destroy(World *world)
{
	for (int i = 0; i < world->subject_count; i++)
		free_subject(world->subjects[i]);
	memory_destroy(world->memory);
	test_host_finish(&world->host);
	table_destroy(world->table);
	free(world);
}

void
world_load(World *world)
{
	table_load(world->table, world->memory);
	world->graph = world->table->graph;
}

static uint64_t
count_faults(const Subject *subject, const Graph *fresh, Rows rows)
{
	const View *view = subject->view;
	Check check = {.algorithm = view->algorithm,
				   .graph = fresh,
				   .options = &view->options,
				   .rows = rows,
				   .slack = 1,
				   .memory = memory_create_child(fresh->memory)};
	uint64_t faults = view->algorithm->check(&check);

	memory_destroy(check.memory);
	return faults;
}

uint64_t
subject_faults(const Subject *subject, Rows rows)
{
	Graph *fresh = table_fresh_graph(subject->world->table, subject->world->memory);
	uint64_t faults = count_faults(subject, fresh, rows);

	memory_destroy(fresh->memory);
	return faults;
}

static void
check_subjects(World *world, int first)
{
	Graph *fresh = table_fresh_graph(world->table, world->memory);

	for (int i = first; i < world->subject_count; i++)
	{
		const Subject *subject = world->subjects[i];
		Rows rows = published_rows(&subject->published, fresh->memory);
		uint64_t faults = count_faults(subject, fresh, rows);

		EXPECT_THAT(faults == 0, "%s (view %d, last run by strategy %d): %llu faults in %zu rows",
					subject->view->algorithm->name, i, subject->view->run.strategy,
					(unsigned long long) faults, rows.count);
	}
	if (routing_hierarchy(world->graph) != NULL)
	{
		Patch patch = routes_patch(world->graph, fresh->memory);
		Random random = random_create(world->host.requests);

		EXPECT(expect_routes(&patch, fresh, &random) == 0);
	}
	memory_destroy(fresh->memory);
}

void
world_check(World *world)
{
	check_subjects(world, 0);
}

Subject *
world_resume_view(World *world, const Algorithm *algorithm, const char *options, const Rows *stored)
{
	EXPECT(world->graph != NULL && world->subject_count < MAX_SUBJECTS);

	Subject *subject = zeroed(1, sizeof(Subject));

	/* Listed first, so that it can be dropped after a jump. */
	world->subjects[world->subject_count++] = subject;
	subject->world = world;
	subject->memory = memory_create_child(world->graph->memory);

	Options parsed = options_parse(algorithm, options, world->table, subject->memory);

	subject->view = view_create(world->graph, subject->memory, algorithm, &parsed);
	subject->view->followed = world->followed;
	view_compute(subject->view, stored);
	if (world->checking)
	{
		published_update(&subject->published, subject->view);
		check_subjects(world, world->subject_count - 1);
	}
	return subject;
}

Subject *
world_add_view(World *world, const Algorithm *algorithm, const char *options)
{
	return world_resume_view(world, algorithm, options, NULL);
}

int
world_views(const World *world, View **views)
{
	for (int i = 0; i < world->subject_count; i++)
		views[i] = world->subjects[i]->view;
	return world->subject_count;
}

void
world_drop_view(World *world, Subject *subject)
{
	View *views[MAX_SUBJECTS];
	int kept = 0;

	for (int i = 0; i < world->subject_count; i++)
		if (world->subjects[i] != subject)
			world->subjects[kept++] = world->subjects[i];
	world->subject_count = kept;
	free_subject(subject);
	engine_trim(world->graph, views, world_views(world, views));
}

void
world_commit(World *world)
{
	EXPECT(engine_apply(world->graph));
	routing_update(world->graph);
	for (int i = 0; i < world->subject_count; i++)
	{
		Subject *subject = world->subjects[i];

		view_update(subject->view);
		if (world->checking)
			published_update(&subject->published, subject->view);
	}
	table_settle(world->table);
	if (world->checking)
		world_check(world);
}

bool
world_idle(World *world, int steps)
{
	View *views[MAX_SUBJECTS];
	int count = world_views(world, views);
	bool more = true;

	if (steps > 0 && routing_is_due(world->graph))
	{
		routing_build(world->graph);
		routing_install(world->graph);
	}
	for (int step = 0; more && step < steps; step++)
		more = engine_idle(world->graph, views, count);
	return more;
}

const Cell *
subject_row(const Subject *subject, int64_t key)
{
	const Snapshot *rows = &subject->published.rows;
	Vertex vertex = table_vertex(subject->world->table, key);

	for (uint32_t slot = 0; slot < rows->slots; slot++)
	{
		const Cell *cells = rows->cells + (size_t) slot * (size_t) rows->width;

		if (rows->held[slot] && cells[0].vertex == vertex)
			return cells;
	}
	return NULL;
}

static void
note_batch(const Algorithm *algorithm, const char *options, const Plan *plan, uint32_t batch)
{
	expect_context("%s \"%s\" shape=%d weights=%d directed=%d threads=%d vertices=%u rows=%u "
				   "salt=%llu batch=%u",
				   algorithm->name, options, plan->shape, plan->weights, plan->directed,
				   plan->threads, plan->vertices, plan->rows, (unsigned long long) plan->salt,
				   batch);
}

void
history_run(const Algorithm *algorithm, const char *options, Plan plan)
{
	World *world = world_create(plan.directed, plan.threads > 0 ? plan.threads : 1);
	History history = history_begin(world->table, plan);
	Random *random = &history.random;

	note_batch(algorithm, options, &plan, 0);
	world->table->opaque_keys = plan.opaque_keys;
	world_load(world);
	world_add_view(world, algorithm, options);
	for (uint32_t batch = 1; batch <= plan.batches; batch++)
	{
		note_batch(algorithm, options, &plan, batch);
		if (random_chance(random, 0.5))
			world_idle(world, random_chance(random, 0.5) ? 1 : 1000);
		history_change(&history, 1 + random_below(random, plan.changes));
		world_commit(world);
	}
	world_destroy(world);
}
