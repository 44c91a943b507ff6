/*
 * Keeping the cluster's graphs within incgraph.max_memory, by unloading those that were least
 * recently read and have no stored view or watch.
 */
#ifndef INCGRAPH_EVICTION_H
#define INCGRAPH_EVICTION_H

/*
 * Evicts, and waits for other workers to, until the count is under the limit. False if it cannot.
 */
extern bool eviction_make_room(void);

/* Asks for one graph to be evicted if the count is over the limit, and does not wait. */
extern void eviction_consider(void);

/* Unloads those of this worker's graphs that it was asked to, but not the one it is working on. */
extern void eviction_serve(void);

#endif
