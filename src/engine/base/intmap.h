/*
 * A hash table from integers to small values of one size, for scratch use. It grows, and entries
 * leave only all at once. One thread may change it at a time; any number may read it.
 *
 * It uses Fibonacci hashing, under which nearby ids seldom collide, and linear probing. It is at
 * most half full. A key is any integer but UINT64_MAX.
 */
#ifndef INCGRAPH_INTMAP_H
#define INCGRAPH_INTMAP_H

#include <string.h>

#include "engine/base/memory.h"

typedef struct IntMap
{
	Memory *memory;
	VECTOR(char) bytes; /* each slot is a key plus one, or 0 if it is free, and then a value */
	size_t slot_bytes;
	size_t slots; /* 2 to the power of 64 - shift */
	int shift;
	size_t count;
} IntMap;

/*
 * Empties the map, and sizes it for so many keys, at a cost in proportion to them. The first call
 * is on a zeroed IntMap. A value may need an alignment of up to 8 bytes.
 */
extern void intmap_reset(IntMap *map, Memory *memory, size_t value_bytes, size_t expected);

/* Ends a use: gives the room back if it is large. The next use begins with intmap_reset(). */
extern void intmap_release(IntMap *map);

/* For intmap_add(). */
extern void intmap_grow(IntMap *map);

/* The key in a slot below map->slots, or UINT64_MAX if the slot is free. */
static inline uint64_t
intmap_key_at(const IntMap *map, size_t slot)
{
	uint64_t stored;

	memcpy(&stored, map->bytes.items + slot * map->slot_bytes, sizeof stored);
	return stored - 1;
}

static inline void *
intmap_value_at(const IntMap *map, size_t slot)
{
	return map->bytes.items + slot * map->slot_bytes + sizeof(uint64_t);
}

/* The slot that holds the key, or the free one where it would go. */
static inline size_t
intmap_probe(const IntMap *map, uint64_t key)
{
	size_t slot = (key * UINT64_C(0x9e3779b97f4a7c15)) >> map->shift;

	while (intmap_key_at(map, slot) != key && intmap_key_at(map, slot) != UINT64_MAX)
		slot = (slot + 1) & (map->slots - 1);
	return slot;
}

/* The key's value, or NULL. */
static inline void *
intmap_find(const IntMap *map, uint64_t key)
{
	size_t slot = intmap_probe(map, key);

	return intmap_key_at(map, slot) == key ? intmap_value_at(map, slot) : NULL;
}

/* The key's value, which is all zeroes if the key is new. A new key may move the other values. */
static inline void *
intmap_add(IntMap *map, uint64_t key)
{
	size_t slot = intmap_probe(map, key);
	uint64_t stored = key + 1;

	if (intmap_key_at(map, slot) == key)
		return intmap_value_at(map, slot);
	if (2 * map->count == map->slots)
	{
		intmap_grow(map);
		slot = intmap_probe(map, key);
	}
	map->count++;

	char *entry = memcpy(map->bytes.items + slot * map->slot_bytes, &stored, sizeof stored);

	return entry + sizeof stored;
}

#endif
