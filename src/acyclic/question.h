/*
 * One look for a cycle: the changes whose edges are in question, the undecided transactions whose
 * edges count as well, and the answer.
 */
#ifndef INCGRAPH_ACYCLIC_QUESTION_H
#define INCGRAPH_ACYCLIC_QUESTION_H

#include "nodes/pg_list.h"

#include "shared/result.h"

/* A run of encoded changes. */
typedef struct Changes
{
	const char *first;
	uint64 count;
	TransactionId xid; /* if they are another transaction's */
} Changes;

/* A long cycle is shown by so many vertices from its start, and so many from its end. */
#define SHOWN_OF_CYCLE 6

typedef struct CycleQuestion
{
	List *own;       /* of Changes, which the graph shows */
	bool is_of_all;  /* every edge is in question */
	bool nets;       /* an edge that they delete and insert again has been there all along */
	List *undecided; /* of Changes, which it does not */

	size_t length; /* of the cycle; 0 if there is none */
	Datum shown[2 * SHOWN_OF_CYCLE];
	TransactionId through; /* an undecided transaction that has an edge on it */
} CycleQuestion;

/* Gives a key an id in the patch. */
typedef Vertex (*Intern)(Patch *graph, Datum key);

extern Changes *changes_of(const char *first, uint64 count, TransactionId xid);

/* Whether any of them inserts an edge. */
extern bool changes_insert_edge(List *runs, const KeyType *key);

/* Decodes the first of them, and leaves the rest. */
extern RowChange changes_take(Changes *left, Patch *graph, KeyReader *keys, Intern intern);

/* Leaves the undecided edges in the patch. The answer's keys are in the current context. */
extern void question_answer(CycleQuestion *question, Patch *graph, KeyReader *keys, Intern intern);

#endif
