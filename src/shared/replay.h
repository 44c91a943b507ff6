/*
 * Where a standby's replay stands, for those who must neither trail it nor hold it up.
 */
#ifndef INCGRAPH_SHARED_REPLAY_H
#define INCGRAPH_SHARED_REPLAY_H

#include "access/xlogdefs.h"

/*
 * The end of the last record whose replay has begun. All that a snapshot from before sees lies
 * before it. It stays put after promotion.
 */
extern XLogRecPtr replay_position(void);

/* Whether no snapshot can see more than the WAL up to there holds. False after promotion. */
extern bool replay_stands_at(XLogRecPtr position);

/* From now on, replay_give_way() is in force in this process. Call it before taking a snapshot. */
extern void replay_begin_giving_way(void);

/* A scan calls the next function once in so many rows. */
#define ROWS_PER_LOOK_AT_REPLAY 256

/*
 * For long work under a snapshot and locks. It raises 40001 if replay has stalled at a record that
 * came after them, which the server would otherwise do only after max_standby_streaming_delay.
 */
extern void replay_give_way(void);

#endif
