#include "harness/sums.h"

#include "engine/sums/state.h"

/* Hubs' debts under BOUND_TOTAL may take single residuals over the allowance, but not the mean. */
static void
expect_small_residuals(const Sum *sum)
{
	bool in_total = sum->rule.bound == BOUND_TOTAL && sum->withheld_count > 0;
	long double total = 0;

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
								sum_arc_value(sum, arcs.ends[i], vertex, arcs.weights[i]);

			residual += share;
			size += fabsl(share);
		}
		EXPECT_THAT(in_total || fabsl(residual) <= sum_allowance(sum) + 4 * DBL_EPSILON * size,
					"vertex %u has the residual %Lg, over the allowance %g", vertex, residual,
					sum_allowance(sum));

		/* That of an only source scales all values alike. */
		if (sum->live_sources > 1 || sum_initial(sum, vertex) == 0)
			total += fabsl(residual) - 4 * DBL_EPSILON * size;
	}
	EXPECT_THAT(!in_total || total <= sum->rule.allowance / sum->view->output.summary.scale,
				"the residuals sum to %Lg, which is over the allowance", total);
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
