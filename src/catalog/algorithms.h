/*
 * Finding an algorithm by its name: a built-in one, or a user's vertex program.
 */
#ifndef INCGRAPH_CATALOG_ALGORITHMS_H
#define INCGRAPH_CATALOG_ALGORITHMS_H

#include "nodes/pg_list.h"

#include "engine/view/algorithm.h"

/* NULL if no built-in algorithm has the name, in any letter case. */
extern const Algorithm *algorithm_builtin(const char *name);

/* The function of that name that hands over a vertex program; an error lists the valid names. */
extern Oid program_function(const char *name);

/* All such functions in the database. */
extern List *program_functions(void);

/* Calls the function. The result lasts for the life of the process. */
extern const Algorithm *algorithm_of_program(Oid function);

#endif
