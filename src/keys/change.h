/*
 * One signed row in a few bytes, as it lies in a transaction's buffer and in the queue.
 */
#ifndef INCGRAPH_KEYS_CHANGE_H
#define INCGRAPH_KEYS_CHANGE_H

#include "capture/row_reader.h"

/* An upper bound of what change_encode() writes. */
extern size_t change_size(const KeyType *key, const GraphRow *row);

/* Each returns the end of the change. Decoded keys that are passed by reference are palloc'd. */
extern char *change_encode(char *bytes, const KeyType *key, const GraphRow *row, int sign);
extern const char *change_decode(const char *bytes, const KeyType *key, GraphRow *row, int *sign);

#endif
