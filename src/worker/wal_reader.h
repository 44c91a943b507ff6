/*
 * Reading a standby's WAL behind its replay. It never waits for more, and holds nothing back.
 */
#ifndef INCGRAPH_WORKER_WAL_READER_H
#define INCGRAPH_WORKER_WAL_READER_H

#include "access/xlogreader.h"

/* Goes on from where replay stands now. */
extern void wal_reader_skip(void);

/*
 * Shows each record to `visit`, up to replay_position(). False if some could not be read, as when
 * their segment has been recycled or the timeline has changed; it has then skipped them.
 */
extern bool wal_reader_read(void (*visit)(XLogReaderState *record));

/* The end of the last record. */
extern XLogRecPtr wal_reader_position(void);

#endif
