#include <math.h>

#include "engine/routing/query.h"
#include "engine/routing/routing.h"
#include "engine/search/search.h"
#include "harness/harness.h"
#include "harness/routes.h"

/* The world's checks ask the index after every batch, whenever there is one. */
static World *
indexed_world(History *history, Plan plan)
{
	World *world = world_create(plan.directed, plan.threads > 0 ? plan.threads : 1);

	expect_context("shape %d, weights %d, %u vertices, directed %d", plan.shape, plan.weights,
				   plan.vertices, plan.directed);
	*history = history_begin(world->table, plan);
	world_load(world);
	routing_demand(world->graph, INDEX_FORCED);
	world_idle(world, 1);
	return world;
}

static IndexState
state_of(const World *world)
{
	return routing_figures(world->graph).state;
}

static void
test_history(Plan plan)
{
	History history;
	World *world = indexed_world(&history, plan);

	EXPECT(state_of(world) == INDEX_READY || plan.weights == WEIGHTS_EXTREME);
	world_check(world);
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		history_change(&history, batch % 10 == 9 ? plan.rows / 4 : 1 + batch % 4);
		world_commit(world);
		if (batch % 8 == 7)
			world_idle(world, 1);
	}
	world_destroy(world);
}

/* Two-way streets. If the weight is negative, each gets its own, from 1 to 100. */
static void
add_grid(Table *table, int64_t side, double weight, Random *random)
{
	for (int64_t key = 0; key < side * side; key++)
		for (int64_t step = 1; step <= side; step += side - 1)
		{
			double length = weight >= 0 ? weight : 1 + random_below(random, 100);

			if (step == 1 ? key % side + 1 < side : key + side < side * side)
				table_insert_row(table, (TableRow){key, key + step, length, length});
		}
}

static World *
grid_world(int64_t side, double weight, int threads)
{
	World *world = world_create(true, threads);
	Random random = random_create((uint64_t) side);

	add_grid(world->table, side, weight, &random);
	world_load(world);
	routing_demand(world->graph, INDEX_IF_GOOD);
	return world;
}

/* Where all paths tie, or rounding swallows edges, unpacking must still give simple paths. */
static void
test_weightless_edges(void)
{
	static const double weights[] = {0, 0, 0, 1e-300, 1e-17, 1, 1e17, 1e270};
	World *world = grid_world(24, 0, 1);
	Random random = random_create(1);

	world_idle(world, 1);
	for (int batch = 0; batch < 60; batch++)
	{
		expect_context("weightless edges, batch %d", batch);
		for (int i = 0; i < 20; i++)
		{
			size_t place = random_below(&random, world->table->count);
			TableRow row = world->table->rows[place];

			table_delete(world->table, place);
			row.target += i == 0;
			row.weight = weights[random_below(&random, batch < 20 ? 1 : COUNT_OF(weights))];
			table_insert_row(world->table, row);
		}
		world_commit(world);
		EXPECT(routing_hierarchy(world->graph) != NULL);
	}
	table_insert(world->table, 1, 2, 1e308);
	world_commit(world);
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_TOO_HEAVY);

	table_delete(world->table, world->table->count - 1);
	for (int64_t key = 0; key < 100; key++)
		table_insert(world->table, key, key + 1, 1);
	world_commit(world);
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_READY);
	world_destroy(world);
}

static void
test_threads_agree(void)
{
	IndexFigures figures[2];

	for (int i = 0; i < 2; i++)
	{
		World *world = grid_world(90, -1, 1 + 2 * i);

		world_idle(world, 1);
		world_check(world);
		figures[i] = routing_figures(world->graph);
		world_destroy(world);
	}
	EXPECT(figures[0].arcs > 0 && figures[0].arcs == figures[1].arcs &&
		   figures[0].search_arcs == figures[1].search_arcs);
}

/* Chains and stars have no cycles, and must not give tall trees either. */
static void
test_trees_stay_shallow(void)
{
	World *world = world_create(false, 1);

	for (int64_t key = 1; key <= 20000; key++)
	{
		table_insert(world->table, key, key + 1, 1);
		table_insert(world->table, 1, -key, 1);
	}
	world_load(world);
	routing_demand(world->graph, INDEX_IF_GOOD);
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_READY && routing_figures(world->graph).search_arcs < 400);
	world_check(world);
	world_destroy(world);
}

static void
test_giving_up(void)
{
	World *world = world_create(true, 1);
	Random random = random_create(2);

	history_begin(world->table, (Plan){.shape = SHAPE_UNIFORM, .vertices = 4000, .rows = 20000});
	world_load(world);
	routing_demand(world->graph, INDEX_IF_GOOD);
	EXPECT(state_of(world) == INDEX_BUILDING);

	int64_t before = world->host.bytes;

	world->host.peak_bytes = before;
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_NO_SEPARATORS && !routing_is_due(world->graph));
	EXPECT(world->host.bytes == before && world->host.peak_bytes - before < 40 * 20000);

	while (world->table->count > 0)
		table_delete(world->table, 0);
	add_grid(world->table, 30, -1, &random);
	world_commit(world);
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_READY);

	routing_demand(world->graph, INDEX_UNWANTED);
	EXPECT(state_of(world) == INDEX_NONE && routing_hierarchy(world->graph) == NULL);
	world_destroy(world);
}

/* Side streets cost a few arcs each, and edges between far places wear the order out. */
static void
test_wear(void)
{
	World *world = grid_world(40, -1, 1);
	Random random = random_create(3);

	world_idle(world, 1);

	uint64_t arcs = routing_figures(world->graph).arcs;

	for (int64_t key = 1; key <= 30; key++)
	{
		TableRow row = world->table->rows[random_below(&random, 3000)];

		table_insert(world->table, row.source, -key, 1);
		table_insert(world->table, -key, row.target, 1);
		world_commit(world);
	}
	EXPECT(routing_figures(world->graph).arcs == arcs + 60 && !routing_is_due(world->graph));

	for (int far_edges = 0; routing_hierarchy(world->graph) != NULL; far_edges += 5)
	{
		for (int i = 0; i < 5; i++)
			table_insert(world->table, random_below(&random, 1600), random_below(&random, 1600), 9);
		world_commit(world);
		EXPECT(far_edges < 1000 && (far_edges > 5 || state_of(world) == INDEX_READY));
		EXPECT(routing_figures(world->graph).arcs < 7 * arcs);
	}
	EXPECT(routing_is_due(world->graph));
	world_destroy(world);
}

/* A depot with a link to every few junctions makes the index only a little larger. */
static void
test_hubs(void)
{
	World *world = grid_world(80, -1, 1);

	world_idle(world, 1);

	uint64_t search_arcs = routing_figures(world->graph).search_arcs;

	for (int64_t key = 0; key < 80 * 80; key += 3)
		table_insert(world->table, -1 - key % 2, key, 500);
	world_commit(world);
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_READY &&
		   routing_figures(world->graph).search_arcs < search_arcs * 5 / 4);
	world_check(world);
	world_destroy(world);
}

static void
commit_chain(World *world, int64_t first, int64_t length)
{
	for (int64_t key = first; key < first + length; key++)
		table_insert(world->table, key, key + 1, 1);
	world_commit(world);
}

/* Following a new chain takes quadratic time, long before the index has grown too large. */
static void
test_costly_batch(void)
{
	World *world = grid_world(80, -1, 1);

	world_idle(world, 1);
	commit_chain(world, 6399, 100);
	EXPECT(state_of(world) == INDEX_READY);
	commit_chain(world, 6499, 2500);
	EXPECT(state_of(world) == INDEX_BUILDING);

	/* One that comes during a build wastes that, and may be the last batch for good. */
	routing_build(world->graph);
	commit_chain(world, 8999, 2500);
	routing_install(world->graph);
	EXPECT(state_of(world) == INDEX_OUTRUN && routing_is_due(world->graph));
	world_idle(world, 1);
	EXPECT(state_of(world) == INDEX_READY);
	world_check(world);
	world_destroy(world);
}

/* Where each index is soon dropped for memory, builds become ever rarer, and show their bytes. */
static void
test_lasting_shortage(void)
{
	World *world = grid_world(12, -1, 1);

	for (int64_t batch = 0; batch < 100; batch++)
	{
		if (routing_is_due(world->graph))
		{
			routing_build(world->graph);
			EXPECT(routing_figures(world->graph).bytes > 0);
			routing_install(world->graph);
			routing_give_up(world->graph, false);
		}
		commit_chain(world, batch, 10);
	}
	EXPECT(routing_figures(world->graph).builds == 5 && routing_figures(world->graph).bytes == 0);
	world_destroy(world);
}

typedef struct BusyBuild
{
	World *world;
	History history;
	void (*poll)(Host *host);
	bool is_serving;
	int batches;
} BusyBuild;

static BusyBuild busy;

static void
serve_beneath_build(Host *host)
{
	busy.poll(host);
	if (busy.is_serving || busy.batches >= 40 || random_chance(&busy.history.random, 0.7))
		return;
	busy.is_serving = true;
	history_change(&busy.history, 3);
	world_commit(busy.world);
	busy.batches++;
	busy.is_serving = false;
}

static void
test_batches_during_build(Plan plan)
{
	World *world = indexed_world(&busy.history, plan);
	uint64_t builds = routing_figures(world->graph).builds;

	busy = (BusyBuild){world, busy.history, world->host.host.poll, false, 0};
	world->checking = false;
	world->host.host.poll = serve_beneath_build;
	routing_build(world->graph);
	world->host.host.poll = busy.poll;
	world->checking = true;
	history_change(&busy.history, 3);
	world_commit(world);
	routing_install(world->graph);
	EXPECT(busy.batches > 0 && routing_figures(world->graph).builds == builds + 1);
	world_check(world);
	world_destroy(world);
}

/* The reader's table and the worker's start alike, as in test_patch.c. */
typedef struct Rig
{
	Patch patch; /* first, for move_base() */
	World *worker;
	History worker_history;
	Table *reader;
	History reader_history;
	int moves_left;
} Rig;

static void
hide_change(void *rig, const EdgeRow *row, int sign)
{
	patch_hide(&((Rig *) rig)->patch, row, sign);
}

static void
show_change(void *rig, const EdgeRow *row, int sign)
{
	patch_change(&((Rig *) rig)->patch, row, sign);
}

/* Closes a road or changes its weight. */
static void
disturb(Table *table, Random *random)
{
	size_t place = random_below(random, table->count);
	TableRow row = table->rows[place];

	table_delete(table, place);
	row.weight = random_chance(random, 0.3) || row.weight < 0 ? NO_EDGE : random_below(random, 50);
	table_insert_row(table, row);
}

static void
move_base(Patch *patch)
{
	Rig *rig = (Rig *) patch;
	History *history = &rig->worker_history;

	if (rig->moves_left-- <= 0)
		return;
	if (history->plan.changes > 0)
		history_change(history, history->plan.changes);
	disturb(history->table, &history->random);
	table_insert(history->table, history->table->rows[0].source,
				 -2 - random_below(&history->random, 1 << 30), 1);
	world_commit(rig->worker);
	world_idle(rig->worker, history->plan.changes > 0);
	patch->base = patch_base_of(rig->worker->graph);
	patch->base.index = routing_hierarchy(rig->worker->graph);
	patch->steps |= PAUSE_INTERVAL - 1 - random_below(&history->random, 64);
}

/* With plan.changes at 0, both sides make only changes that the index must be able to serve. */
static void
test_patched_reader(Plan plan, bool worker_moves)
{
	Rig rig = {.reader = table_create(plan.directed)};
	Random random = random_create(plan.salt);

	rig.worker = indexed_world(&rig.worker_history, plan);
	rig.worker->checking = false;
	rig.worker_history.random = random_create(random_next(&random));
	rig.reader_history = history_begin(rig.reader, plan);
	rig.patch = routes_patch(rig.worker->graph, memory_create_child(rig.worker->memory));
	rig.patch.pause = move_base;
	table_observe(rig.worker->table, hide_change, &rig);
	table_observe(rig.reader, show_change, &rig);
	for (int round = 0; round < 6; round++)
	{
		if (round % 3 == 1)
			disturb(rig.reader, &random);
		if (round == 5 && plan.changes > 0)
			history_change(&rig.reader_history, 1);
		rig.patch.id_limit = rig.reader->id_limit;
		rig.moves_left = worker_moves ? 3 : 0;
		move_base(&rig.patch);

		Graph *truth = table_fresh_graph(rig.reader, rig.worker->memory);

		EXPECT(expect_routes(&rig.patch, truth, &random) == 0 || plan.changes > 0);
		memory_destroy(truth->memory);
	}
	world_destroy(rig.worker);
	table_destroy(rig.reader);
}

static void
build_and_install(void *world)
{
	routing_build(((World *) world)->graph);
	routing_install(((World *) world)->graph);
}

static void
update_index(void *world)
{
	routing_update(((World *) world)->graph);
}

static void
arm_fault(World *world, bool refuses, uint64_t step)
{
	world->host.refused_request = refuses && step > 0 ? world->host.requests + step : 0;
	world->host.cancelled_poll = !refuses && step > 0 ? world->host.polls + step : 0;
}

/* Each request for memory is refused in turn, or each poll cancels. */
static void
test_faults(bool refuses)
{
	World *world = grid_world(12, -1, 1);
	int64_t bytes = world->host.bytes;
	uint64_t step = 1;

	for (;; step++)
	{
		arm_fault(world, refuses, step);
		if (test_host_try(&world->host, build_and_install, world) == OUTCOME_RETURNED)
			break;
		routing_give_up(world->graph, true);
		EXPECT(state_of(world) == INDEX_NO_MEMORY && world->host.bytes == bytes);
		routing_retry(world->graph);
		EXPECT(routing_is_due(world->graph));
	}
	EXPECT(step > 3);
	for (Outcome outcome = OUTCOME_FAILED, fault = 1; outcome != OUTCOME_RETURNED; fault++)
	{
		arm_fault(world, refuses, 0);
		table_insert(world->table, 0, -(int64_t) fault, 1);
		table_insert(world->table, -(int64_t) fault, 143 - fault, 1);
		EXPECT(engine_apply(world->graph));
		arm_fault(world, refuses, fault);
		outcome = test_host_try(&world->host, update_index, world);
		arm_fault(world, refuses, 0);
		if (outcome != OUTCOME_RETURNED)
			routing_give_up(world->graph, false);
		EXPECT((routing_hierarchy(world->graph) != NULL) == (outcome == OUTCOME_RETURNED));
		routing_retry(world->graph);
		world_idle(world, 1);
		world_check(world);
	}
	world_destroy(world);
}

typedef struct Asking
{
	Patch patch;
	const Graph *truth;
	Random random;
} Asking;

static void
ask_for_routes(void *context)
{
	Asking *asking = context;

	EXPECT(expect_routes(&asking->patch, asking->truth, &asking->random) == 0);
}

/* A reader goes on after a query that ran out of memory, in the middle of a repair or not. */
static void
test_reader_faults(void)
{
	World *world = grid_world(8, -1, 1);
	Outcome outcome = OUTCOME_FAILED;

	world_idle(world, 1);

	EdgeRow closed = table_edge_row(world->table, 50);

	table_delete(world->table, 50);
	for (uint64_t step = 1; outcome != OUTCOME_RETURNED; step++)
	{
		Memory *memory = memory_create_child(world->memory);
		Asking asking = {routes_patch(world->graph, memory),
						 table_fresh_graph(world->table, memory), random_create(4)};

		patch_change(&asking.patch, &closed, -1);
		for (Flow side = FLOW_OUT; side <= FLOW_IN; side++)
		{
			(void) patch_arcs(&asking.patch, side, closed.source);
			(void) patch_arcs(&asking.patch, side, closed.target);
		}
		arm_fault(world, true, step);
		outcome = test_host_try(&world->host, ask_for_routes, &asking);
		arm_fault(world, true, 0);
		ask_for_routes(&asking);
		memory_destroy(memory);
	}
	world_destroy(world);
}

/* Neither a query nor a small batch may cost O(vertices). */
static void
test_cost(void)
{
	World *world = world_create(true, 1);
	double distance;

	for (int64_t key = 0; key < 60000; key++)
		for (int64_t step = 1; step <= 3; step++)
			table_insert(world->table, key, key + step, 1);
	world_load(world);
	routing_demand(world->graph, INDEX_IF_GOOD);
	world_idle(world, 1);
	world->checking = false;
	table_delete(world->table, 90000);
	table_insert(world->table, 100, 50000, 7);
	EXPECT(engine_apply(world->graph));
	world->host.peak_bytes = world->host.bytes;

	int64_t bytes = world->host.bytes;

	routing_update(world->graph);

	Patch patch = routes_patch(world->graph, world->memory);

	EXPECT(index_distance(&patch, 97, 50003, &distance) && distance == 9);
	EXPECT(search_shortest_path(&patch, world->memory, 97, 50003).count == 4);
	EXPECT(patch.steps < 1000 && world->host.peak_bytes - bytes < 131072);

	/* A long new road is left to a new order. */
	for (int64_t key = 0; key > -10000; key--)
		table_insert(world->table, key, key - 1, 1);
	world_commit(world);
	EXPECT(state_of(world) == INDEX_BUILDING);
	world_destroy(world);
}

int
main(void)
{
	static const uint32_t sizes[] = {6, 40, 250};
	uint64_t salt = 0;

	for (size_t size = 0; size < COUNT_OF(sizes); size++)
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			for (Weights weights = 0; weights < WEIGHTS_COUNT; weights++, salt++)
			{
				Plan plan = {.shape = shape,
							 .weights = weights,
							 .directed = salt % 3 > 0,
							 .salt = salt,
							 .vertices = sizes[size],
							 .rows = sizes[size] * (1 + salt % 2),
							 .batches = 24};

				test_history(plan);
				if (weights == WEIGHTS_EXTREME)
					continue;
				test_patched_reader(plan, salt % 4 > 0);
				plan.changes = 2;
				test_patched_reader(plan, true);
			}
	for (int threads = 1; threads <= 2; threads++)
		test_batches_during_build((Plan){.shape = SHAPE_GRID,
										 .weights = WEIGHTS_REAL,
										 .directed = threads == 1,
										 .threads = threads,
										 .vertices = 20000,
										 .rows = 40000});
	expect_context("scripted cases");
	test_weightless_edges();
	test_threads_agree();
	test_trees_stay_shallow();
	test_giving_up();
	test_wear();
	test_hubs();
	test_costly_batch();
	test_lasting_shortage();
	test_faults(true);
	test_faults(false);
	test_reader_faults();
	test_cost();
	return 0;
}
