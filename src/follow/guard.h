/*
 * The triggers that keep everyone but incgraph from changing the rows of a stored view.
 */
#ifndef INCGRAPH_FOLLOW_GUARD_H
#define INCGRAPH_FOLLOW_GUARD_H

/*
 * Runs a step whose own statements may change the table, and delete so many rows at most. Those of
 * the triggers that it fires may not.
 */
extern void guard_pass(Oid table, int64 deletes, void (*step)(void *), void *argument);

#endif
