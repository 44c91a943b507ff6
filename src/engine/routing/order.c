/*
 * Nested dissection: a separator comes first, and then each of the cells that it leaves, ordered in
 * the same way. Threads take cells from a common stack, and put them down half cut when the host
 * is to be polled.
 */
#include "engine/routing/order.h"

#include <pthread.h>
#include <stdatomic.h>

#include "engine/base/parallel.h"
#include "engine/routing/cut.h"

/* The clock is read once in so many steps, since most steps in small cells take less time. */
#define STEPS_PER_LOOK 8

typedef struct Dissection
{
	Host *host;
	Cutter *cutters[MAX_THREADS];
	bool is_busy[MAX_THREADS];
	atomic_bool is_too_wide;
	atomic_bool has_idle_thread;

	pthread_mutex_t mutex; /* guards the stack, which has room for all cells that can be at once */
	MeshCell *stack;
	size_t stacked;
} Dissection;

/* Stacks the parts, if any, and gives the cutter its next cell. False if there is none. */
static bool
exchange_cells(Dissection *dissection, Cutter *cutter, const MeshCells *parts)
{
	pthread_mutex_lock(&dissection->mutex);
	for (size_t i = 0; parts != NULL && i < parts->count; i++)
		dissection->stack[dissection->stacked++] = parts->items[i];

	bool found = dissection->stacked > 0;

	if (found)
		cutter_begin(cutter, dissection->stack[--dissection->stacked]);
	pthread_mutex_unlock(&dissection->mutex);
	return found;
}

static void
run_cutter(void *context, size_t index, size_t end, int thread)
{
	Dissection *dissection = context;
	Cutter *cutter = dissection->cutters[index];
	bool is_busy = dissection->is_busy[index] || exchange_cells(dissection, cutter, NULL);

	(void) end;
	(void) thread;
	for (uint64_t steps = 1; is_busy && !dissection->is_too_wide; steps++)
	{
		CutOutcome outcome = cutter_step(cutter);

		if (outcome == CUT_TOO_WIDE)
			dissection->is_too_wide = true;
		if (outcome == CUT_DONE)
			is_busy = exchange_cells(dissection, cutter, cutter_parts(cutter));

		/* A thread that has found no cell comes back only with the next region. */
		if (outcome == CUT_DONE && dissection->has_idle_thread)
			break;
		if (steps % STEPS_PER_LOOK != 0)
			continue;
		host_poll(dissection->host);
		if (parallel_should_pause())
			break;
	}
	dissection->is_busy[index] = is_busy;
	if (!is_busy && parallel_active())
		dissection->has_idle_thread = true;
}

static bool
dissect(const Mesh *mesh, uint32_t *order, WidthLimit widest, Memory *memory)
{
	Host *host = memory_host(memory);
	int threads = parallel_pays(host, (uint64_t) mesh->count * WORK_PER_VERTEX) ? host->threads : 1;
	Dissection dissection = {
		.host = host,
		.is_busy = {true},
		.mutex = PTHREAD_MUTEX_INITIALIZER,
		.stack = memory_alloc(memory, mesh->count / SMALL_CELL * sizeof(MeshCell)),
	};

	cutters_create(dissection.cutters, threads, mesh, order, widest, memory);
	for (bool is_busy = true; is_busy && !dissection.is_too_wide;)
	{
		dissection.has_idle_thread = false;
		parallel_for(host, threads, 1, run_cutter, &dissection);
		is_busy = false;
		for (int i = 0; i < threads; i++)
			is_busy |= dissection.is_busy[i];
	}
	return !dissection.is_too_wide;
}

uint32_t *
order_mesh(const Mesh *mesh, WidthLimit widest, Memory *memory)
{
	uint32_t *order = memory_alloc(memory, mesh->count * sizeof(uint32_t));
	Memory *scratch = memory_create_child(memory);
	Mesh core = mesh_peel(mesh, order, scratch);
	bool found = dissect(&core, order, widest, scratch);

	for (uint32_t i = 0; found && i < core.count; i++)
	{
		order[i] = core.names[order[i]];
		host_poll_at(memory_host(memory), i);
	}
	memory_destroy(scratch);
	return found ? order : NULL;
}
