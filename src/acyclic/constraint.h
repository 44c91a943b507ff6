/*
 * The constraint of a graph that is declared acyclic. A statement is checked when it ends, and its
 * transaction again when it commits or prepares. docs/design.md says why that is enough.
 */
#ifndef INCGRAPH_ACYCLIC_CONSTRAINT_H
#define INCGRAPH_ACYCLIC_CONSTRAINT_H

/* Before the buffer's, since the server calls the last one first and ours follows the hand-over. */
extern void constraint_register_callbacks(void);

/*
 * After DDL that may have given the graph edges. If it is acyclic, this checks all of them, and
 * keeps writers from its tables until the transaction ends.
 */
extern void constraint_check_all(Oid graph);

#endif
