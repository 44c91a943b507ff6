#include "harness/sums.h"

#include "engine/solve/sum.h"

static void
expect_small_residuals(const Sum *sum)
{
	for (Vertex vertex = 0; vertex < sum->graph->id_limit; vertex++)
	{
		if (sum->gains[vertex] == 0)
			continue;

		Arcs arcs = adjacency_arcs(sum->upstream, vertex);
		long double residual = (long double) sum_initial(sum, vertex) - sum->values[vertex];
		long double size = fabs(sum->values[vertex]);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			long double share = (long double) sum->values[arcs.ends[i]] *
								sum_arc_worth(sum, arcs.ends[i], vertex, arcs.weights[i]);

			residual += share;
			size += fabsl(share);
		}
		EXPECT_THAT(fabsl(residual) <= sum_allowance(sum) + 4 * DBL_EPSILON * size,
					"vertex %u has the residual %Lg, over the allowance %g", vertex, residual,
					sum_allowance(sum));
	}
}

void
sums_commit(World *world)
{
	world_commit(world);
	for (int i = 0; i < world->subject_count; i++)
	{
		const Sum *sum = world->subjects[i]->view->state;

		for (bool awake = !sum->dormant; awake && sum != NULL; sum = sum->gauge)
			expect_small_residuals(sum);
	}
}

void
sums_run_history(const Algorithm *algorithm, const char *options, Plan plan)
{
	World *world = world_create(plan.directed, plan.threads > 0 ? plan.threads : 1);
	History history = history_begin(world->table, plan);

	world_load(world);
	for (uint32_t batch = 0; batch <= plan.batches; batch++)
	{
		expect_context("%s \"%s\" shape=%d weights=%d directed=%d rows=%u salt=%llu batch=%u",
					   algorithm->name, options, plan.shape, plan.weights, plan.directed, plan.rows,
					   (unsigned long long) plan.salt, batch);
		if (batch == 0)
		{
			world_add_view(world, algorithm, options);
			continue;
		}
		world_idle(world, (int) random_below(&history.random, 3) * 2);
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		sums_commit(world);
	}
	world_destroy(world);
}
