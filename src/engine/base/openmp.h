/*
 * The TeamRunner that OpenMP provides.
 *
 * In the server it is a library of its own. libgomp reads its environment when it is loaded, and
 * unless told otherwise its idle threads spin, so a worker first sets OMP_WAIT_POLICY and then
 * loads this. Backends and the postmaster never load libgomp at all.
 */
#ifndef INCGRAPH_OPENMP_H
#define INCGRAPH_OPENMP_H

#include "engine/base/host.h"

extern __attribute__((visibility("default"))) void incgraph_openmp_team(int threads, TeamBody body,
																		void *context);

#endif
