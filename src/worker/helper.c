#include "postgres.h"

#include "access/xact.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/proc.h"
#include "storage/shm_mq.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "shared/launch.h"
#include "worker/helper.h"
#include "worker/process.h"

/* Of each of the two queues. A longer message passes in pieces. */
#define QUEUE_BYTES ((size_t) 256 * 1024)

/* How often one that waits for the worker to take a reply looks whether it holds replay up. */
#define LOOK_AT_REPLAY_MS 20

struct Helper
{
	dlist_node node;
	MemoryContext context; /* holds this struct */
	dsm_segment *segment;
	BackgroundWorkerHandle *process;
	shm_mq_handle *requests;
	shm_mq_handle *replies;
	Message unsent;
};

static dlist_head helpers = DLIST_STATIC_INIT(helpers);

/* In a helper. */
static shm_mq_handle *own_replies;

static void
stop_all(int code, Datum argument)
{
	dlist_iter each;

	dlist_foreach (each, &helpers)
		TerminateBackgroundWorker(dlist_container(Helper, node, each.cur)->process);
}

static void
create_segment(void *argument)
{
	dsm_segment **segment = argument;

	*segment = dsm_create(2 * QUEUE_BYTES, DSM_CREATE_NULL_IF_MAXSEGMENTS);
	if (*segment != NULL)
		dsm_pin_mapping(*segment);
}

Helper *
helper_start(const char *function)
{
	static bool guards_exit;
	BackgroundWorker description = launch_describe(HELPER_TYPE, function);
	dsm_segment *segment = NULL;

	if (registry->wants_worker || !attempt(create_segment, &segment, NULL) || segment == NULL)
		return NULL;
	if (!guards_exit)
		before_shmem_exit(stop_all, (Datum) 0);
	guards_exit = true;

	MemoryContext context =
		AllocSetContextCreate(TopMemoryContext, "incgraph helper", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Helper *helper = palloc(sizeof(Helper));
	shm_mq *requests = shm_mq_create(dsm_segment_address(segment), QUEUE_BYTES);
	shm_mq *replies = shm_mq_create((char *) requests + QUEUE_BYTES, QUEUE_BYTES);

	*helper = (Helper){.context = context, .segment = segment};
	shm_mq_set_sender(requests, MyProc);
	shm_mq_set_receiver(replies, MyProc);
	description.bgw_main_arg = UInt32GetDatum(dsm_segment_handle(segment));
	description.bgw_notify_pid = MyProcPid;
	memcpy(description.bgw_extra, &MyDatabaseId, sizeof MyDatabaseId);

	bool started = RegisterDynamicBackgroundWorker(&description, &helper->process);

	if (started)
	{
		helper->requests = shm_mq_attach(requests, segment, helper->process);
		helper->replies = shm_mq_attach(replies, segment, helper->process);
		dlist_push_head(&helpers, &helper->node);
	}
	MemoryContextSwitchTo(caller);
	if (started)
		return helper;
	dsm_detach(segment);
	MemoryContextDelete(context);
	return NULL;
}

static void
send_more(Helper *helper)
{
	if (helper->unsent.bytes != NULL &&
		shm_mq_send(helper->requests, helper->unsent.size, helper->unsent.bytes, true, true) !=
			SHM_MQ_WOULD_BLOCK)
		helper->unsent.bytes = NULL;
}

void
helper_ask(Helper *helper, Message request)
{
	helper->unsent = request;
	send_more(helper);
}

HelperNews
helper_news(Helper *helper, Message *reply)
{
	send_more(helper);

	shm_mq_result result = shm_mq_receive(helper->replies, &reply->size, &reply->bytes, true);

	if (result != SHM_MQ_DETACHED)
		return result == SHM_MQ_SUCCESS ? HELPER_REPLIED : HELPER_BUSY;
	return shm_mq_get_sender(shm_mq_get_queue(helper->replies)) != NULL ? HELPER_GONE
																		: HELPER_NEVER_RAN;
}

pid_t
helper_pid(Helper *helper)
{
	pid_t pid;

	return GetBackgroundWorkerPid(helper->process, &pid) == BGWH_STARTED ? pid : 0;
}

/* One that is idle leaves by itself when its queues go, which keeps a FATAL out of the log. */
void
helper_stop(Helper *helper, bool is_idle)
{
	if (helper == NULL)
		return;
	if (!is_idle)
		TerminateBackgroundWorker(helper->process);
	dsm_detach(helper->segment);
	dlist_delete(&helper->node);
	MemoryContextDelete(helper->context);
}

/* Nothing can follow a reply that an error has cut short. */
void
helper_reply(const void *bytes, Size size)
{
	static bool is_sending;
	shm_mq_result result;

	if (is_sending)
		proc_exit(0);
	is_sending = true;
	while ((result = shm_mq_send(own_replies, size, bytes, true, true)) == SHM_MQ_WOULD_BLOCK)
	{
		process_sleep(LOOK_AT_REPLAY_MS);
		CHECK_FOR_INTERRUPTS();
		if (IsTransactionState())
			replay_give_way();
	}
	if (result != SHM_MQ_SUCCESS)
		proc_exit(0);
	is_sending = false;
}

static void
attach_registry(void *argument)
{
	registry_attach(false);
}

static void
no_chores(bool is_tick)
{
}

/* The registry is out of reach if the library has been replaced, and so the messages may differ. */
void
helper_main(Datum argument, void (*handle)(Message request))
{
	Oid database;

	memcpy(&database, MyBgworkerEntry->bgw_extra, sizeof database);
	process_start(database, no_chores);
	attempt(attach_registry, NULL, NULL);
	MemoryContextSwitchTo(TopMemoryContext);

	dsm_segment *segment = registry != NULL ? dsm_attach(DatumGetUInt32(argument)) : NULL;

	if (segment == NULL)
		proc_exit(0);

	shm_mq *requests = dsm_segment_address(segment);
	shm_mq *replies = (shm_mq *) ((char *) requests + QUEUE_BYTES);

	shm_mq_set_receiver(requests, MyProc);
	shm_mq_set_sender(replies, MyProc);
	own_replies = shm_mq_attach(replies, segment, NULL);

	shm_mq_handle *own_requests = shm_mq_attach(requests, segment, NULL);
	MemoryContext turn =
		AllocSetContextCreate(TopMemoryContext, "incgraph request", ALLOCSET_DEFAULT_SIZES);
	Message request;

	while (shm_mq_receive(own_requests, &request.size, &request.bytes, false) == SHM_MQ_SUCCESS)
	{
		MemoryContextSwitchTo(turn);
		if (ConfigReloadPending)
		{
			ConfigReloadPending = false;
			ProcessConfigFile(PGC_SIGHUP);
		}
		handle(request);
		MemoryContextReset(turn);
		pgstat_report_activity(STATE_IDLE, NULL);
		pgstat_report_stat(false);
	}
	proc_exit(0);
}
