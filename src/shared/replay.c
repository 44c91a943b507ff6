#include "postgres.h"

#include "access/xlog.h"
#include "access/xlogrecovery.h"

#include "engine/base/host.h"
#include "shared/replay.h"

/* Longer than replay takes to read a page for a record, or to get a core. */
#define STALL_MS 50

static XLogRecPtr began_at;
static XLogRecPtr last_seen;
static double seen_since;

XLogRecPtr
replay_position(void)
{
	return GetCurrentReplayRecPtr(NULL);
}

bool
replay_stands_at(XLogRecPtr position)
{
	return position >= replay_position() && RecoveryInProgress();
}

void
replay_begin_giving_way(void)
{
	began_at = RecoveryInProgress() ? replay_position() : InvalidXLogRecPtr;
}

void
replay_give_way(void)
{
	XLogRecPtr position = XLogRecPtrIsInvalid(began_at) ? began_at : replay_position();

	if (position == began_at || position <= GetXLogReplayRecPtr(NULL))
		return;
	if (position != last_seen)
	{
		last_seen = position;
		seen_since = clock_ms();
	}
	else if (clock_ms() > seen_since + STALL_MS)
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("the load has given way to replay"));
}
