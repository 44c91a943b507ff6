/*
 * The benchmark's surroundings: the engine's Host, messages to the user, files and child processes.
 * Any failure ends the program.
 */
#ifndef INCGRAPH_BENCH_HOST_H
#define INCGRAPH_BENCH_HOST_H

#include <stdio.h>
#include <sys/types.h>

#include "engine/base/memory.h"

#define PATH_BYTES 4096

/* The root of all memory regions. */
extern Memory *bench_memory_create(void);

extern _Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A line on stderr that stays. */
extern void note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A line on stderr that the next one overwrites. If stderr is no terminal, few are shown. */
extern void progress(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Erases the last progress line from the terminal. */
extern void progress_clear(void);

extern FILE *file_open(const char *path, const char *mode);
extern void file_close(FILE *file, const char *path);

typedef struct Child
{
	pid_t pid;
	FILE *output; /* its standard output */
} Child;

/* Starts a program that is on the PATH. The arguments end with NULL. */
extern Child child_start(const char *const *arguments);

/* Waits for it, and returns whether it succeeded. */
extern bool child_finish(Child child);

#endif
