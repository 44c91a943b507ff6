/*
 * The structure of the layers, with no solver on top: a stand-in view asks for them, and an audit
 * compares all that layers.h promises with the graph.
 */
#include <string.h>

#include "engine/layers/layers.h"
#include "harness/harness.h"

#define UNTIL_DONE 1000000
#define MAX_SLOTS 8192

static void
compute_nothing(View *view)
{
	view->state = view;
	if (view->options.strategy == STRATEGY_LAYERED)
		EXPECT(layers_require(view->graph)->dirty_count == 0);
}

static bool
repair_nothing(View *view)
{
	compute_nothing(view);
	return true;
}

static const Algorithm stand_in = {
	.name = "stand-in",
	.compute = compute_nothing,
	.repair = repair_nothing,
	.repair_layered = repair_nothing,
};

/* What a view would remember from one run to the next. */
typedef struct Memo
{
	LayersCursor cursor;
	uint64_t epoch;
	uint64_t stamps[MAX_SLOTS];
	uint64_t shapes[MAX_SLOTS];
	uint64_t edge_prints[MAX_SLOTS];
	uint64_t list_prints[MAX_SLOTS];
} Memo;

static uint64_t
print_edge(Vertex from, Vertex to, double weight)
{
	uint64_t bits;

	memcpy(&bits, &weight, sizeof bits);
	return hash_mix(hash_mix((uint64_t) from << 32 | to) + bits + 1);
}

/* Sums over the edges that leave a member, and those that come to one from an upper vertex. */
static uint64_t
print_real_edges(const Layers *layers, const Community *community, Flow flow)
{
	uint64_t print = 0;

	for (uint32_t i = 0; i < community->member_count; i++)
	{
		Vertex member = community->members[i];
		Arcs on = adjacency_arcs(flow_adjacency(layers->graph, flow), member);
		Arcs back = adjacency_arcs(flow_adjacency(layers->graph, flow_reverse(flow)), member);

		for (uint32_t j = 0; j < on.degree; j++)
			print += print_edge(member, on.ends[j], on.weights[j]);
		for (uint32_t j = 0; j < back.degree; j++)
			if (layers_place(layers, back.ends[j]).community == NO_COMMUNITY)
				print += print_edge(back.ends[j], member, back.weights[j]);
	}
	return print;
}

static uint64_t
print_local_edges(const Community *community, Flow flow, const LocalGraph *local)
{
	uint32_t members = local->members;
	uint64_t print = 0;

	for (uint32_t row = 0; row < members + local->entries; row++)
		for (uint32_t i = local->starts.items[row]; i < local->starts.items[row + 1]; i++)
		{
			uint32_t end = local->ends.items[i];

			print += print_edge(
				row < members ? community->members[row] : community->entries[flow][row - members],
				end < members ? community->members[end]
							  : community->entries[flow_reverse(flow)][end - members],
				local->weights.items[i]);
		}
	return print;
}

static uint64_t
print_lists(const Community *community)
{
	uint64_t print = 0;

	for (uint32_t i = 0; i < community->member_count; i++)
		print = hash_mix(print + community->members[i] + 1);
	for (int flow = 0; flow < 2; flow++)
		for (uint32_t i = 0; i < community->entry_count[flow]; i++)
			print = hash_mix(print * 3 + community->entries[flow][i] + 1 + flow);
	return print;
}

static bool
has_port(UpperEdges edges, uint32_t community)
{
	for (uint32_t i = 0; i < edges.port_count; i++)
		if (edges.ports[i].community == community)
			return true;
	return false;
}

/* A solver that follows the header's recipe has to find each edge of the vertex. */
static void
audit_upper_vertex(const Layers *layers, Vertex vertex, Flow flow)
{
	UpperEdges edges = layers_upper_edges(layers, flow, vertex);
	Arcs arcs = adjacency_arcs(flow_adjacency(layers->graph, flow), vertex);
	uint64_t print = 0;

	for (uint32_t i = 0; i < edges.port_count; i++)
		EXPECT(layers->communities[edges.ports[i].community].entries[flow][edges.ports[i].entry] ==
			   vertex);
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		uint32_t community = layers_place(layers, arcs.ends[i]).community;

		if (community == NO_COMMUNITY)
			print += print_edge(vertex, arcs.ends[i], arcs.weights[i]);
		else if (edges.filtered || !layers->communities[community].dirty)
			EXPECT(has_port(edges, community));
	}
	for (uint32_t i = 0; i < edges.arcs.degree; i++)
		if (edges.filtered || layers_place(layers, edges.arcs.ends[i]).community == NO_COMMUNITY)
			print -= print_edge(vertex, edges.arcs.ends[i], edges.arcs.weights[i]);
	EXPECT(print == 0);
}

static void
audit_vertices(const Layers *layers)
{
	const Graph *graph = layers->graph;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Place place = layers_place(layers, vertex);
		Arcs arcs = adjacency_arcs(&graph->out, vertex);

		if (place.community == NO_COMMUNITY)
		{
			audit_upper_vertex(layers, vertex, FLOW_OUT);
			audit_upper_vertex(layers, vertex, FLOW_IN);
			continue;
		}

		const Community *own = &layers->communities[place.community];

		EXPECT(place.index < own->member_count && own->members[place.index] == vertex);
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint32_t other = layers_place(layers, arcs.ends[i]).community;

			EXPECT(other == NO_COMMUNITY || other == place.community ||
				   (own->dirty && layers->communities[other].dirty));
		}
	}
}

static void
audit_stamps(const Layers *layers, Memo *memo)
{
	static bool yielded[MAX_SLOTS];

	EXPECT(layers->community_limit <= MAX_SLOTS);
	memset(yielded, 0, sizeof yielded);
	for (uint32_t index; layers_next_stamped(layers, &memo->cursor, &index);)
		yielded[index] = true;
	for (uint32_t i = 0; i < layers->community_limit; i++)
	{
		const Community *community = &layers->communities[i];
		bool known = memo->epoch == layers->epoch;
		uint64_t edges = print_real_edges(layers, community, FLOW_OUT);

		if (known && community->stamp == memo->stamps[i])
			EXPECT(community->dirty || edges == memo->edge_prints[i]);
		else
			EXPECT(yielded[i] && community->stamp > memo->stamps[i]);
		if (known && community->shape == memo->shapes[i])
			EXPECT(print_lists(community) == memo->list_prints[i]);
		memo->stamps[i] = community->stamp;
		memo->shapes[i] = community->shape;
		memo->edge_prints[i] = edges;
		memo->list_prints[i] = print_lists(community);
	}
	memo->epoch = layers->epoch;
}

static void
audit(World *world, Memo *memo)
{
	const Layers *layers = world->graph->layers;

	if (layers == NULL)
		return;

	Memory *memory = memory_create_child(world->memory);
	LocalGraph local = {0};
	Layers sums = {0};

	audit_vertices(layers);
	for (uint32_t i = 0; i < layers->community_limit; i++)
	{
		const Community *community = &layers->communities[i];

		sums.community_count += community->member_count > 0;
		sums.dirty_count += community->dirty;
		sums.members += community->member_count;
		sums.shortcuts += (uint64_t) community->entry_count[0] * community->entry_count[1];
		for (int flow = 0; flow < 2 && !community->dirty && community->member_count > 0; flow++)
		{
			layers_local_graph(layers, i, flow, &local, memory);
			EXPECT(print_local_edges(community, flow, &local) ==
				   print_real_edges(layers, community, flow));
		}
	}
	EXPECT(sums.community_count == layers->community_count && sums.members == layers->members);
	EXPECT(sums.dirty_count == layers->dirty_count && sums.shortcuts == layers->shortcuts);
	if (memo != NULL)
		audit_stamps(layers, memo);
	memory_destroy(memory);
}

static World *
begin_world(bool directed)
{
	World *world = world_create(directed, 1);

	world->checking = false;
	return world;
}

static Subject *
load_with_view(World *world, const char *options)
{
	world_load(world);
	return world_add_view(world, &stand_in, options);
}

/* Dense runs of 25 keys from `first` on, joined through the first three keys of each. */
static void
insert_clustered(World *world, Random *random, int64_t first, uint32_t clusters, uint32_t rows)
{
	for (uint32_t i = 0; i < rows; i++)
	{
		int64_t base = first + 25 * (int64_t) random_below(random, clusters);
		bool inner = random_chance(random, 0.96);
		int64_t other = inner ? base : first + 25 * (int64_t) random_below(random, clusters);
		int64_t source = base + random_below(random, inner ? 25 : 3);

		table_insert(world->table, source, other + random_below(random, inner ? 25 : 3), 1);
	}
}

static void
expect_good_layers(const World *world)
{
	LayerCounts counts = engine_layer_counts(world->graph);

	EXPECT_THAT(counts.communities > 1 && counts.upper_vertices < world->graph->vertices / 3,
				"%llu communities, and %llu of %u vertices on the upper layer",
				(unsigned long long) counts.communities, (unsigned long long) counts.upper_vertices,
				world->graph->vertices);
}

static void
test_smallest_graphs(void)
{
	World *world = begin_world(true);

	load_with_view(world, "strategy=layered");
	EXPECT(!world_idle(world, 10) && engine_layer_counts(world->graph).upper_vertices == 0);
	table_insert(world->table, 1, NULL_KEY, 1);
	world_commit(world);
	audit(world, NULL);
	table_insert(world->table, 1, 1, 1);
	world_commit(world);
	audit(world, NULL);
	EXPECT(!world_idle(world, 10) && engine_layer_counts(world->graph).communities == 0);
	world_destroy(world);
}

static void
test_history(Plan plan, const char *options)
{
	World *world = begin_world(plan.directed);
	History history = history_begin(world->table, plan);
	Memo *memo = memory_zeroed(world->memory, sizeof(Memo));

	load_with_view(world, options);
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		expect_context("%s shape=%d directed=%d rows=%u batch=%u", options, plan.shape,
					   plan.directed, plan.rows, batch);
		if (random_chance(&history.random, 0.5))
			world_idle(world, 1);
		if (random_chance(&history.random, 0.5))
			audit(world, memo);
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		world_commit(world);
		audit(world, batch % 7 == 0 ? memo : NULL);
	}
	EXPECT(!world_idle(world, UNTIL_DONE));
	audit(world, memo);
	world_destroy(world);
}

static void
test_growth_from_nothing(bool directed, bool forced)
{
	World *world = begin_world(directed);
	Random random = random_create(directed);

	load_with_view(world, forced ? "strategy=layered" : "");
	for (int batch = 0; batch < 80; batch++)
	{
		insert_clustered(world, &random, 0, 40, 100);
		world_commit(world);
		if (!forced)
			world_idle(world, UNTIL_DONE);
	}
	expect_good_layers(world);
	EXPECT(engine_layer_counts(world->graph).proxies > 0);
	world_destroy(world);
}

/* The size stays the same, so it is local upkeep that has to follow. */
static void
test_sliding_window(void)
{
	World *world = begin_world(true);
	Random random = random_create(3);
	int64_t early_bytes = 0;

	load_with_view(world, "strategy=layered");
	for (int64_t turn = 0; turn < 600; turn++)
	{
		insert_clustered(world, &random, 25 * turn, 2, 150);
		for (size_t row = world->table->count; row-- > 0;)
			if (world->table->rows[row].source < 25 * (turn - 40))
				table_delete(world->table, row);
		world_commit(world);
		if (turn == 200)
			early_bytes = world->host.bytes;
		if (turn >= 100 && turn % 50 == 0)
		{
			audit(world, NULL);
			expect_good_layers(world);
		}
	}
	EXPECT(world->host.bytes < early_bytes + early_bytes / 2);
	world_destroy(world);
}

static void
test_a_batch_stamps_what_it_touches(void)
{
	World *world = begin_world(true);
	Random random = random_create(4);
	LayersCursor cursor = {0};
	uint32_t index;

	insert_clustered(world, &random, 0, 40, 8000);
	load_with_view(world, "");
	EXPECT(world->graph->layers == NULL && !world_idle(world, UNTIL_DONE));

	const Layers *layers = world->graph->layers;
	const Community *first = &layers->communities[0];
	const Community *second = &layers->communities[1];
	const int64_t *keys = world->table->keys;
	uint64_t shape = first->shape;

	while (layers_next_stamped(layers, &cursor, &index))
		continue;
	table_insert(world->table, keys[first->members[0]], keys[first->members[1]], 1);
	world_commit(world);
	EXPECT(layers_next_stamped(layers, &cursor, &index) && index == 0);
	EXPECT(!layers_next_stamped(layers, &cursor, &index));
	EXPECT(!first->dirty && first->shape == shape && !world_idle(world, 1));

	uint64_t members = layers->members;

	table_insert(world->table, keys[first->members[0]], keys[second->members[0]], 1);
	world_commit(world);
	EXPECT(layers->dirty_count == 2 && !world_idle(world, UNTIL_DONE));
	EXPECT(layers->dirty_count == 0 && layers->members == members - 1);
	world_destroy(world);
}

/* The leaves have no edges among them, and are far more than one community holds. */
static void
test_star(void)
{
	World *world = begin_world(true);

	for (int64_t leaf = 1; leaf <= 40000; leaf++)
		table_insert(world->table, leaf % 2, 1 + leaf, 1);
	for (int64_t leaf = 1; leaf <= 40000; leaf++)
		table_insert(world->table, 1 + leaf, -1, 1);
	load_with_view(world, "strategy=layered");
	audit(world, NULL);
	EXPECT(engine_layer_counts(world->graph).upper_vertices < 20);
	EXPECT(engine_layer_counts(world->graph).proxies >= 40000 / MAX_MEMBERS);
	world_destroy(world);
}

static void
test_demand(void)
{
	World *world = begin_world(true);
	Random random = random_create(5);

	insert_clustered(world, &random, 0, 40, 8000);

	Subject *flat = load_with_view(world, "strategy=flat");

	EXPECT(!world_idle(world, 1) && world->graph->layers == NULL);

	Subject *automatic = world_add_view(world, &stand_in, "");

	world_idle(world, UNTIL_DONE);
	expect_good_layers(world);
	automatic->view->evidence = (LayerEvidence){.layered_runs = 100, .saved_ms = -1};
	EXPECT(!world_idle(world, 1) && !world_idle(world, 1) && world->graph->layers == NULL);

	Subject *newcomer = world_add_view(world, &stand_in, "");

	world_idle(world, UNTIL_DONE);
	expect_good_layers(world);
	world_drop_view(world, newcomer);
	EXPECT(!world_idle(world, 1) && world->graph->layers == NULL);

	flat->view->options.strategy = STRATEGY_LAYERED;
	view_compute(flat->view, NULL);
	expect_good_layers(world);
	world_drop_view(world, automatic);
	world_drop_view(world, flat);
	EXPECT(world->graph->layers == NULL);
	world_destroy(world);
}

static void
test_no_gain_no_layers(void)
{
	World *world = begin_world(true);
	History history = history_begin(
		world->table, (Plan){.shape = SHAPE_POWER_LAW, .vertices = 2000, .rows = 30000});

	load_with_view(world, "");
	EXPECT(world_idle(world, 1) && !world_idle(world, UNTIL_DONE));
	for (int batch = 0; batch < 50; batch++)
	{
		history_change(&history, 20);
		world_commit(world);
		EXPECT(!world_idle(world, 1) && world->graph->layers == NULL);
	}
	world_destroy(world);
}

static void
test_batches_between_steps(void)
{
	World *world = begin_world(true);
	History history = history_begin(world->table, (Plan){.vertices = 10000});

	insert_clustered(world, &history.random, 1, 400, 70000);
	load_with_view(world, "");

	size_t graph_bytes = memory_own_bytes(world->graph->memory);

	for (int step = 0; world->graph->layers == NULL; step++)
	{
		EXPECT(world_idle(world, 1));
		history_change(&history, step < 100 ? 3 : 0);
		world_commit(world);
	}
	audit(world, NULL);
	EXPECT(!world_idle(world, UNTIL_DONE));
	audit(world, NULL);
	expect_good_layers(world);

	const Layers *layers = world->graph->layers;

	EXPECT((layers->cells[FLOW_OUT] + layers->shortcuts) * LAYERS_CELL_BYTES <=
		   layers->shortcut_bytes);
	EXPECT(layers->shortcut_bytes < 2 * graph_bytes);
	world_destroy(world);
}

static void
idle_until_done(void *world)
{
	world_idle(world, UNTIL_DONE);
}

static void
require_layers(void *world)
{
	layers_require(((World *) world)->graph);
}

/* Refuses one request for memory after another, in a first build or in upkeep. */
static void
test_jumps(bool in_idle, bool in_upkeep)
{
	Outcome outcome = OUTCOME_FAILED;

	for (uint64_t request = 1; outcome != OUTCOME_RETURNED; request += 1 + request / 8)
	{
		World *world = begin_world(true);
		Random random = random_create(6);

		insert_clustered(world, &random, 0, 12, 1500);
		load_with_view(world, "");
		if (in_upkeep)
		{
			world_idle(world, UNTIL_DONE);
			insert_clustered(world, &random, 10, 14, 300);
			world_commit(world);
		}
		world->host.refused_request = world->host.requests + request;
		outcome = test_host_try(&world->host, in_idle ? idle_until_done : require_layers, world);
		world->host.refused_request = 0;
		EXPECT(outcome == OUTCOME_RETURNED ? request > 1 : world->graph->layers == NULL);
		if (outcome != OUTCOME_RETURNED && in_idle)
			EXPECT(engine_idle_failed(world->graph) == NULL && !world_idle(world, 1));

		insert_clustered(world, &random, 0, 12, 20);
		world_commit(world);
		world_add_view(world, &stand_in, "strategy=layered");
		audit(world, NULL);
		world_destroy(world);
	}
}

int
main(void)
{
	test_smallest_graphs();
	for (int directed = 0; directed < 2; directed++)
	{
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			for (uint32_t rows = 300; rows <= 2700; rows *= 3)
			{
				Plan plan = {.shape = shape,
							 .directed = directed,
							 .vertices = rows == 900 ? 200 : rows / 2,
							 .rows = rows,
							 .batches = 120,
							 .changes = 12};

				test_history(plan, "strategy=layered");
				test_history(plan, "strategy=auto");
			}
		expect_context("growth, directed=%d", directed);
		test_growth_from_nothing(directed, true);
		test_growth_from_nothing(directed, false);
	}
	expect_context("scripted");
	test_sliding_window();
	test_a_batch_stamps_what_it_touches();
	test_star();
	test_demand();
	test_no_gain_no_layers();
	test_batches_between_steps();
	for (int i = 0; i < 4; i++)
		test_jumps(i % 2, i / 2);
	return 0;
}
