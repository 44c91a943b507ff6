#include "engine/base/intmap.h"

void
intmap_reset(IntMap *map, Memory *memory, size_t value_bytes, size_t expected)
{
	map->memory = memory;
	map->slot_bytes = sizeof(uint64_t) + value_bytes;
	map->shift = __builtin_clzll(expected > 1 ? expected - 1 : 1) - 1;
	map->slots = (size_t) 1 << (64 - map->shift);
	map->count = 0;

	size_t bytes = map->slots * map->slot_bytes;

	if (map->bytes.items == NULL || bytes > map->bytes.capacity)
		map->bytes.items = memory_grow(memory, map->bytes.items, 1, &map->bytes.capacity, bytes);
	memset(map->bytes.items, 0, bytes);
}

void
intmap_release(IntMap *map)
{
	VECTOR_CLEAR(map->memory, map->bytes);
}

/* The map stays whole if the host jumps out meanwhile. */
void
intmap_grow(IntMap *map)
{
	Host *host = memory_host(map->memory);
	IntMap grown = {0};

	intmap_reset(&grown, map->memory, map->slot_bytes - sizeof(uint64_t), map->slots);
	for (size_t slot = 0; slot < map->slots; slot++)
	{
		uint64_t key = intmap_key_at(map, slot);

		if (key != UINT64_MAX)
			memcpy(grown.bytes.items + intmap_probe(&grown, key) * map->slot_bytes,
				   map->bytes.items + slot * map->slot_bytes, map->slot_bytes);
		host_poll_at(host, slot);
	}
	grown.count = map->count;
	VECTOR_FREE(map->memory, map->bytes);
	*map = grown;
}
