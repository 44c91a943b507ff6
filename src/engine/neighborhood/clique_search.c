/*
 * The bound is a greedy coloring, as in San Segundo's BBMC. A clique has at most one vertex of each
 * color, so a clique of more than `floor` vertices needs one of those that are left over after
 * `floor` colors, and only those need a branch. Unit propagation, as in Li and Quan's MaxCLQ, then
 * rules out most of those too.
 */
#include "engine/neighborhood/clique_search.h"

#include <string.h>

#include "engine/base/cpu.h"

#define NO_PLACE UINT32_MAX

/* The state of a color class during unit propagation. */
enum
{
	CLASS_OPEN,
	CLASS_FORCED, /* only one of its vertices can still be in the clique */
	CLASS_USED,   /* part of a conflict that has ruled out another vertex */
};

static inline uint32_t
count_common(const Word *a, const Word *b, uint32_t words)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < words; i++)
		count += count_bits(a[i] & b[i]);
	return count;
}

static inline uint32_t
lowest_place(uint32_t index, Word word)
{
	return index * 64 + (uint32_t) __builtin_ctzll(word);
}

void
bit_matrix_reset(BitMatrix *matrix, Memory *memory, uint32_t size)
{
	matrix->size = size;
	matrix->words = size > 0 ? (size + 63) / 64 : 1;
	VECTOR_RESERVE(memory, matrix->bits, (size_t) size * matrix->words + 1);
	memset(matrix->bits.items, 0, sizeof(Word) * size * matrix->words);
}

void
bit_matrix_link(BitMatrix *matrix, uint32_t place, const uint32_t *others, uint32_t count)
{
	const BitMatrix shape = *matrix;
	Word *row = bit_matrix_row(&shape, place);

	for (uint32_t i = 0; i < count; i++)
	{
		bits_add(row, others[i]);
		bits_add(bit_matrix_row(&shape, others[i]), place);
	}
}

void
bits_fill(Word *set, uint32_t size)
{
	for (; size > 64; size -= 64)
		*set++ = ~(Word) 0;
	*set = size > 0 ? ~(Word) 0 >> (64 - size) : 0;
}

/* Moves up to `limit` independent sets from `rest` to `classes`. Returns how many. */
static inline uint32_t
color_greedily(const Word *restrict bits, uint32_t words, Word *restrict rest,
			   Word *restrict classes, uint32_t limit, uint64_t *work)
{
	uint32_t colors = 0;
	uint64_t colored = 0;

	for (; colors < limit; colors++, classes += words)
	{
		Word any = 0;

		for (uint32_t i = 0; i < words; i++)
			any |= classes[i] = rest[i];
		if (any == 0)
			break;
		for (uint32_t i = 0; i < words; i++)
		{
			Word chosen = 0;

			for (Word open = classes[i]; open != 0; colored++)
			{
				const Word *row = bits + (size_t) lowest_place(i, open) * words;

				chosen |= open & -open;
				open &= (open - 1) & ~row[i];
				for (uint32_t later = i + 1; later < words; later++)
					classes[later] &= ~row[later];
			}
			classes[i] = chosen;
			rest[i] &= ~chosen;
		}
	}
	*work += (colored + colors) * words;
	return colors;
}

/* The color classes of one node of the search, and scratch to reason about them. */
typedef struct ColorClasses
{
	const Word *bits;
	Word *sets;
	uint32_t count;
	uint32_t *states;
	uint32_t *forced;        /* the classes that were left with one vertex, in order */
	uint32_t *forced_places; /* and those vertices */
	Word *alive;             /* the vertices adjacent to the tested one and to all forced ones */
} ColorClasses;

/*
 * Unit propagation has emptied a class. Marks it as used, with the forced classes that the conflict
 * depends on, and opens the other forced classes again.
 */
static inline void
use_up_conflict(const ColorClasses *classes, uint32_t words, uint32_t place, uint32_t emptied,
				uint32_t forced_count)
{
	const Word *neighbors = classes->bits + (size_t) place * words;
	Word *unexplained = classes->alive;

	classes->states[emptied] = CLASS_USED;
	for (uint32_t i = 0; i < words; i++)
		unexplained[i] = classes->sets[(size_t) emptied * words + i] & neighbors[i];
	while (forced_count-- > 0)
	{
		uint32_t class = classes->forced[forced_count];
		uint32_t unit = classes->forced_places[forced_count];
		const Word *row = classes->bits + (size_t) unit * words;
		Word excluded = 0;

		for (uint32_t i = 0; i < words; i++)
			excluded |= unexplained[i] & ~row[i];
		classes->states[class] = excluded != 0 ? CLASS_USED : CLASS_OPEN;
		if (excluded == 0)
			continue;
		for (uint32_t i = 0; i < words; i++)
			unexplained[i] = (unexplained[i] & row[i]) |
							 (classes->sets[(size_t) class * words + i] & neighbors[i]);
		bits_remove(unexplained, unit);
	}
}

/*
 * Assumes that the vertex in `place` is in the clique, and looks for a conflict: a group of classes
 * that cannot each give a vertex to that clique. True if there is one. The vertex then does not
 * raise the bound, and needs no branch. The groups for different vertices have to be disjoint, so
 * the classes are used up.
 */
static inline bool
propagate_units(const ColorClasses *classes, uint32_t words, uint32_t place, uint64_t *work)
{
	Word *restrict alive = classes->alive;
	uint32_t forced_count = 0;

	memcpy(alive, classes->bits + (size_t) place * words, words * sizeof(Word));
	for (uint32_t class = 0, quiet = 0; quiet < classes->count;
		 quiet++, class = class + 1 < classes->count ? class + 1 : 0)
	{
		if (classes->states[class] != CLASS_OPEN)
			continue;

		const Word *set = classes->sets + (size_t) class * words;
		Word all = 0;
		uint32_t filled = 0;
		uint32_t index = 0;

		for (uint32_t i = 0; i < words; i++)
		{
			Word word = set[i] & alive[i];

			all |= word;
			filled += word != 0;
			index += word != 0 ? i : 0;
		}
		*work += words;
		if ((filled > 1) | ((all & (all - 1)) != 0))
			continue;
		if (all == 0)
		{
			use_up_conflict(classes, words, place, class, forced_count);
			return true;
		}

		uint32_t unit = lowest_place(index, all);

		for (uint32_t i = 0; i < words; i++)
			alive[i] &= classes->bits[(size_t) unit * words + i];
		classes->states[class] = CLASS_FORCED;
		classes->forced[forced_count] = class;
		classes->forced_places[forced_count++] = unit;
		quiet = 0;
	}
	while (forced_count-- > 0)
		classes->states[classes->forced[forced_count]] = CLASS_OPEN;
	return false;
}

/*
 * Takes a set of candidates in `branches`, and leaves those that need a branch: the others hold no
 * clique of more than `limit` vertices. False if none is left.
 */
static bool
bound(CliqueSearch *search, const BitMatrix *matrix, Word *branches, uint32_t limit)
{
	const uint32_t words = matrix->words;
	uint32_t *numbers = search->numbers.items;
	ColorClasses classes = {.bits = matrix->bits.items,
							.alive = search->sets.items,
							.sets = search->sets.items + words,
							.states = numbers,
							.forced = numbers + matrix->size,
							.forced_places = numbers + 2 * matrix->size};
	uint64_t work = words;
	bool any = false;

	classes.count = color_greedily(classes.bits, words, branches, classes.sets, limit, &work);
	memset(classes.states, CLASS_OPEN, classes.count * sizeof(uint32_t));
	for (uint32_t i = 0; i < words && !any; i++)
	{
		while (branches[i] != 0 &&
			   propagate_units(&classes, words, lowest_place(i, branches[i]), &work))
			branches[i] &= branches[i] - 1;
		any = branches[i] != 0;
	}
	search->work += work;
	return any;
}

static void
keep_best(CliqueSearch *search, uint32_t size)
{
	search->best.count = search->floor = size;
	search->running &= size < search->ceiling;
}

/* Lists the candidates in search->places, with their degrees among themselves. Returns how many. */
static uint32_t
list_candidates(CliqueSearch *search, const BitMatrix *matrix, const Word *candidates,
				uint32_t *degrees)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < matrix->words; i++)
		for (Word word = candidates[i]; word != 0; word &= word - 1)
		{
			uint32_t place = lowest_place(i, word);

			degrees[count] = count_common(bit_matrix_row(matrix, place), candidates, matrix->words);
			search->places.items[count++] = place;
		}
	search->work += (uint64_t) count * matrix->words;
	return count;
}

/*
 * Smallest-last ordering: moves a vertex of least degree to the back until the front is a clique.
 * That is a good first clique, and greedy coloring does well in this order. Returns how many places
 * from the front can be in a larger clique, or 0 if there is none.
 */
static uint32_t
order_smallest_last(CliqueSearch *search, const BitMatrix *matrix, uint32_t *degrees,
					uint32_t count)
{
	uint32_t *places = search->places.items;
	uint32_t left = count;
	uint32_t least = 0;

	for (uint32_t i = 1; i < count; i++)
		if (degrees[i] < degrees[least])
			least = i;
	while (degrees[least] < left - 1)
	{
		uint32_t place = places[least];
		uint32_t degree = degrees[least];
		const Word *row = bit_matrix_row(matrix, place);
		uint64_t next = UINT64_MAX;

		left--;
		places[least] = places[left];
		degrees[least] = degrees[left];
		places[left] = place;
		degrees[left] = degree;
		for (uint32_t i = 0; i < left; i++)
		{
			uint64_t entry = (uint64_t) (degrees[i] -= bits_has(row, places[i])) << 32 | i;

			next = entry < next ? entry : next;
		}
		least = (uint32_t) next;
		search->work += left;
	}
	if (left > search->floor)
	{
		memcpy(search->best.items, places, left * sizeof(uint32_t));
		keep_best(search, left);
	}
	while (count > left && degrees[count - 1] < search->floor)
		count--;
	return count > left ? count : 0;
}

static inline void
swap_quarters(Word *block, uint32_t half, Word mask)
{
	for (Word *low = block; low < block + 64; low += 2 * half)
	{
#pragma omp simd
		for (uint32_t i = 0; i < half; i++)
		{
			Word differ = ((low[i] >> half) ^ low[i + half]) & mask;

			low[i] ^= differ << half;
			low[i + half] ^= differ;
		}
	}
}

static void
transpose_block(Word *block)
{
	swap_quarters(block, 32, UINT64_C(0x00000000ffffffff));
	swap_quarters(block, 16, UINT64_C(0x0000ffff0000ffff));
	swap_quarters(block, 8, UINT64_C(0x00ff00ff00ff00ff));
	swap_quarters(block, 4, UINT64_C(0x0f0f0f0f0f0f0f0f));
	swap_quarters(block, 2, UINT64_C(0x3333333333333333));
	swap_quarters(block, 1, UINT64_C(0x5555555555555555));
}

/*
 * Copies the submatrix of the first `count` places, in their order. Picking columns bit by bit is
 * slow, so it picks rows, transposes them, and picks rows again.
 */
static void
copy_core(CliqueSearch *search, const BitMatrix *matrix, uint32_t count)
{
	const uint32_t *places = search->places.items;
	Word *columns = search->sets.items;

	bit_matrix_reset(&search->core, search->memory, count);
	for (uint32_t first = 0; first < count; first += 64)
	{
		for (uint32_t word = 0; word < matrix->words; word++)
		{
			Word *block = columns + (size_t) word * 64;

			for (uint32_t i = 0; i < 64; i++)
				block[i] = first + i < count ? bit_matrix_row(matrix, places[first + i])[word] : 0;
			transpose_block(block);
		}
		for (uint32_t i = 0; i < count; i++)
			bit_matrix_row(&search->core, i)[first / 64] = columns[places[i]];
	}
	search->work += (uint64_t) 256 * matrix->words * search->core.words;
}

static inline Word *
frame_at(const CliqueSearch *search, size_t depth)
{
	return search->frames.items + 2 * depth * search->core.words;
}

/*
 * Finds a candidate that is adjacent to all others but one at most. Some largest clique holds it,
 * as it can replace that one, so it is the only branch needed.
 */
static uint32_t
find_dominant_place(CliqueSearch *search, const Word *candidates)
{
	const uint32_t words = search->core.words;

	for (uint32_t i = 0; i < words; i++)
		for (Word word = candidates[i]; word != 0; word &= word - 1)
		{
			uint32_t place = lowest_place(i, word);
			const Word *row = bit_matrix_row(&search->core, place);
			uint32_t non_neighbors = 0;

			for (uint32_t j = 0; j < words; j++)
			{
				Word missing = candidates[j] & ~row[j] & ~(j == i ? word & -word : 0);

				non_neighbors += (missing != 0) + ((missing & (missing - 1)) != 0);
			}
			search->work += words;
			if (non_neighbors <= 1)
				return place;
		}
	return NO_PLACE;
}

/* Chooses the branches of the deepest frame, whose candidates are set. False if there are none. */
static bool
open_frame(CliqueSearch *search)
{
	const uint32_t words = search->core.words;
	uint32_t depth = (uint32_t) search->path.count;
	uint32_t limit = search->floor > depth ? search->floor - depth : 0;
	Word *candidates = frame_at(search, depth);
	Word *branches = candidates + words;

	/* A dominant candidate is likely only if the wanted clique holds half of all candidates. */
	bool dense = count_common(candidates, candidates, words) - limit <= limit;
	uint32_t dominant = dense ? find_dominant_place(search, candidates) : NO_PLACE;

	for (uint32_t i = 0; i < words; i++)
		branches[i] = dominant == NO_PLACE ? candidates[i] : 0;
	if (dominant == NO_PLACE)
		return bound(search, &search->core, branches, limit);
	bits_add(branches, dominant);
	return true;
}

void
clique_search_begin(CliqueSearch *search, const BitMatrix *matrix, const Word *candidates,
					uint32_t floor, uint32_t ceiling)
{
	Memory *memory = search->memory;
	size_t size = matrix->size;

	VECTOR_RESERVE(memory, search->best, size);
	VECTOR_RESERVE(memory, search->places, size);
	VECTOR_RESERVE(memory, search->path, size);
	VECTOR_RESERVE(memory, search->numbers, 3 * size + 1);
	VECTOR_RESERVE(memory, search->sets, (size + 64) * matrix->words);
	VECTOR_RESERVE(memory, search->frames, 2 * (size + 2) * matrix->words);
	search->best.count = search->path.count = 0;
	search->floor = floor;
	search->ceiling = ceiling;
	memcpy(search->frames.items, candidates, matrix->words * sizeof(Word));
	search->running = floor < ceiling && bound(search, matrix, search->frames.items, floor);
	if (!search->running)
		return;

	uint32_t count = list_candidates(search, matrix, candidates, search->numbers.items);

	count = order_smallest_last(search, matrix, search->numbers.items, count);
	search->running &= count > 0;
	if (!search->running)
		return;
	copy_core(search, matrix, count);
	bits_fill(search->frames.items, count);
	search->running = open_frame(search);
}

static uint32_t
take_highest(Word *set, uint32_t words)
{
	while (words-- > 0)
		if (set[words] != 0)
		{
			uint32_t place = words * 64 + 63 - (uint32_t) __builtin_clzll(set[words]);

			bits_remove(set, place);
			return place;
		}
	return NO_PLACE;
}

void
clique_search_continue(CliqueSearch *search, uint64_t work)
{
	const uint32_t words = search->core.words;
	PlaceVector *path = &search->path;

	for (uint64_t stop = search->work + work; search->running && search->work < stop;)
	{
		Word *candidates = frame_at(search, path->count);
		Word *next = frame_at(search, path->count + 1);
		uint32_t place = take_highest(candidates + words, words);

		if (place == NO_PLACE)
		{
			search->running = path->count > 0;
			path->count -= search->running;
			continue;
		}
		bits_remove(candidates, place);
		for (uint32_t i = 0; i < words; i++)
			next[i] = candidates[i] & bit_matrix_row(&search->core, place)[i];
		path->items[path->count++] = place;
		if (path->count > search->floor)
		{
			for (size_t i = 0; i < path->count; i++)
				search->best.items[i] = search->places.items[path->items[i]];
			keep_best(search, (uint32_t) path->count);
		}
		path->count -= !open_frame(search);
	}
}
