#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "shared/launch.h"
#include "worker/follower.h"
#include "worker/helper.h"
#include "worker/process.h"
#include "worker/writer.h"

/* A new helper takes some 10 ms over its first report, so one is not sent away at every pause. */
#define IDLE_HELPER_MS 3000

static Helper *helper;
static Report *in_hand;
static double idle_since;

bool
writer_is_busy(void)
{
	return in_hand != NULL;
}

static void
dismiss_helper(void)
{
	helper_stop(helper, true);
	helper = NULL;
}

static void
write_in_worker(Report *report)
{
	activity.graph = report->graph;
	report_write(report);
	activity.graph = InvalidOid;
}

static void
take_reply(void)
{
	Message reply;
	HelperNews news = helper_news(helper, &reply);

	if (news == HELPER_GONE || news == HELPER_NEVER_RAN)
		dismiss_helper();
	if (news == HELPER_BUSY || in_hand == NULL)
		return;
	if (news == HELPER_REPLIED)
		memcpy(in_hand, reply.bytes, in_hand->bytes);
	else if (news == HELPER_NEVER_RAN)
		write_in_worker(in_hand);
	follower_end_report(in_hand, news != HELPER_GONE);
	in_hand = NULL;
	idle_since = clock_ms();
}

static void
start_writing(Report *report)
{
	if (helper == NULL && AllocSizeIsValid(report->bytes))
		helper = helper_start(REPORT_HELPER);
	if (helper != NULL && AllocSizeIsValid(report->bytes))
	{
		in_hand = report;
		helper_ask(helper, (Message){report, report->bytes});
		return;
	}
	write_in_worker(report);
	follower_end_report(report, true);

	/* The next view has its turn once the graphs have been served. */
	SetLatch(MyLatch);
}

void
writer_serve(void)
{
	if (helper != NULL)
		take_reply();
	if (helper != NULL && in_hand == NULL && registry->wants_worker)
	{
		dismiss_helper();
		launch_note_vacancy();
	}
	followers_notify();

	Report *report = in_hand == NULL ? follower_begin_report() : NULL;

	if (report != NULL)
		start_writing(report);
	else if (helper != NULL && in_hand == NULL && clock_ms() > idle_since + IDLE_HELPER_MS)
		dismiss_helper();
}
