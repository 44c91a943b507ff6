/*
 * Getting the followers' reports done, one at a time and in turn. Those of stored views go to a
 * helper, which stays for a few seconds. Only if there can be none does the worker write by itself.
 */
#ifndef INCGRAPH_WORKER_WRITER_H
#define INCGRAPH_WORKER_WRITER_H

/* Takes in a report that is done, and starts the next. Outside a transaction. */
extern void writer_serve(void);

/* Whether a helper has a report in hand. */
extern bool writer_is_busy(void);

#endif
