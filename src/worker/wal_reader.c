/*
 * The server's own page reader would wait for the record that is being replayed, and that record
 * may be waiting for a query. So pages are read here.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xlogrecovery.h"
#include "storage/fd.h"
#include "utils/memutils.h"

#include "worker/wal_reader.h"

static MemoryContext context; /* holds the reader, and the buffers that it makes later */
static XLogReaderState *reader;
static XLogRecPtr position;
static XLogRecPtr limit;
static TimeLineID timeline;

static void
close_segment(XLogReaderState *state)
{
	if (state->seg.ws_file >= 0)
		close(state->seg.ws_file);
	state->seg.ws_file = -1;
}

static int
read_page(XLogReaderState *state, XLogRecPtr page, int wanted, XLogRecPtr record, char *buffer)
{
	int count = page < limit ? (int) Min(limit - page, XLOG_BLCKSZ) : 0;
	char path[MAXPGPATH];

	if (state->seg.ws_file < 0 || !XLByteInSeg(page, state->seg.ws_segno, wal_segment_size))
	{
		close_segment(state);
		XLByteToSeg(page, state->seg.ws_segno, wal_segment_size);
		XLogFilePath(path, timeline, state->seg.ws_segno, wal_segment_size);
		state->seg.ws_file = BasicOpenFile(path, O_RDONLY | PG_BINARY);
	}
	return count >= wanted && state->seg.ws_file >= 0 &&
				   pread(state->seg.ws_file, buffer, count,
						 (off_t) XLogSegmentOffset(page, wal_segment_size)) == count
			   ? count
			   : -1;
}

static void
drop_reader(void)
{
	if (context == NULL)
		context = AllocSetContextCreate(TopMemoryContext, "incgraph WAL", ALLOCSET_DEFAULT_SIZES);
	if (reader != NULL)
		close_segment(reader);
	reader = NULL;
	MemoryContextReset(context);
}

/* The record that is being replayed is read too, so that a commit's is always seen. */
void
wal_reader_skip(void)
{
	drop_reader();
	position = GetXLogReplayRecPtr(&timeline);
}

/* A record that ends with its page is followed by the next page's header. */
static XLogRecPtr
start_of_record_after(XLogRecPtr end)
{
	if (end % XLOG_BLCKSZ != 0)
		return end;
	return end +
		   (XLogSegmentOffset(end, wal_segment_size) == 0 ? SizeOfXLogLongPHD : SizeOfXLogShortPHD);
}

static bool
read_record(void)
{
	MemoryContext caller = MemoryContextSwitchTo(context);
	char *error;

	if (reader == NULL)
	{
		reader = XLogReaderAllocate(
			wal_segment_size, NULL,
			XL_ROUTINE(.page_read = read_page, .segment_close = close_segment), NULL);
		if (reader != NULL)
			XLogBeginRead(reader, start_of_record_after(position));
	}

	bool is_read = reader != NULL && XLogReadRecord(reader, &error) != NULL;

	MemoryContextSwitchTo(caller);
	return is_read;
}

/* A segment from the archive replaces the part of it that was streamed, which may be open here. */
static bool
read_record_afresh(void)
{
	drop_reader();
	return read_record();
}

bool
wal_reader_read(void (*visit)(XLogReaderState *record))
{
	TimeLineID current;

	for (limit = GetCurrentReplayRecPtr(&current); position < limit; position = reader->EndRecPtr)
	{
		if (current != timeline || !(read_record() || read_record_afresh()))
		{
			wal_reader_skip();
			return false;
		}
		visit(reader);
	}
	return true;
}

XLogRecPtr
wal_reader_position(void)
{
	return position;
}
