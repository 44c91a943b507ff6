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

/* How many of so many more threads the system grants at once. */
static int
threads_to_be_had(int wanted)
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
 * libgomp ends the process if the system refuses it a thread. So before a team grows, twice the new
 * threads are tried out, and the team takes half of those that were granted. libgomp keeps the
 * threads of the last team for the next.
 */
void
incgraph_openmp_team(int threads, TeamBody body, void *context)
{
	static int last_wanted = 1;
	static int size = 1;

	if (threads != last_wanted)
		size = threads > size ? size + threads_to_be_had(2 * (threads - size)) / 2 : threads;
	last_wanted = threads;

#pragma omp parallel num_threads(size)
	body(context, omp_get_thread_num(), omp_get_num_threads());
}
