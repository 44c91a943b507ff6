/*
 * Private computing: the same engine, run by a backend on the table as its snapshot sees it.
 */
#ifndef INCGRAPH_PRIVATE_H
#define INCGRAPH_PRIVATE_H

#include "catalog/view_definition.h"
#include "keys/keyed_graph.h"
#include "read/obstacle.h"
#include "read/patched.h"
#include "shared/result.h"

typedef struct PrivateGraph PrivateGraph;

/*
 * Builds the graph in the current context, and locks its tables. With an obstacle, which says why
 * it is built, incgraph.max_private_edges applies.
 */
extern KeyedGraph *private_graph_build(Oid graph, Snapshot snapshot, Obstacle obstacle);

/*
 * Computes a view of it. Given a snapshot, a stored view resumes from its rows in that. Its new
 * labels are provisional unless the caller is going to store them.
 */
extern View *private_view_compute(KeyedGraph *keyed, const ViewDefinition *view,
								  Snapshot stored_rows, bool to_store);

/* The same through the session's cache. The caller releases what it gets. */
extern PrivateGraph *private_acquire(Oid graph, Snapshot snapshot, Obstacle obstacle, bool limited);
extern void private_release(PrivateGraph *private_graph);
extern void private_search(PrivateGraph *private_graph, Search search, void *context,
						   KeyReader *keys);
extern void private_read_view(PrivateGraph *private_graph, const ViewDefinition *view,
							  Snapshot snapshot, ViewResult *result);

/* Whether a scan of the graph's locked tables would take a later snapshot than this one. */
extern bool private_scan_comes_late(const GraphDefinition *locked, Snapshot snapshot);

/* For a read that cannot do with that. */
extern _Noreturn void private_raise_altered(Oid graph);

/*
 * Raises an error if incgraph.max_private_edges forbids so many edges, unless there is no obstacle.
 */
extern void private_check_size(Oid graph, uint64 edges, Obstacle obstacle);

/* The transaction has asked for a load of the graph, so it may do one itself at any size. */
extern void private_allow(Oid graph);

/* Empties the cache of one graph, and of what cannot serve the next transaction. */
extern void private_forget(Oid graph);
extern void private_end_transaction(void);

#endif
