#include "engine/neighborhood/spread.h"

#include <stdatomic.h>

typedef struct Spread
{
	CountingTask task;
	void *context;
	uint64_t allowance; /* what was left of the budget at the start */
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
spread_work(View *view, size_t count, size_t item_work, CountingTask task, void *context)
{
	if (!view_spend(view, 0))
		return false;

	Spread spread = {task, context, view->run.budget - view->run.work, 0};

	parallel_for_work(view->host, count * item_work, count,
					  SPREAD_GRAIN_WORK / (item_work > 0 ? item_work : 1), run_within_allowance,
					  &spread);
	return view_spend(view, atomic_load(&spread.spent));
}
