/*
 * For compiling a kernel once more for wider instructions, and choosing it at run time.
 */
#ifndef INCGRAPH_SUMS_CPU_H
#define INCGRAPH_SUMS_CPU_H

#include <stdbool.h>

#if defined(__x86_64__)

#define TARGET_AVX512 __attribute__((target("avx512f,avx512vl,fma")))
#define TARGET_AVX2 __attribute__((target("avx2,fma")))

static inline bool
cpu_has_avx2(void)
{
	return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

static inline bool
cpu_has_avx512(void)
{
	return cpu_has_avx2() && __builtin_cpu_supports("avx512f") &&
		   __builtin_cpu_supports("avx512vl");
}

#else

#define TARGET_AVX512
#define TARGET_AVX2
#define cpu_has_avx2() false
#define cpu_has_avx512() false

#endif

#endif
