/*
 * A row of the edge table as its graph sees it, and its encoding as a signed change of a few bytes,
 * in which it lies in a transaction's buffer and in the queue.
 */
#ifndef INCGRAPH_KEYS_ROW_H
#define INCGRAPH_KEYS_ROW_H

#include "engine/graph/graph.h"
#include "keys/keys.h"

/* Index 0 is the source and the weight, index 1 the target and the reverse weight. */
typedef struct GraphRow
{
	Datum keys[2];
	bool has_key[2];
	double weights[2]; /* NO_EDGE unless there is an edge */
	bool suspect;      /* it gives no edge, and that does not look deliberate */
	EdgeId id;         /* NULL unless there is an edge */
} GraphRow;

/* Whether two rows are the same to the bit. */
extern bool rows_identical(const KeyType *key, const GraphRow *a, const GraphRow *b);

static inline bool
row_is_skipped(const GraphRow *row)
{
	return row->has_key[0] && row->has_key[1] && row->weights[0] < 0 && row->weights[1] < 0;
}

/* An upper bound of what change_encode() writes. */
extern size_t change_size(const KeyType *key, const GraphRow *row);

/* Each returns the end of the change. Decoded keys that are passed by reference are palloc'd. */
extern char *change_encode(char *bytes, const KeyType *key, const GraphRow *row, int sign);
extern const char *change_decode(const char *bytes, const KeyType *key, GraphRow *row, int *sign);
extern void row_free_keys(const KeyType *key, const GraphRow *row);

#endif
