/*
 * The cost model against a pretended algorithm, whose work and times are given and read no clock.
 */
#include <math.h>

#include "engine/layers/layers.h"
#include "engine/strategy/evidence.h"
#include "harness/harness.h"

#define EDGES 1000000
#define PACE 1e-5 /* milliseconds for an activation */

/* A batch, by what each strategy would take in activations. */
typedef struct Load
{
	size_t changes;
	double flat;
	double layered;
	double guess; /* what the algorithm estimates for flat; for layered it is off by more */
	double noise; /* milliseconds added to the batch's first attempt */
} Load;

typedef struct Bench
{
	View view;
	Graph graph;
	Layers layers;
	Algorithm algorithm;
	TestHost host;
	Load load;
	double recompute; /* activations */
	Strategy ran;
	double predicted_ms;
} Bench;

static double
estimate(View *view, Strategy strategy)
{
	const Load *load = &((Bench *) view)->load;

	return load->guess * (strategy == STRATEGY_FLAT ? 1 : sqrt(load->layered / load->flat));
}

static bool
never_called(View *view)
{
	(void) view;
	FAIL("the model runs nothing");
}

static void
bench_begin(Bench *bench, uint64_t edges, double first_noise)
{
	*bench = (Bench){.graph = {.edges = edges, .vertices = edges / 4}, .recompute = 2.0 * edges};
	test_host_init(&bench->host, 1);
	bench->view = (View){.graph = &bench->graph,
						 .algorithm = &bench->algorithm,
						 .memory = memory_create(&bench->host.host),
						 .output.summary.rows = edges / 4};
	bench->view.cost = cost_create(bench->view.memory);
	cost_learn_first(&bench->view, bench->recompute * PACE + first_noise, bench->recompute);
}

static void
bench_add_layers(Bench *bench, bool moves_up)
{
	bench->algorithm.repair_layered = never_called;
	bench->algorithm.moves_up = moves_up;
	bench->graph.layers = &bench->layers;
}

static void
bench_end(Bench *bench)
{
	memory_destroy(bench->view.memory);
	test_host_finish(&bench->host);
}

/* Returns the activations that it took. */
static double
run_batch(Bench *bench, Load load)
{
	const double needs[STRATEGY_COUNT] = {0, load.flat, load.layered, bench->recompute};
	Decision decision;
	double total = 0;

	bench->load = load;
	bench->graph.batch.inserted.count = load.changes;
	cost_decide(&bench->view, &decision);
	bench->predicted_ms = decision.predicted_ms;
	EXPECT(isfinite(decision.predicted_ms) && decision.predicted_ms >= 0);
	for (const Attempt *attempt = decision.attempts;; attempt++, load.noise = 0)
	{
		double work = fmin(needs[attempt->strategy], (double) attempt->budget);
		bool finished = work == needs[attempt->strategy];

		cost_learn(&bench->view, &decision, attempt, finished, work * PACE + load.noise, work);
		total += work;
		bench->ran = attempt->strategy;
		if (finished)
			return total;
	}
}

/* Against the best forced strategy, over batches that vary by half around the load. */
static double
overhead(Bench *bench, Load load, int warm_up, int batches)
{
	Random random = random_create(1);
	double spent = 0;

	for (int batch = 0; batch < warm_up + batches; batch++)
	{
		Load varied = load;

		varied.flat *= 0.75 + random_real(&random) / 2;
		varied.layered *= 0.75 + random_real(&random) / 2;

		double work = run_batch(bench, varied);

		spent += batch >= warm_up ? work : 0;
	}
	return spent / batches /
		   fmin(fmin(load.flat, bench->graph.layers ? load.layered : INFINITY), bench->recompute);
}

static void
test_first_batches(void)
{
	for (uint64_t edges = 3; edges < 100000000; edges *= 7)
	{
		Bench bench;

		bench_begin(&bench, edges, 0.001);
		for (int i = 0; i < 1000; i++)
		{
			run_batch(&bench, (Load){.changes = 2, .flat = 50, .noise = i % 9 ? 0.002 : 20});
			EXPECT(bench.ran == STRATEGY_FLAT);
		}

		double work = run_batch(&bench, (Load){.changes = edges, .flat = 10.0 * edges});

		EXPECT(edges < 100 || (bench.ran == STRATEGY_RECOMPUTE && work == bench.recompute));
		bench_end(&bench);
	}
}

static void
test_finds_the_cheapest(void)
{
	static const double shares[] = {0.05, 0.3, 0.7, 1.4, 4};

	for (size_t flat = 0; flat < COUNT_OF(shares); flat++)
		for (size_t layered = 0; layered < COUNT_OF(shares); layered++)
			for (int variant = 0; variant < 8; variant++)
			{
				Bench bench;

				bench_begin(&bench, EDGES, 10);
				bench.algorithm.estimate = variant % 2 ? estimate : NULL;
				if (variant >= 2)
					bench_add_layers(&bench, variant >= 4);
				bench.algorithm.moves_down = variant >= 6;

				Load load = {.changes = 10,
							 .flat = shares[flat] * bench.recompute,
							 .layered = shares[layered] * bench.recompute,
							 .guess = shares[flat] * EDGES};
				double ratio = overhead(&bench, load, 3, 30);

				EXPECT_THAT(ratio < 1.3, "%g times the best with flat %g, layered %g, variant %d",
							ratio, shares[flat], shares[layered], variant);
				bench_end(&bench);
			}
}

static void
test_gives_way(void)
{
	Bench bench;

	bench_begin(&bench, EDGES, 0);
	for (int i = 0; i < 200; i++)
	{
		bool wave = i % 20 >= 17;
		double work = run_batch(&bench, (Load){.changes = 1, .flat = wave ? 1e12 : 100});

		EXPECT(bench.ran == (wave ? STRATEGY_RECOMPUTE : STRATEGY_FLAT));
		EXPECT(work <= 3.1 * bench.recompute);
	}
	bench_end(&bench);
}

static void
test_recovers(void)
{
	Bench bench;

	/* From a first computation, and then from a repair, that lost the processor. */
	bench_begin(&bench, EDGES, 2000);
	EXPECT(overhead(&bench, (Load){.changes = 5000, .flat = 6.0 * EDGES}, 60, 100) < 1.15);
	run_batch(&bench, (Load){.changes = 100, .flat = 0.4 * EDGES, .noise = 2000});
	EXPECT(overhead(&bench, (Load){.changes = 100, .flat = 0.4 * EDGES}, 80, 100) < 1.15);

	/* From a cold first run, at once. */
	bench_add_layers(&bench, false);
	run_batch(&bench, (Load){.changes = 1, .flat = 0.9 * EDGES, .layered = 0.7 * EDGES});
	EXPECT(overhead(&bench, (Load){.changes = 1, .flat = 0.3 * EDGES, .layered = 0.7 * EDGES}, 2,
					20) < 1.3);
	bench.graph.layers = NULL;

	/* From history that no longer holds. */
	EXPECT(overhead(&bench, (Load){.changes = 5000, .flat = 0.4 * EDGES}, 150, 100) < 1.15);
	bench_end(&bench);
}

static void
test_keeps_placement(void)
{
	Bench bench;

	bench_begin(&bench, EDGES, 0);
	bench.algorithm.keeps_placement = true;
	for (int i = 0; i < 100; i++)
	{
		run_batch(&bench, (Load){.changes = i % 2 ? EDGES : 10, .flat = 20 * bench.recompute});
		EXPECT(bench.ran == STRATEGY_FLAT);
	}
	bench_end(&bench);
}

static void
test_forced(void)
{
	for (Strategy forced = STRATEGY_FLAT; forced <= STRATEGY_RECOMPUTE; forced++)
	{
		Bench bench;
		double work = 0;

		bench_begin(&bench, EDGES, 0);
		bench_add_layers(&bench, true);
		bench.view.options.strategy = forced;
		for (int i = 0; i < 3; i++)
		{
			work = run_batch(&bench, (Load){.changes = 10, .flat = 1e9, .layered = 1e10});
			EXPECT(bench.ran == forced);
		}
		EXPECT(fabs(bench.predicted_ms / (work * PACE) - 1) < 0.01);
		bench_end(&bench);
	}
}

static void
test_evidence(void)
{
	Bench bench;
	const LayerEvidence *evidence = &bench.view.evidence;

	bench_begin(&bench, EDGES, 0);
	bench.algorithm.repair_layered = never_called;
	run_batch(&bench, (Load){.changes = 1, .flat = 100});
	run_batch(&bench, (Load){.changes = 1000, .flat = EDGES});
	EXPECT(evidence->shortcut_ms == 0);
	run_batch(&bench, (Load){.changes = 4, .flat = EDGES});
	EXPECT(evidence->shortcut_ms > 0 && evidence->layered_runs == 0);

	bench_add_layers(&bench, false);
	overhead(&bench, (Load){.changes = 10, .flat = EDGES, .layered = 1.5 * EDGES}, 0, 100);
	EXPECT(evidence->layered_runs > 0 && evidence->saved_ms < 0);
	overhead(&bench, (Load){.changes = 1000, .flat = EDGES, .layered = 0.2 * EDGES}, 0, 100);
	EXPECT(evidence->saved_ms > 0);
	bench_end(&bench);
}

/* Many short waves find the layers however short they are, and pay for no shortcuts. */
static void
test_many_waves(void)
{
	for (int percent = 5; percent <= 20; percent += 3)
	{
		Bench bench;

		bench_begin(&bench, EDGES, 0);
		bench_add_layers(&bench, true);
		bench.algorithm.moves_down = true;

		double flat = bench.recompute * percent / 100;
		Load load = {.changes = 100, .flat = flat, .layered = flat / 2};

		EXPECT(overhead(&bench, load, 3, 20) < 1.2);
		EXPECT(bench.view.evidence.saved_ms > 0 && bench.view.evidence.shortcut_ms == 0);
		bench_end(&bench);
	}
}

static void
test_unlucky_first_run(void)
{
	Bench bench;
	Load load = {.changes = 2, .flat = 0.3 * EDGES, .layered = 0.4 * EDGES};

	bench_begin(&bench, EDGES, 0);
	bench.algorithm.moves_down = true;
	run_batch(&bench, (Load){.changes = 2, .flat = 3 * load.flat});
	bench_add_layers(&bench, true);
	EXPECT(overhead(&bench, load, 4, 20) < 1.15);
	bench_end(&bench);
}

static void
test_learns_from_smaller_batches(void)
{
	Bench bench;

	bench_begin(&bench, EDGES, 0);
	overhead(&bench, (Load){.changes = 30000, .flat = 1.5 * bench.recompute}, 0, 4);
	EXPECT(run_batch(&bench, (Load){.changes = 120000, .flat = 6 * bench.recompute}) ==
		   bench.recompute);
	bench_end(&bench);
}

static double
no_shortcuts(View *view, Strategy strategy)
{
	(void) view;
	return strategy == STRATEGY_FLAT ? EDGES : INFINITY;
}

static void
test_cascades(void)
{
	Bench bench;

	bench_begin(&bench, EDGES, 0);
	bench_add_layers(&bench, true);
	bench.algorithm.estimate = no_shortcuts;
	for (int i = 0; i < 5; i++)
	{
		run_batch(&bench, (Load){.changes = 1000, .flat = 3 * EDGES});
		EXPECT(evidence_catch_up_limit(&bench.view) == 0);
	}
	for (int cascades = 1; cascades < 10; cascades++)
	{
		run_batch(&bench, (Load){.changes = 2, .flat = 3 * EDGES});
		EXPECT((evidence_catch_up_limit(&bench.view) > 0) == (cascades >= 3));
		EXPECT(bench.view.evidence.calm_runs == 0);
	}
	run_batch(&bench, (Load){.changes = 1000, .flat = 100});
	EXPECT(evidence_catch_up_limit(&bench.view) == 0 && bench.view.evidence.calm_runs == 1);
	bench_end(&bench);
}

int
main(void)
{
	test_first_batches();
	test_finds_the_cheapest();
	test_gives_way();
	test_recovers();
	test_keeps_placement();
	test_forced();
	test_evidence();
	test_many_waves();
	test_unlucky_first_run();
	test_learns_from_smaller_batches();
	test_cascades();
	return 0;
}
