/*
 * Running a step whose failure is to be kept and not raised.
 */
#ifndef INCGRAPH_ATTEMPT_H
#define INCGRAPH_ATTEMPT_H

/* An error in a form that fits in shared memory. */
typedef struct Problem
{
	int sqlstate; /* 0 if there is none */
	char message[256];
	char hint[192];
} Problem;

/*
 * Runs the step in a transaction, or in a subtransaction if one is open. False if it or its commit
 * raised an error, which goes to *problem unless that is NULL. A cancel of the caller's own
 * statement is raised as usual, and so is any error in a parallel query, which has no
 * subtransactions.
 */
extern bool attempt(void (*step)(void *), void *argument, Problem *problem);

/* Raises the problem as that of the named object: `kind` is "graph" or "view". */
extern _Noreturn void problem_raise(const Problem *problem, const char *kind, Oid relation);

#endif
