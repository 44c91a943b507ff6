/*
 * Keys to dense vertex ids and back. It shows its arrays as sheets, so that readers get it in the
 * same versions as the results: an id can be reused while an older version still shows its last
 * key.
 */
#ifndef INCGRAPH_KEYS_DICTIONARY_H
#define INCGRAPH_KEYS_DICTIONARY_H

#include "engine/graph/graph.h"
#include "engine/view/output.h"
#include "keys/keys.h"

typedef enum DictionarySheet
{
	DICTIONARY_KEYS,  /* by id: the key */
	DICTIONARY_TABLE, /* a hash table of ids with linear probing; its size is a power of two */
	DICTIONARY_SHEETS,
} DictionarySheet;

/* The bytes of a key that is passed by reference. They are in shared memory and never change. */
typedef struct KeyBlob
{
	uint64 born; /* Dictionary.stamp when it was made */
	char bytes[];
} KeyBlob;

typedef struct Dictionary
{
	KeyType type;
	Memory *memory;
	Memory *blob_memory;
	uint64 stamp;

	uint32 id_limit;
	uint32 capacity;
	uint32 count;
	Datum *keys;
	uint32 *hashes; /* by id, unless the keys are integers */
	uint32 *
		holds; /* by id: the views that name it as a source, and its places in KeyedGraph.leaving */
	Vertex *table;
	uint32 mask;
	VertexVector free_ids;

	/* What has changed since dictionary_published(); not kept before the first call of that. */
	bool tracking;
	Marks changed[DICTIONARY_SHEETS];
	VECTOR(KeyBlob *) dropped;

	KeyOrder *order; /* kept pointing at `keys`, if it is set */
} Dictionary;

/* The blobs go to a region of their own, since published versions may outlive the rest. */
extern Dictionary *dictionary_create(const KeyType *type, Memory *memory, Memory *blob_memory);
extern void dictionary_lend_order(Dictionary *dictionary, KeyOrder *order);

/* NO_VERTEX if the key has no id. */
extern Vertex dictionary_find(const Dictionary *dictionary, Datum key);

/* The key's id, which is new if it had none. */
extern Vertex dictionary_intern(Dictionary *dictionary, Datum key);

/* Replaces the id's key by an equal one, if that is written differently. */
extern void dictionary_respell(Dictionary *dictionary, Vertex id, Datum key);

/* Starts fetching what a look-up of an integer key will read: the bucket, or the key behind it. */
extern void dictionary_prefetch(const Dictionary *dictionary, Datum key, bool deep);

/* Frees the id of a key that is no vertex, unless it is held. */
extern void dictionary_release(Dictionary *dictionary, Vertex id);

extern Sheet dictionary_sheet(Dictionary *dictionary, DictionarySheet sheet);
extern void dictionary_published(Dictionary *dictionary);

#endif
