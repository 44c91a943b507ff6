/*
 * The users' keys. A key is a Datum in normal form: an integer of any width is widened to 64 bits,
 * and nothing is toasted.
 */
#ifndef INCGRAPH_KEYS_KEYS_H
#define INCGRAPH_KEYS_KEYS_H

#include "utils/typcache.h"

#include "engine/base/hash.h"

/* It can be copied and kept for the life of the process. */
typedef struct KeyType
{
	Oid type;
	Oid collation;
	int16 length;
	bool by_value;
	bool integer;
	TypeCacheEntry *operations;
} KeyType;

typedef struct KeyList
{
	Datum *keys;
	int count;
} KeyList;

/* False if the type lacks hash or btree support. */
extern bool key_type_init(KeyType *key, Oid type, Oid collation);

extern bool type_is_integer(Oid type);

/* Brings a value of the key type into normal form; the result may be in new memory. */
extern Datum key_normalize(const KeyType *key, Datum value);

/* The bytes that a key passed by reference points at. */
extern size_t key_size(const KeyType *key, Datum value);

extern Datum key_from_text(const KeyType *key, const char *text);
extern char *key_to_text(const KeyType *key, Datum value);

/* Between keys and values of another type: integers by value, all else by way of text. */
extern Datum key_from_value(const KeyType *key, Datum value, Oid type);
extern Datum key_to_value(const KeyType *key, Datum value, Oid type);

/* The elements of an array of keys, or of integers of any width, without the NULLs. */
extern KeyList keys_of_array(const KeyType *key, Datum array);

extern int key_compare(const KeyType *key, Datum a, Datum b);

static inline uint32
key_hash(const KeyType *key, Datum value)
{
	if (key->integer)
		return (uint32) hash_mix(value);
	return DatumGetUInt32(
		FunctionCall1Coll(&key->operations->hash_proc_finfo, key->collation, value));
}

static inline bool
key_equal(const KeyType *key, Datum a, Datum b)
{
	if (key->integer)
		return a == b;
	return DatumGetBool(FunctionCall2Coll(&key->operations->eq_opr_finfo, key->collation, a, b));
}

#endif
