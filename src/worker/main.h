/*
 * The background worker's process: its start, its loop and its exit.
 */
#ifndef INCGRAPH_WORKER_MAIN_H
#define INCGRAPH_WORKER_MAIN_H

#include "worker/resident.h"

extern PGDLLEXPORT void incgraph_worker_main(Datum argument);

/*
 * For long work, inside a transaction. It serves interrupts, keeps the queue from filling, leaves
 * if the database is wanted, and raises an error if what is being worked on has been dropped.
 */
extern void worker_poll(void);
extern void worker_pause(int milliseconds);

/* What is being worked on. */
extern const Resident *worker_busy_resident(void);
extern bool worker_is_idle(void);
extern void worker_note_view(Oid view);

#endif
