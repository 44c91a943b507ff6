/*
 * What all of a worker's jobs need of its process: polling, pausing, and what it is busy with.
 */
#ifndef INCGRAPH_WORKER_PROCESS_H
#define INCGRAPH_WORKER_PROCESS_H

/* How often a worker looks at the catalogs, and at whether its database is wanted. */
#define TICK_MS 200

typedef struct Activity
{
	Oid graph; /* InvalidOid between jobs */
	Oid view;
	bool optional; /* it is idle work, for which nobody waits */
} Activity;

extern Activity activity;

/* Connects to the database, and sets the process up for the work. `chores` runs at each poll. */
extern void process_start(Oid database, void (*chores)(bool is_tick));

/*
 * For long work, inside a transaction. It serves interrupts, does the chores, leaves if the
 * database is wanted, and raises an error if what is being worked on has been dropped.
 */
extern void process_poll(void);

/* Sleeps until the latch is set, or for so long. The second polls afterwards. */
extern void process_sleep(long milliseconds);
extern void process_pause(int milliseconds);

/* DROP, RENAME and use as a template lock the database, and then wait for its sessions to leave. */
extern void process_leave_if_database_is_wanted(void);

/* At exit: whether someone ended the process, as opposed to a fault or the database's end. */
extern bool process_was_terminated(void);

#endif
