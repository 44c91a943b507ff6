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

static bool
is_outdated(const DefinitionCache *cache, const Entry *entry, Oid changed)
{
	return !OidIsValid(changed) || entry->relation == changed ||
		   (entry->definition != NULL && cache->involves(entry->definition, changed));
}

static void
invalidate(Datum argument, Oid relation)
{
	DefinitionCache *cache = (DefinitionCache *) DatumGetPointer(argument);
	MemoryContext caller = MemoryContextSwitchTo(CacheMemoryContext);
	HASH_SEQ_STATUS scan;
	Entry *entry;

	if (cache->builds > 0)
		cache->meanwhile = lappend_oid(cache->meanwhile, relation);
	MemoryContextSwitchTo(caller);
	hash_seq_init(&scan, cache->entries);
	while ((entry = hash_seq_search(&scan)) != NULL)
		entry->valid = entry->valid && !is_outdated(cache, entry, relation);
}

/* A hash of 0 stands for all rows. */
static void
invalidate_row(Datum argument, int syscache, uint32 hash)
{
	DefinitionCache *cache = (DefinitionCache *) DatumGetPointer(argument);
	HASH_SEQ_STATUS scan;
	Entry *entry;

	if (hash == 0 || cache->builds > 0)
		invalidate(argument, InvalidOid);
	hash_seq_init(&scan, cache->entries);
	while ((entry = hash_seq_search(&scan)) != NULL)
		entry->valid = entry->valid && !cache->involves_row(entry->definition, syscache, hash);
}

static void
start_cache(DefinitionCache *cache)
{
	HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(Entry)};

	cache->entries = hash_create("incgraph definitions", 16, &control, HASH_ELEM | HASH_BLOBS);
	CacheRegisterRelcacheCallback(invalidate, PointerGetDatum(cache));
	for (size_t i = 0; i < lengthof(cache->syscaches) && cache->syscaches[i] != 0; i++)
		CacheRegisterSyscacheCallback(cache->syscaches[i], invalidate_row, PointerGetDatum(cache));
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

/*
 * No lock keeps the catalogs still, so the entry is valid only if nothing in it changed meanwhile.
 */
static void
build_entry(DefinitionCache *cache, Entry *entry)
{
	int first = list_length(cache->meanwhile);

	cache->builds++;
	PG_TRY();
	{
		entry->definition = cache->build(entry->relation);
		entry->valid = true;
		for (int i = first; i < list_length(cache->meanwhile); i++)
			entry->valid =
				entry->valid && !is_outdated(cache, entry, list_nth_oid(cache->meanwhile, i));
	}
	PG_FINALLY();
	{
		if (--cache->builds == 0)
		{
			list_free(cache->meanwhile);
			cache->meanwhile = NIL;
		}
	}
	PG_END_TRY();
}

void *
definition_cache_get(DefinitionCache *cache, Oid relation)
{
	if (cache->entries == NULL)
		start_cache(cache);

	const Entry *found = hash_search(cache->entries, &relation, HASH_FIND, NULL);

	if (found != NULL && found->valid)
		return found->definition;
	remove_invalid_entries(cache);

	Entry entry = {.relation = relation,
				   .context = AllocSetContextCreate(CurrentMemoryContext, "incgraph definition",
													ALLOCSET_SMALL_SIZES)};
	MemoryContext caller = MemoryContextSwitchTo(entry.context);

	while (!entry.valid)
	{
		CHECK_FOR_INTERRUPTS();
		MemoryContextReset(entry.context);
		build_entry(cache, &entry);
	}
	MemoryContextSwitchTo(caller);

	if (entry.definition == NULL)
	{
		MemoryContextDelete(entry.context);
		return NULL;
	}
	*(Entry *) hash_search(cache->entries, &relation, HASH_ENTER, NULL) = entry;
	MemoryContextSetParent(entry.context, CacheMemoryContext);
	return entry.definition;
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
