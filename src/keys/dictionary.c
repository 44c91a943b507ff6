#include "postgres.h"

#include "utils/datum.h"

#include "keys/dictionary.h"

#define FIRST_TABLE_SIZE 16

/* In `holds`, for an id without a key. */
#define UNUSED_ID UINT32_MAX

static Vertex *
empty_table(Memory *memory, uint32 size)
{
	return memory_extend(memory, NULL, sizeof(Vertex), 0, size, 0xff);
}

Dictionary *
dictionary_create(const KeyType *type, Memory *memory, Memory *blob_memory)
{
	Dictionary *dictionary = memory_zeroed(memory, sizeof(Dictionary));

	dictionary->type = *type;
	dictionary->memory = memory;
	dictionary->blob_memory = blob_memory;
	dictionary->table = empty_table(memory, FIRST_TABLE_SIZE);
	dictionary->mask = FIRST_TABLE_SIZE - 1;
	return dictionary;
}

static int
compare_ids(void *context, Vertex a, Vertex b)
{
	Dictionary *dictionary = context;

	return key_compare(&dictionary->type, dictionary->keys[a], dictionary->keys[b]);
}

void
dictionary_lend_order(Dictionary *dictionary, KeyOrder *order)
{
	dictionary->order = order;
	*order = (KeyOrder){.integers = dictionary->type.integer ? (int64_t *) dictionary->keys : NULL,
						.compare = compare_ids,
						.context = dictionary};
}

static uint32
hash_of_id(const Dictionary *dictionary, Vertex id)
{
	return dictionary->type.integer ? key_hash(&dictionary->type, dictionary->keys[id])
									: dictionary->hashes[id];
}

/* The bucket that holds the key, or else the empty one where it belongs. */
static inline uint32
probe(const Dictionary *dictionary, Datum key, uint32 hash)
{
	for (uint32 bucket = hash & dictionary->mask;; bucket = (bucket + 1) & dictionary->mask)
	{
		Vertex id = dictionary->table[bucket];

		if (id == NO_VERTEX || ((dictionary->type.integer || dictionary->hashes[id] == hash) &&
								key_equal(&dictionary->type, dictionary->keys[id], key)))
			return bucket;
	}
}

Vertex
dictionary_find(const Dictionary *dictionary, Datum key)
{
	return dictionary->table[probe(dictionary, key, key_hash(&dictionary->type, key))];
}

void
dictionary_prefetch(const Dictionary *dictionary, Datum key, bool deep)
{
	const Vertex *bucket = &dictionary->table[key_hash(&dictionary->type, key) & dictionary->mask];

	if (!deep)
		__builtin_prefetch(bucket);
	else if (*bucket != NO_VERTEX)
		__builtin_prefetch(&dictionary->keys[*bucket]);
}

static void
mark(Dictionary *dictionary, DictionarySheet sheet, uint32 index)
{
	if (!dictionary->tracking)
		return;
	marks_reserve(&dictionary->changed[sheet], dictionary->memory, index + 1);
	marks_add(&dictionary->changed[sheet], index);
}

static void
double_table(Dictionary *dictionary)
{
	uint32 mask = dictionary->mask * 2 + 1;
	Vertex *table = empty_table(dictionary->memory, mask + 1);

	for (Vertex id = 0; id < dictionary->id_limit; id++)
	{
		host_poll_at(memory_host(dictionary->memory), id);
		if (dictionary->holds[id] == UNUSED_ID)
			continue;

		uint32 bucket = hash_of_id(dictionary, id) & mask;

		while (table[bucket] != NO_VERTEX)
			bucket = (bucket + 1) & mask;
		table[bucket] = id;
	}
	memory_free(dictionary->memory, dictionary->table);
	dictionary->table = table;
	dictionary->mask = mask;
	dictionary->changed[DICTIONARY_TABLE].all = true;
}

static void
grow_ids(Dictionary *dictionary)
{
	Memory *memory = dictionary->memory;
	uint32 old = dictionary->capacity;
	uint32 capacity = Min(TYPEALIGN(64, old + old / 8 + 1), MAX_VERTICES);

	if (old == MAX_VERTICES)
		host_fail(memory_host(memory), FAILURE_TOO_LARGE, "Narrow the graph with a filter.",
				  "a graph can have at most %u vertices", MAX_VERTICES);
	MEMORY_EXTEND(memory, dictionary->keys, old, capacity, 0);
	if (dictionary->order != NULL)
		dictionary_lend_order(dictionary, dictionary->order);
	if (!dictionary->type.integer)
		MEMORY_EXTEND(memory, dictionary->hashes, old, capacity, 0);
	MEMORY_EXTEND(memory, dictionary->holds, old, capacity, 0xff);
	dictionary->capacity = capacity;
}

static Datum
keep_key(Dictionary *dictionary, Datum key)
{
	if (dictionary->type.by_value)
		return key;

	size_t size = key_size(&dictionary->type, key);
	KeyBlob *blob = memory_alloc_shared(dictionary->blob_memory, sizeof(KeyBlob) + size);

	blob->born = dictionary->stamp;
	memcpy(blob->bytes, DatumGetPointer(key), size);
	return PointerGetDatum(blob->bytes);
}

static pg_noinline Vertex
add_key(Dictionary *dictionary, Datum key, uint32 hash)
{
	VertexVector *free_ids = &dictionary->free_ids;
	Vertex id = free_ids->count > 0 ? free_ids->items[free_ids->count - 1] : dictionary->id_limit;

	if (id == dictionary->capacity)
		grow_ids(dictionary);
	if (dictionary->count >= dictionary->mask / 8 * 5)
		double_table(dictionary);

	uint32 bucket = probe(dictionary, key, hash);

	mark(dictionary, DICTIONARY_KEYS, id);
	mark(dictionary, DICTIONARY_TABLE, bucket);
	dictionary->keys[id] = keep_key(dictionary, key);

	if (id == dictionary->id_limit)
		dictionary->id_limit++;
	else
		free_ids->count--;
	if (!dictionary->type.integer)
		dictionary->hashes[id] = hash;
	dictionary->holds[id] = 0;
	dictionary->table[bucket] = id;
	dictionary->count++;
	return id;
}

Vertex
dictionary_intern(Dictionary *dictionary, Datum key)
{
	uint32 hash = key_hash(&dictionary->type, key);
	Vertex id = dictionary->table[probe(dictionary, key, hash)];

	return id != NO_VERTEX ? id : add_key(dictionary, key, hash);
}

static void
drop_key(Dictionary *dictionary, Datum key)
{
	if (!dictionary->type.by_value)
		VECTOR_PUSH(dictionary->memory, dictionary->dropped,
					(KeyBlob *) (DatumGetPointer(key) - offsetof(KeyBlob, bytes)));
}

void
dictionary_respell(Dictionary *dictionary, Vertex id, Datum key)
{
	if (datumIsEqual(dictionary->keys[id], key, dictionary->type.by_value, dictionary->type.length))
		return;
	mark(dictionary, DICTIONARY_KEYS, id);
	drop_key(dictionary, dictionary->keys[id]);
	dictionary->keys[id] = keep_key(dictionary, key);
}

/* Closes the gap by moving later entries back, so that the table never fills with tombstones. */
static void
remove_from_table(Dictionary *dictionary, Vertex id)
{
	uint32 mask = dictionary->mask;
	uint32 gap = hash_of_id(dictionary, id) & mask;

	while (dictionary->table[gap] != id)
		gap = (gap + 1) & mask;
	for (uint32 next = (gap + 1) & mask; dictionary->table[next] != NO_VERTEX;
		 next = (next + 1) & mask)
	{
		uint32 home = hash_of_id(dictionary, dictionary->table[next]);

		if (((next - home) & mask) < ((next - gap) & mask))
			continue;
		mark(dictionary, DICTIONARY_TABLE, gap);
		dictionary->table[gap] = dictionary->table[next];
		gap = next;
	}
	mark(dictionary, DICTIONARY_TABLE, gap);
	dictionary->table[gap] = NO_VERTEX;
}

void
dictionary_release(Dictionary *dictionary, Vertex id)
{
	if (dictionary->holds[id] != 0)
		return;
	remove_from_table(dictionary, id);
	drop_key(dictionary, dictionary->keys[id]);
	VECTOR_PUSH(dictionary->memory, dictionary->free_ids, id);
	dictionary->holds[id] = UNUSED_ID;
	dictionary->count--;
}

Sheet
dictionary_sheet(Dictionary *dictionary, DictionarySheet sheet)
{
	Marks *changed = &dictionary->changed[sheet];

	if (sheet == DICTIONARY_KEYS)
		return (Sheet){dictionary->keys, sizeof(Datum), dictionary->id_limit, changed};
	return (Sheet){dictionary->table, sizeof(Vertex), dictionary->mask + 1, changed};
}

void
dictionary_published(Dictionary *dictionary)
{
	dictionary->tracking = true;
	for (int sheet = 0; sheet < DICTIONARY_SHEETS; sheet++)
		marks_clear(&dictionary->changed[sheet]);
	VECTOR_CLEAR(dictionary->memory, dictionary->dropped);
}
