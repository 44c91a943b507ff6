#include "engine/base/openmp.h"

#include <omp.h>
#include <pthread.h>

static void *
wait_at_gate(void *gate)
{
	pthread_mutex_lock(gate);
	pthread_mutex_unlock(gate);
	return NULL;
}

/* Starts up to `wanted` threads at once, ends them again, and returns how many started. */
static int
count_available_threads(int wanted)
{
	pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
	pthread_t threads[2 * MAX_THREADS];
	int count = 0;

	pthread_mutex_lock(&gate);
	while (count < wanted && pthread_create(&threads[count], NULL, wait_at_gate, &gate) == 0)
		count++;
	pthread_mutex_unlock(&gate);
	for (int i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	return count;
}

/*
 * libgomp ends the process if the system refuses it a thread. So before a team grows, we start
 * twice as many threads as it lacks, as a test, and grow it by half of those that started. libgomp
 * keeps the threads of one team for the next, so a team of the same size needs no test.
 */
void
incgraph_openmp_team(int threads, TeamBody body, void *context)
{
	static int last_wanted = 1;
	static int size = 1;

	if (threads != last_wanted)
		size = threads > size ? size + count_available_threads(2 * (threads - size)) / 2 : threads;
	last_wanted = threads;

#pragma omp parallel num_threads(size)
	body(context, omp_get_thread_num(), omp_get_num_threads());
}
