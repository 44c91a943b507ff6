/*
 * Memory is refused, or the work cancelled, at many points of every algorithm. The host then does
 * what engine.h asks of it, after which nothing may leak, and the graph and its other views have to
 * be right.
 */
#include <stdio.h>

#include "engine/view/builtin.h"
#include "harness/harness.h"
#include "harness/roster.h"

#define BYSTANDERS 2

/* What the graph may go on holding for its layers once it has no views. */
#define LEFTOVER_BYTES 4096

typedef enum Fault
{
	FAULT_REFUSAL,
	FAULT_CANCEL,
	FAULT_KINDS,
} Fault;

typedef struct Drill
{
	World *world;
	History history;
	const RosterEntry *entry;
	OptionText options;
	Subject *subject; /* for the action at hand */
} Drill;

typedef void (*Action)(void *drill);

static uint64_t faults_struck[FAULT_KINDS];

/* Fails the action's request or poll of that number, from 1. False if it has fewer. */
static bool
strike(Drill *drill, Action action, Fault fault, uint64_t point)
{
	TestHost *host = &drill->world->host;

	host->refused_request = fault == FAULT_REFUSAL ? host->requests + point : 0;
	host->cancelled_poll = fault == FAULT_CANCEL ? host->polls + point : 0;

	Outcome outcome = test_host_try(host, action, drill);

	host->refused_request = host->cancelled_poll = 0;
	if (outcome == OUTCOME_RETURNED)
		return false;
	EXPECT_THAT(fault == FAULT_CANCEL
					? outcome == OUTCOME_CANCELLED
					: outcome == OUTCOME_FAILED && host->failure == FAILURE_OUT_OF_MEMORY,
				"it gave up for another reason: %s", host->message);
	faults_struck[fault]++;
	return true;
}

static void
add_view(void *context)
{
	Drill *drill = context;

	world_add_view(drill->world, drill->entry->algorithm, drill->options.text);
}

static void
update_view(void *drill)
{
	view_update(((Drill *) drill)->subject->view);
}

static void
idle(void *drill)
{
	world_idle(((Drill *) drill)->world, 1000);
}

static void
check_view(void *context)
{
	Drill *drill = context;
	Memory *memory = memory_create_child(drill->subject->memory);
	View *view = drill->subject->view;
	Check check = {view->algorithm, view->graph, &view->options, {0}, 1, memory};

	check.rows = published_rows(&drill->subject->published, memory);
	EXPECT(view->algorithm->check(&check) == 0);
}

static void
load(void *drill)
{
	world_load(((Drill *) drill)->world);
}

static void
apply(void *drill)
{
	EXPECT(engine_apply(((Drill *) drill)->world->graph));
}

static Subject *
last_subject(const World *world)
{
	return world->subjects[world->subject_count - 1];
}

static void
publish(Subject *subject)
{
	published_update(&subject->published, subject->view);
}

/* Publishes and checks separately, so that no fault is injected into the harness. */
static Drill
drill_begin(Plan plan)
{
	Drill drill = {.world = world_create(plan.directed, plan.threads)};

	drill.world->checking = false;
	for (int64_t key = 1; key <= ROSTER_LAST_SOURCE; key++)
		table_pin(drill.world->table, key);
	drill.history = history_begin(drill.world->table, plan);
	return drill;
}

/* Bystanders are views that must survive. They share the layers and the simple graph. */
static void
add_bystanders(World *world)
{
	publish(world_add_view(world, &bfs_algorithm, "source=1 strategy=layered"));
	publish(world_add_view(world, &coloring_algorithm, "strategy=flat"));
}

static void
drop_views(World *world, int kept)
{
	while (world->subject_count > kept)
		world_drop_view(world, last_subject(world));
}

static void
expect_nothing_left(const World *world)
{
	size_t left = memory_bytes(world->graph->memory) - memory_own_bytes(world->graph->memory);

	EXPECT_THAT(left <= LEFTOVER_BYTES, "%zu bytes outlive the views", left);
}

/* Tries each of the first fault points, and the later ones at growing intervals. */
static uint64_t
next_point(Drill *drill, uint64_t point, uint64_t density)
{
	return point + 1 + random_below(&drill->history.random, 1 + 2 * point / density);
}

static void
strike_first_computation(Drill *drill, uint64_t density)
{
	World *world = drill->world;
	int kept = world->subject_count;
	size_t own_bytes = memory_own_bytes(world->graph->memory);

	for (Fault fault = 0; fault < FAULT_KINDS; fault++)
	{
		for (uint64_t point = 1; strike(drill, add_view, fault, point);)
		{
			drop_views(world, kept);
			if (kept == 0)
				expect_nothing_left(world);
			point = next_point(drill, point, density);
		}
		drop_views(world, kept);
	}
	EXPECT(memory_own_bytes(world->graph->memory) <= own_bytes + LEFTOVER_BYTES);
}

static Fault
draw_fault(Drill *drill)
{
	return random_chance(&drill->history.random, 0.7) ? FAULT_REFUSAL : FAULT_CANCEL;
}

static uint64_t
draw_point(Drill *drill, uint32_t most_bits)
{
	Random *random = &drill->history.random;

	return 1 + random_below(random, 1U << random_below(random, most_bits + 1));
}

static void
strike_idle_work(Drill *drill)
{
	World *world = drill->world;

	if (!strike(drill, idle, draw_fault(drill), draw_point(drill, 7)))
		return;

	const View *failed = engine_idle_failed(world->graph);

	for (int i = 0; i < world->subject_count; i++)
		if (world->subjects[i]->view == failed)
			world_drop_view(world, world->subjects[i]);
}

/* Several like views take the batch, each with a fault at another point. The bystanders go last. */
static void
strike_batch(Drill *drill, int victims, uint32_t changes)
{
	World *world = drill->world;

	while (world->subject_count < BYSTANDERS + victims)
	{
		add_view(drill);
		publish(last_subject(world));
	}
	history_change(&drill->history, changes);
	apply(drill);
	for (int i = world->subject_count; i-- > 0;)
	{
		drill->subject = world->subjects[i];
		if (i < BYSTANDERS)
			update_view(drill);
		else if (strike(drill, update_view, draw_fault(drill), draw_point(drill, 4)))
		{
			world_drop_view(world, drill->subject);
			continue;
		}
		publish(drill->subject);
	}
	table_settle(world->table);
	world_check(world);
}

static void
strike_checker(Drill *drill)
{
	add_view(drill);
	drill->subject = last_subject(drill->world);
	publish(drill->subject);
	for (Fault fault = 0; fault < FAULT_KINDS; fault++)
		for (uint64_t point = 1; strike(drill, check_view, fault, point);)
			point *= 3;
}

static void
choose(Drill *drill, size_t entry, Strategy strategy)
{
	drill->entry = &roster[entry];
	drill->options = roster_options(drill->entry, strategy);
	expect_context("%s \"%s\" on %u vertices", drill->entry->algorithm->name, drill->options.text,
				   drill->history.plan.vertices);
}

static void
test_small_graph(size_t entry, Strategy strategy)
{
	Drill drill = drill_begin((Plan){SHAPE_CLUSTERED, WEIGHTS_TIED, .vertices = 130, .rows = 450,
									 .salt = entry * 4 + strategy,
									 .directed = (entry + strategy) % 2, .threads = 1});
	World *world = drill.world;

	choose(&drill, entry, strategy);
	load(&drill);
	strike_first_computation(&drill, 20);
	add_bystanders(world);
	for (uint32_t changes = 1; changes < 300; changes *= 4)
	{
		strike_batch(&drill, 3, changes);
		strike_idle_work(&drill);
	}
	if (strategy == STRATEGY_FLAT)
		strike_checker(&drill);
	drop_views(world, 0);
	expect_nothing_left(world);
	world_destroy(world);
}

/* Here the faults strike inside parallel regions. */
static void
test_large_graph(void)
{
	Drill drill = drill_begin((Plan){SHAPE_CLUSTERED, WEIGHTS_POSITIVE, .vertices = 6000,
									 .rows = 24000, .directed = true, .threads = 2});

	load(&drill);
	for (size_t entry = 0; entry < roster_size; entry++)
	{
		choose(&drill, entry, entry % 2 ? STRATEGY_LAYERED : STRATEGY_FLAT);
		strike_first_computation(&drill, 1);
	}
	world_destroy(drill.world);
}

/* A graph that fails is destroyed with its views, so there is only the accounting to be right. */
static void
test_graph(Fault fault)
{
	Plan plan = {SHAPE_POWER_LAW, WEIGHTS_POSITIVE,  .vertices = 30,
				 .rows = 9000,    .directed = fault, .threads = 2};
	Drill drill = drill_begin(plan);
	bool struck = true;

	expect_context("a graph under fault %d", fault);
	for (uint64_t point = 1; strike(&drill, load, fault, point); point++)
		continue;
	world_destroy(drill.world);
	for (uint64_t point = 1; struck; point += 1 + point / 4)
	{
		drill = drill_begin(plan);
		load(&drill);
		add_bystanders(drill.world);
		for (int64_t i = 0; i < 5000; i++)
			table_insert(drill.world->table, 1, i, 1);
		struck = strike(&drill, apply, fault, point);
		world_destroy(drill.world);
	}
}

int
main(void)
{
	for (size_t entry = 0; entry < roster_size; entry++)
	{
		test_small_graph(entry, STRATEGY_FLAT);
		test_small_graph(entry, STRATEGY_AUTO);
		if (roster[entry].algorithm->repair_layered != NULL)
			test_small_graph(entry, STRATEGY_LAYERED);
	}
	test_large_graph();
	for (Fault fault = 0; fault < FAULT_KINDS; fault++)
	{
		test_graph(fault);
		EXPECT(faults_struck[fault] > 0);
	}
	printf("%llu refusals and %llu cancels\n", (unsigned long long) faults_struck[FAULT_REFUSAL],
		   (unsigned long long) faults_struck[FAULT_CANCEL]);
	return 0;
}
