/*
 * Functions that have gained arguments. A dump names a function by its arguments when it restores
 * changed grants, and so does a script that was written for an earlier release.
 *
 * Keeping the former functions beside the new ones would not do: their names alone would no longer
 * be enough for a GRANT, and a right that was revoked on one would remain on the other.
 */
#ifndef INCGRAPH_COMMANDS_FORMER_SIGNATURES_H
#define INCGRAPH_COMMANDS_FORMER_SIGNATURES_H

#include "nodes/parsenodes.h"

/* Where a GRANT or REVOKE that is about to run has a former signature, puts in the present one. */
extern void former_signatures_complete(GrantStmt *statement);

#endif
