/*
 * Putting a question about cycles to a graph of all that is committed now and all that this
 * transaction has written. That is a patch over the shared graph where it can be, and otherwise a
 * graph that is built from the table. The caller has an active snapshot, taken just before.
 */
#ifndef INCGRAPH_ACYCLIC_ASK_H
#define INCGRAPH_ACYCLIC_ASK_H

#include "acyclic/question.h"
#include "capture/buffer.h"

/* A transaction keeps it from statement to statement, and lays its later changes over it. */
typedef struct TableGraph TableGraph;

/*
 * Once the buffer has been handed over, the edges of the undecided transactions count too. Returns
 * the number of the version that it patched, or 0 if the shared graph cannot answer.
 */
extern uint64 ask_shared_graph(CycleQuestion *question, const GraphDefinition *graph,
							   const BufferContents *buffer);

/*
 * The same in any case. It uses *kept if that still serves, and otherwise replaces it. A kept graph
 * may lack other transactions' latest commits, and then only serves to let a statement pass.
 * Returns the number of a version that has the same committed edges, or 0 if none is known to.
 */
extern uint64 ask_table(CycleQuestion *question, const GraphDefinition *graph,
						const BufferContents *buffer, TableGraph **kept);

#endif
