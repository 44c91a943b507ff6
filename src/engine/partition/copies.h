/*
 * The parts that hold a copy of each vertex, because one of its pairs lies there: S(v) in Fan et
 * al. A vertex has a bit for each part, so that finding a part common to two vertices never depends
 * on their degrees. Each bit that is set has a record, a Copy, except in a draft.
 */
#ifndef INCGRAPH_COPIES_H
#define INCGRAPH_COPIES_H

#include "engine/base/cpu.h"
#include "engine/graph/adjacency.h"
#include "engine/partition/placement.h"

#define COPY_CLASSES 13 /* runs of 1, 2, 4 and so on to MAX_PARTS records */

typedef struct Copy
{
	uint32_t pairs;  /* of the vertex, in this part */
	uint32_t others; /* the sum of their other ends; with one pair left, that end itself */
} Copy;

typedef struct CopySet
{
	uint32_t count;
	uint32_t start; /* of its records in the pool, in the order of the parts */
	uint64_t bits[];
} CopySet;

typedef struct Copies
{
	Memory *memory;
	uint32_t words; /* of bits in a set */
	uint32_t capacity;
	uint64_t *sets;
	uint32_t vertices; /* that have a record */
	VECTOR(Copy) pool;
	uint32_t free_runs[COPY_CLASSES];
} Copies;

/* Sets placement->copies, empty and for `capacity` vertices. */
extern Copies *copies_create(Placement *placement, uint32_t capacity);
extern void copies_reserve(Copies *copies, uint32_t capacity);

/* Renumbers the parts, while there are no records. */
extern void copies_relabel(Copies *copies, const Part *labels);

/* Gives every bit an empty record, for copies_count_pair() to fill. Returns their number. */
extern uint64_t copies_make_records(Copies *copies);

/* Add or remove a pair from `vertex` to `other`. Both return the vertex's pairs now in the part. */
extern uint32_t copies_add(Copies *copies, Vertex vertex, Part part, Vertex other);
extern uint32_t copies_remove(Copies *copies, Vertex vertex, Part part, Vertex other);

static inline CopySet *
copies_of(const Copies *copies, Vertex vertex)
{
	return (CopySet *) (copies->sets + (size_t) vertex * (copies->words + 1));
}

/* Any thread may call this. */
static inline bool
copies_has(const Copies *copies, Vertex vertex, Part part)
{
	const uint64_t *word = &copies_of(copies, vertex)->bits[part / 64];

	return (__atomic_load_n(word, __ATOMIC_RELAXED) >> (part % 64)) & 1;
}

/* Sets the bit without adding a record. True if it was not set before. */
static inline bool
copies_mark(Copies *copies, Vertex vertex, Part part)
{
	uint64_t *word = &copies_of(copies, vertex)->bits[part / 64];
	uint64_t before = *word;

	*word |= (uint64_t) 1 << (part % 64);
	return *word != before;
}

/* How many of the set's parts are below this one. */
static inline uint32_t
copies_rank(const CopySet *set, Part part)
{
	uint32_t rank = count_bits(set->bits[part / 64] & (((uint64_t) 1 << (part % 64)) - 1));

	for (uint32_t word = 0; word < part / 64U; word++)
		rank += count_bits(set->bits[word]);
	return rank;
}

/* The vertex must have a copy in the part. */
static inline Copy *
copies_record(const Copies *copies, Vertex vertex, Part part)
{
	const CopySet *set = copies_of(copies, vertex);

	return &copies->pool.items[set->start + (set->count > 1 ? copies_rank(set, part) : 0)];
}

static inline uint32_t
copies_count_pair(Copies *copies, Vertex vertex, Part part, Vertex other)
{
	Copy *copy = copies_record(copies, vertex, part);

	copy->others += other;
	return ++copy->pairs;
}

/* The lightest part but `except` that holds both vertices and fewer than `cap` rows, or NO_PART. */
static inline Part
copies_lightest(const Placement *placement, Vertex a, Vertex b, uint32_t cap, Part except)
{
	const Copies *copies = placement->copies;
	const uint64_t *a_bits = copies_of(copies, a)->bits;
	const uint64_t *b_bits = copies_of(copies, b)->bits;
	uint64_t best = (uint64_t) cap << 16;

	for (uint32_t word = 0; word < copies->words; word++)
	{
		uint64_t bits = a_bits[word] & b_bits[word];

		if (except / 64 == word)
			bits &= ~((uint64_t) 1 << (except % 64));
		for (; bits != 0; bits &= bits - 1)
		{
			uint32_t part = word * 64 + (uint32_t) __builtin_ctzll(bits);
			uint64_t ranked = (uint64_t) placement->sizes[part] << 16 | part;

			best = ranked < best ? ranked : best;
		}
	}
	return best >> 16 < cap ? (Part) best : NO_PART;
}

#endif
