#include "engine/neighborhood/spread.h"

#include <stdatomic.h>

#include "engine/base/parallel.h"

/* Fewer grains than this do not repay waking the team. */
#define PARALLEL_GRAINS 16

typedef struct Spread
{
	CountingTask task;
	void *context;
	uint64_t allowance;
	_Atomic uint64_t spent;
} Spread;

static void
run_within_allowance(void *context, size_t first, size_t end, int thread)
{
	Spread *spread = context;

	if (atomic_load_explicit(&spread->spent, memory_order_relaxed) <= spread->allowance)
		atomic_fetch_add_explicit(&spread->spent, spread->task(spread->context, first, end, thread),
								  memory_order_relaxed);
}

bool
spread_work(View *view, size_t count, size_t grain, CountingTask task, void *context)
{
	if (!view_spend(view, 0))
		return false;
	if (view->host->threads > 1 && count >= PARALLEL_GRAINS * grain)
	{
		Spread spread = {task, context, view->run.budget - view->run.work, 0};

		parallel_for(view->host, count, grain, run_within_allowance, &spread);
		return view_spend(view, atomic_load(&spread.spent));
	}
	for (size_t first = 0; first < count; first += grain)
	{
		if (!view_spend(view,
						task(context, first, count - first < grain ? count : first + grain, 0)))
			return false;
		host_poll(view->host);
	}
	return true;
}
