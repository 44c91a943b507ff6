/*
 * The benchmark as the engine's host, and how it talks to its user. Any failure ends the program.
 */
#ifndef INCGRAPH_BENCH_HOST_H
#define INCGRAPH_BENCH_HOST_H

#include "engine/base/memory.h"

/* The region from which all others hang. */
extern Memory *bench_memory_create(void);

extern _Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A line on stderr that stays. */
extern void note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A line on stderr that the next one overwrites. Elsewhere than on a terminal, few are shown. */
extern void progress(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Takes the last of those off the terminal. */
extern void progress_clear(void);

#endif
