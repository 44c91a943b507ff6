/*
 * Region growing, which KGGGP and DNE share. A part takes the best vertex of its frontier, and that
 * vertex's neighbors join the frontier. A vertex is said to wait while it has an unplaced row.
 *
 * A repair first lets all parts grow into the unplaced rows that they touch. Whatever is left, and
 * all of a draft, is grown from seed vertices, one part after the other.
 *
 * In a large draft each thread grows a part. Threads claim rows atomically, but update the scores
 * in GrowthVertex without locks and may lose an update. That costs a little quality, and no
 * guarantee depends on the scores.
 */
#ifndef INCGRAPH_GROWTH_H
#define INCGRAPH_GROWTH_H

#include "engine/base/cpu.h"
#include "engine/partition/partition.h"

typedef struct Growth Growth;

typedef struct GrowthVertex
{
	uint32_t waiting; /* the method's count; 0 unless the vertex waits, and between runs */
	uint32_t note;    /* for the method's use */
} GrowthVertex;

/* One thread, and the part that it is filling. */
typedef struct Grower
{
	Growth *growth;
	Part part;
	uint32_t size;
	uint32_t goal;    /* from this size on, it takes only vertices whose key is not positive */
	uint32_t cap;     /* the size that it must not exceed */
	SlotVector taken; /* in a draft, the part's rows */
	BucketQueue frontier;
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
	 * Puts the rows at a waiting vertex into the grower's part, which has room for at least one.
	 * Pushes the waiting vertices whose keys this lowers, and the vertex if rows are left at it.
	 */
	void (*expand)(Grower *grower, Vertex vertex);
} GrowthRules;

struct Growth
{
	Partition *partition;
	Placement *placement;
	GrowthVertex *states; /* by vertex */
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

/* The partition's Growth, reset for a run on this placement. */
extern Growth *growth_begin(Partition *partition, Placement *placement);

/* Places every row. `arcs`, the amount to scan, decides the number of threads. */
extern void growth_run(Growth *growth, uint64_t arcs);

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
