/*
 * A chunk in WAL, for the workers of standbys. It is an XLOG_NOOP record, which replay and logical
 * decoding pass over, and which no SQL function can forge.
 */
#ifndef INCGRAPH_CAPTURE_WAL_H
#define INCGRAPH_CAPTURE_WAL_H

#include "access/xlogreader.h"

#include "shared/queue.h"

/* A record as it is read. Its pointers lead into the reader's buffer. */
typedef struct LoggedChunk
{
	Chunk chunk;
	bool is_whole; /* otherwise it has no changes, and its commit calls for a load */
	const char *changes;

	/* The subtransactions whose writes it includes. */
	const TransactionId *subxids;
	uint32 subxid_count;

	/* If it adds empty partitions: the files of all of the graph's tables. */
	const Oid *files;
	uint32 file_count;
} LoggedChunk;

/* At the hand-over, if standbys are fed. */
extern void wal_write_chunk(const Chunk *chunk, bool is_whole, const char *changes);

/* False unless the reader is at a chunk for this database, in a format that this library knows. */
extern bool wal_read_chunk(XLogReaderState *reader, LoggedChunk *logged);

#endif
