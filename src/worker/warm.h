/*
 * Loading graphs before anyone asks for them.
 */
#ifndef INCGRAPH_WARM_H
#define INCGRAPH_WARM_H

/*
 * Under shared_preload_libraries: has every database's graphs loaded once the server takes writes.
 */
extern void warm_register(void);

/* A step for attempt(): has this database's graphs with stored views or watches loaded. */
extern void warm_followed_graphs(void *unused);

extern PGDLLEXPORT void incgraph_warm_cluster(Datum argument);
extern PGDLLEXPORT void incgraph_warm_database(Datum database);

#endif
