/*
 * The engine's host inside a backend: private memory, one thread, and the server's errors.
 */
#ifndef INCGRAPH_SUPPORT_PRIVATE_MEMORY_H
#define INCGRAPH_SUPPORT_PRIVATE_MEMORY_H

#include "engine/base/memory.h"

/* A region that is destroyed with the context, and that incgraph.max_memory caps. */
extern Memory *private_memory_create(MemoryContext context);

/* Host.fail: raises the engine's failure with its SQLSTATE. */
extern void host_raise(Host *host, Failure failure, const char *message, const char *hint);

extern _Noreturn void host_raise_over_limit(void);

#endif
