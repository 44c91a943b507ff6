/*
 * The bounded queue from the writers to one worker: a ring of chunks, each the changes of one
 * transaction to one graph. Any backend may append, and only the worker takes.
 */
#ifndef INCGRAPH_QUEUE_H
#define INCGRAPH_QUEUE_H

#include "access/transam.h"
#include "datatype/timestamp.h"
#include "storage/lwlock.h"

typedef struct Chunk
{
	Oid graph;
	uint32 bytes; /* of the changes that follow */
	uint32 changes;
	Oid redefined; /* the edge table, if the transaction changed a definition too */
	uint32 epoch;  /* of the graph's slot; a chunk of an earlier one is void */
	FullTransactionId xid;
	uint64 fingerprint;         /* of the graph's definition, as the writer saw it */
	uint64 empty_partitions;    /* what those that it added contribute to that */
	uint64 earlier_fingerprint; /* if another transaction changed it between two writes; or 0 */
	TimestampTz queued_at;
} Chunk;

typedef struct Queue
{
	LWLock lock; /* among writers */
	size_t size;
	pg_atomic_uint64 head; /* bytes ever appended */
	pg_atomic_uint64 tail; /* bytes ever taken */
	char bytes[];
} Queue;

extern void queue_init(Queue *queue, size_t size, int tranche);

/* False if it does not fit. */
extern bool queue_append(Queue *queue, const Chunk *chunk, const char *changes);

/* Copies the header of the oldest chunk; false if there is none. */
extern bool queue_peek(Queue *queue, Chunk *chunk);

/* Removes that chunk, and copies its changes unless `changes` is NULL. */
extern void queue_take(Queue *queue, const Chunk *chunk, char *changes);

/* How full it is, from 0 to 1. */
extern double queue_fill(Queue *queue);

#endif
