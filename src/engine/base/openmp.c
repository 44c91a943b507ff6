#include "engine/base/openmp.h"

#include <omp.h>

void
incgraph_openmp_team(int threads, TeamBody body, void *context)
{
#pragma omp parallel num_threads(threads)
	body(context, omp_get_thread_num(), omp_get_num_threads());
}
