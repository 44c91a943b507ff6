/*
 * A backend's cache of definitions, by relation. An entry that is invalidated or replaced stays
 * readable until the transaction ends, so callers may keep a pointer that long and no longer.
 */
#ifndef INCGRAPH_CACHE_H
#define INCGRAPH_CACHE_H

#include "access/htup.h"
#include "nodes/pg_list.h"
#include "utils/hsearch.h"

typedef struct DefinitionCache
{
	/* Reads the catalogs, allocating in the current context. NULL, for "none", is not cached. */
	void *(*build)(Oid relation);
	/* Whether a change to another relation outdates the definition. */
	bool (*involves)(const void *definition, Oid relation);
	/* The same for a row of one of these system caches, by its hash. 0 is none. */
	int syscaches[3];
	bool (*involves_row)(const void *definition, int syscache, uint32 hash);

	HTAB *entries;
	int builds;      /* that are running; they nest */
	List *meanwhile; /* the relations invalidated since the first of them began */
} DefinitionCache;

extern void *definition_cache_get(DefinitionCache *cache, Oid relation);

/* The transaction's xid if it wrote this catalog row itself, and otherwise `so_far`. */
extern TransactionId own_xid_if_written(HeapTuple tuple, TransactionId so_far);

/* Whether that transaction is still the current one. */
extern bool is_own_xid(TransactionId xid);

#endif
