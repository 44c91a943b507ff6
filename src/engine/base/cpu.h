/*
 * Choosing wider instructions at run time. Compile a kernel once more in a function marked
 * TARGET_AVX2, and call that copy if cpu_has_avx2(); likewise for AVX-512. On other processors the
 * marks are empty and the answers false.
 */
#ifndef INCGRAPH_CPU_H
#define INCGRAPH_CPU_H

#include <stdbool.h>

/* How many items ahead a loop prefetches, so that the line has arrived when it gets there. */
#define PREFETCH_DISTANCE 8

#if defined(__x86_64__)

#define TARGET_AVX2 __attribute__((target("avx2,fma")))
#define TARGET_AVX512 __attribute__((target("avx512f,avx512vl,fma")))

#define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define cpu_has_avx512()                                                                           \
	(cpu_has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl"))

#else

#define TARGET_AVX2
#define TARGET_AVX512
#define cpu_has_avx2() false
#define cpu_has_avx512() false

#endif

#endif
