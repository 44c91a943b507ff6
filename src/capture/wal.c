#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "access/xloginsert.h"
#include "catalog/pg_control.h"
#include "miscadmin.h"

#include "capture/wal.h"
#include "catalog/graph_definition.h"
#include "shared/version.h"
#include "support/settings.h"

#define WAL_MAGIC 0x52474e49 /* "INGR" */

/*
 * A standby may run another release than its primary. It passes over a format that it does not
 * know, and so loads. Raise this with any change to the header, or to the encoding in keys/row.c.
 */
#define WAL_FORMAT 1

/* The first two fields stay as they are in every format. The subxids, files and changes follow. */
typedef struct WalHeader
{
	uint32 magic;
	uint16 format;
	uint16 is_whole;
	Oid database;
	Oid graph;
	uint64 fingerprint;
	uint64 earlier_fingerprint;
	uint64 empty_partitions;
	uint32 changes;
	uint32 bytes;
	uint32 subxid_count;
	uint32 file_count;
} WalHeader;

static Oid *
list_files(Oid graph, uint32 *count)
{
	const GraphDefinition *definition = graph_definition_find(graph);
	Oid *files = palloc((definition != NULL ? definition->table_count : 0) * sizeof(Oid));

	for (*count = 0; definition != NULL && *count < (uint32) definition->table_count; (*count)++)
		files[*count] = definition->tables[*count].file;
	return files;
}

static void
register_unless_empty(const void *data, size_t bytes)
{
	if (bytes > 0)
		XLogRegisterData(unconstify(void *, data), (int) bytes);
}

void
wal_write_chunk(const Chunk *chunk, bool is_whole, const char *changes)
{
	if (!settings.feed_standbys || !XLogStandbyInfoActive())
		return;

	is_whole &= chunk->bytes <= settings_queue_size();

	TransactionId *subxids;
	WalHeader header = {.magic = WAL_MAGIC,
						.format = WAL_FORMAT,
						.is_whole = is_whole,
						.database = MyDatabaseId,
						.graph = chunk->graph,
						.fingerprint = chunk->fingerprint,
						.earlier_fingerprint = chunk->earlier_fingerprint,
						.empty_partitions = chunk->empty_partitions,
						.changes = is_whole ? chunk->changes : 0,
						.bytes = is_whole ? chunk->bytes : 0,
						.subxid_count = xactGetCommittedChildren(&subxids)};
	Oid *files = chunk->empty_partitions != 0 ? list_files(chunk->graph, &header.file_count) : NULL;

	XLogBeginInsert();
	register_unless_empty(&header, sizeof header);
	register_unless_empty(subxids, header.subxid_count * sizeof(TransactionId));
	register_unless_empty(files, header.file_count * sizeof(Oid));
	register_unless_empty(changes, header.bytes);
	XLogInsert(RM_XLOG_ID, XLOG_NOOP);
}

bool
wal_read_chunk(XLogReaderState *reader, LoggedChunk *logged)
{
	const WalHeader *header = (const WalHeader *) XLogRecGetData(reader);
	size_t bytes = XLogRecGetDataLen(reader);

	if (XLogRecGetRmid(reader) != RM_XLOG_ID ||
		(XLogRecGetInfo(reader) & ~XLR_INFO_MASK) != XLOG_NOOP || bytes < sizeof(WalHeader) ||
		header->magic != WAL_MAGIC || header->format != WAL_FORMAT ||
		header->database != MyDatabaseId ||
		bytes != sizeof(WalHeader) + header->subxid_count * sizeof(TransactionId) +
					 header->file_count * sizeof(Oid) + header->bytes)
		return false;

	const TransactionId *subxids = (const TransactionId *) (header + 1);
	const Oid *files = (const Oid *) (subxids + header->subxid_count);

	*logged = (LoggedChunk){.chunk = {.graph = header->graph,
									  .bytes = header->bytes,
									  .changes = header->changes,
									  .xid = xid_widen(XLogRecGetXid(reader)),
									  .fingerprint = header->fingerprint,
									  .empty_partitions = header->empty_partitions,
									  .earlier_fingerprint = header->earlier_fingerprint},
							.is_whole = header->is_whole,
							.changes = (const char *) (files + header->file_count),
							.subxids = subxids,
							.subxid_count = header->subxid_count,
							.files = files,
							.file_count = header->file_count};
	return true;
}
