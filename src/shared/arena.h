/*
 * A worker's shared memory: its home, and whole pages from segments that it adds and drops. The
 * cluster has only some hundreds of segments, so all the worker's graphs share them, and each new
 * one is at least an eighth of what there is. Only the worker calls these.
 */
#ifndef INCGRAPH_ARENA_H
#define INCGRAPH_ARENA_H

#include "shared/home.h"

/* Makes the home if there is none yet. */
extern Home *arena_open(void);

/* NULL and no entry before that. */
extern Home *arena_home(void);
extern SegmentEntry arena_home_entry(void);

extern void *arena_alloc(size_t bytes);
extern void arena_free(void *block, size_t bytes);

/* At exit, once no slot leads here: frees all pages, or leaves that to the last reader. */
extern void arena_close(void);

#endif
