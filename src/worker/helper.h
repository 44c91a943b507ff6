/*
 * Helpers: processes that a worker starts for whatever scans a table, writes one or runs users'
 * code, so that it can go on serving. The two exchange messages, and the worker never waits for
 * one.
 */
#ifndef INCGRAPH_WORKER_HELPER_H
#define INCGRAPH_WORKER_HELPER_H

typedef struct Helper Helper;

typedef struct Message
{
	void *bytes; /* aligned; they last until the next one is received */
	Size size;
} Message;

typedef enum HelperNews
{
	HELPER_BUSY,
	HELPER_REPLIED,
	HELPER_GONE,
	HELPER_NEVER_RAN,
} HelperNews;

/*
 * For the worker, in a transaction. `function` is the helper's main. NULL if no slot is to spare.
 */
extern Helper *helper_start(const char *function);

/* The bytes have to stay until the helper has replied or gone. */
extern void helper_ask(Helper *helper, Message request);

/* The worker's latch is set when there may be news. */
extern HelperNews helper_news(Helper *helper, Message *reply);

/* 0 until it runs. */
extern pid_t helper_pid(Helper *helper);

/* Ends it, whatever it is doing. Takes NULL. */
extern void helper_stop(Helper *helper, bool is_idle);

/*
 * For a helper's main. It calls `handle` for each request, outside a transaction, and never
 * returns.
 */
extern _Noreturn void helper_main(Datum argument, void (*handle)(Message request));
extern void helper_reply(const void *bytes, Size size);

#endif
