/*
 * Branch and bound for a largest clique in a small graph that is held as a matrix of bits.
 *
 * A search keeps its stack here and not in calls, so it can stop after any step and go on later, on
 * any thread. Vertices are numbered by their place in the matrix.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_CLIQUE_SEARCH_H
#define INCGRAPH_NEIGHBORHOOD_CLIQUE_SEARCH_H

#include "engine/base/memory.h"

/* A step is this much work, which is about that of one branch among a hundred candidates. */
#define CLIQUE_WORK_PER_STEP 512

typedef uint64_t Word;
typedef VECTOR(Word) WordVector;
typedef VECTOR(uint32_t) PlaceVector;

/* Symmetric, with an empty diagonal. */
typedef struct BitMatrix
{
	uint32_t size;
	uint32_t words; /* in a row */
	WordVector bits;
} BitMatrix;

/* All zeroes but `memory` is a new one. */
typedef struct CliqueSearch
{
	Memory *memory;
	uint64_t work;    /* words read, roughly; it only grows */
	PlaceVector best; /* the largest clique found above the floor, or nothing */

	uint32_t floor; /* rises with `best` */
	uint32_t ceiling;
	bool running;

	BitMatrix core;     /* the candidates that can matter, the best connected first */
	PlaceVector places; /* in the caller's matrix, by place in the core */
	PlaceVector path;   /* the clique that is being extended */
	WordVector frames;  /* for each depth the candidates, and those yet to be branched on */
	WordVector sets;
	PlaceVector numbers;
} CliqueSearch;

/* Makes it a graph of so many vertices, without edges. */
extern void bit_matrix_reset(BitMatrix *matrix, Memory *memory, uint32_t size);

/* Adds the edges between one place and some others. */
extern void bit_matrix_link(BitMatrix *matrix, uint32_t place, const uint32_t *others,
							uint32_t count);

/* Makes it the set of all places below `size`. */
extern void bits_fill(Word *set, uint32_t size);

static inline Word *
bit_matrix_row(const BitMatrix *matrix, uint32_t place)
{
	return matrix->bits.items + (size_t) place * matrix->words;
}

static inline bool
bits_has(const Word *set, uint32_t place)
{
	return (set[place / 64] >> (place % 64)) & 1;
}

static inline void
bits_add(Word *set, uint32_t place)
{
	set[place / 64] |= (Word) 1 << (place % 64);
}

static inline void
bits_remove(Word *set, uint32_t place)
{
	set[place / 64] &= ~((Word) 1 << (place % 64));
}

/*
 * Starts to look among the candidates for a largest clique of more than `floor` vertices.
 * One of `ceiling` vertices ends the search. Most searches are over when this returns.
 */
extern void clique_search_begin(CliqueSearch *search, const BitMatrix *matrix,
								const Word *candidates, uint32_t floor, uint32_t ceiling);

/* Goes on until search->running is false, or for about so much more work. */
extern void clique_search_continue(CliqueSearch *search, uint64_t work);

#endif
