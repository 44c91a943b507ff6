/*
 * What depends on the processor.
 */
#ifndef INCGRAPH_CPU_H
#define INCGRAPH_CPU_H

#include <stdbool.h>
#include <stdint.h>

/* How many items ahead a loop prefetches, so that the line has arrived when it gets there. */
#define PREFETCH_DISTANCE 8

/* __builtin_popcountll() is a library call unless the build may assume the instruction. */
static inline uint32_t
count_bits(uint64_t word)
{
	word -= (word >> 1) & UINT64_C(0x5555555555555555);
	word = (word & UINT64_C(0x3333333333333333)) + ((word >> 2) & UINT64_C(0x3333333333333333));
	word = (word + (word >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
	return (uint32_t) ((word * UINT64_C(0x0101010101010101)) >> 56);
}

/*
 * To use wider instructions, compile a kernel once more in a function marked TARGET_AVX2, and call
 * that copy if cpu_has_avx2(). Other processors get the plain copy.
 */
#if defined(__x86_64__)

#define TARGET_AVX2 __attribute__((target("avx2,fma")))

#define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))

#else

#define TARGET_AVX2
#define cpu_has_avx2() false

#endif

/* For a plain field that threads race on, where a stale value does no harm. */
#define RELAXED_LOAD(place) __atomic_load_n(&(place), __ATOMIC_RELAXED)
#define RELAXED_STORE(place, value) __atomic_store_n(&(place), value, __ATOMIC_RELAXED)

/* Put last in a struct that each thread has one of, so that no two threads share a cache line. */
#define THREAD_PADDING char padding[64]

#endif
