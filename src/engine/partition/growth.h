/*
 * The iteration of the two methods that grow regions, KGGGP and DNE: a part takes the best vertex
 * of its frontier, and that vertex's neighbours join the frontier.
 *
 * A repair first lets all parts grow into the unplaced rows that they touch. Whatever is left, and
 * all of a draft, is grown from seeds, one part after the other. In a large draft each thread grows
 * a part. The threads claim rows atomically, and share scores that they may now and then overwrite:
 * that costs a little quality, and nothing depends on it.
 */
#ifndef INCGRAPH_GROWTH_H
#define INCGRAPH_GROWTH_H

#include "engine/partition/partition.h"

typedef struct Growth Growth;

typedef struct Bud
{
	uint32_t waiting; /* 0 once no unplaced row is left at the vertex, and between runs */
	uint32_t note;    /* the method's */
} Bud;

/* One thread, and the part that it is filling. */
typedef struct Grower
{
	Growth *growth;
	Part part;
	uint32_t size;
	uint32_t goal; /* from this size on, it takes only vertices whose key is not positive */
	uint32_t cap;
	SlotVector taken; /* in a draft, the part's rows */
	Frontier frontier;
	uint64_t work;

	/* The search for seeds goes once around growth->vertices. */
	size_t next_vertex;
	size_t vertices_left;
	bool done;
} Grower;

typedef struct GrowthRules
{
	/* The best part with room among those that touch a waiting vertex, or NO_PART. */
	Part (*choose)(Growth *growth, Vertex vertex);

	/*
	 * Takes the rows at a waiting vertex into the grower's part, which has room for at least one.
	 * Pushes the waiting vertices whose keys this lowers, and the vertex if rows are left at it.
	 */
	void (*expand)(Grower *grower, Vertex vertex);
} GrowthRules;

struct Growth
{
	Partition *partition;
	Placement *placement;
	Bud *buds; /* by vertex */
	uint32_t capacity;
	Grower first;

	/* The method sets these, and in a repair fills first.frontier. */
	const GrowthRules *rules;
	const void *context;
	const Vertex *vertices; /* those that wait */
	size_t vertex_count;

	bool shared; /* several threads are at work */
	Grower *others;
	uint32_t next_part;
};

/* The partition's Growth, ready to be told of a run on this placement. */
extern Growth *growth_begin(Partition *partition, Placement *placement);

/* Places every row. `arcs` says how much there is to scan. */
extern void growth_run(Growth *growth, uint64_t arcs);

static inline uint32_t
growth_load(const uint32_t *field)
{
	return __atomic_load_n(field, __ATOMIC_RELAXED);
}

static inline void
growth_store(uint32_t *field, uint32_t value)
{
	__atomic_store_n(field, value, __ATOMIC_RELAXED);
}

/* Puts a row in the grower's part, which has room, unless the row is placed already. */
static inline bool
growth_claim(Grower *grower, uint32_t slot)
{
	Growth *growth = grower->growth;
	Placement *placement = growth->placement;
	Part *part = &placement->part_of[slot];
	Part expected = NO_PART;

	if (__atomic_load_n(part, __ATOMIC_RELAXED) != NO_PART)
		return false;
	if (!placement->draft)
		growth->partition->method->kind->put(growth->partition, slot, grower->part);
	else
	{
		if (!growth->shared)
			*part = grower->part;
		else if (!__atomic_compare_exchange_n(part, &expected, grower->part, false,
											  __ATOMIC_RELAXED, __ATOMIC_RELAXED))
			return false;
		VECTOR_PUSH(placement->memory, grower->taken, slot);
	}
	grower->size++;
	return true;
}

#endif
