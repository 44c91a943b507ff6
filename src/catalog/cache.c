#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "utils/inval.h"
#include "utils/memutils.h"

#include "catalog/cache.h"

typedef struct Entry
{
	Oid relation;
	bool valid;
	MemoryContext context;
	void *definition;
} Entry;

static void
invalidate(Datum argument, Oid relation)
{
	DefinitionCache *cache = (DefinitionCache *) DatumGetPointer(argument);
	HASH_SEQ_STATUS scan;
	Entry *entry;

	cache->invalidations++;
	hash_seq_init(&scan, cache->entries);
	while ((entry = hash_seq_search(&scan)) != NULL)
		if (!OidIsValid(relation) || entry->relation == relation ||
			(cache->involves != NULL && cache->involves(entry->definition, relation)))
			entry->valid = false;
}

static void
start_cache(DefinitionCache *cache)
{
	HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(Entry)};

	cache->entries = hash_create("incgraph definitions", 16, &control, HASH_ELEM | HASH_BLOBS);
	CacheRegisterRelcacheCallback(invalidate, PointerGetDatum(cache));
}

/* All of them, so that dropped relations leave nothing behind. */
static void
remove_invalid_entries(DefinitionCache *cache)
{
	HASH_SEQ_STATUS scan;
	Entry *entry;

	hash_seq_init(&scan, cache->entries);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (entry->valid)
			continue;
		MemoryContextSetParent(entry->context, TopTransactionContext);
		hash_search(cache->entries, &entry->relation, HASH_REMOVE, NULL);
	}
}

void *
definition_cache_get(DefinitionCache *cache, Oid relation)
{
	if (cache->entries == NULL)
		start_cache(cache);

	Entry *entry = hash_search(cache->entries, &relation, HASH_FIND, NULL);

	if (entry != NULL && entry->valid)
		return entry->definition;
	remove_invalid_entries(cache);

	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph definition", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	uint64 before;
	void *definition;

	/* No lock keeps the catalogs still, so read them until nothing changed meanwhile. */
	do
	{
		CHECK_FOR_INTERRUPTS();
		MemoryContextReset(context);
		before = cache->invalidations;
		definition = cache->build(relation);
	} while (cache->invalidations != before);
	MemoryContextSwitchTo(caller);

	if (definition == NULL)
	{
		MemoryContextDelete(context);
		return NULL;
	}
	entry = hash_search(cache->entries, &relation, HASH_ENTER, NULL);
	*entry = (Entry){relation, true, context, definition};
	MemoryContextSetParent(context, CacheMemoryContext);
	return definition;
}

TransactionId
own_xid_if_written(HeapTuple tuple, TransactionId so_far)
{
	return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data))
			   ? GetTopTransactionIdIfAny()
			   : so_far;
}

bool
is_own_xid(TransactionId xid)
{
	return TransactionIdIsValid(xid) && xid == GetTopTransactionIdIfAny();
}
