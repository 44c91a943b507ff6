/*
 * The server clones a graph's row trigger to a new partition only for those with TRIGGER on the
 * graph. So the table's owner is lent that right for the length of the statement. Nobody writes to
 * a graph, so it gives nothing else.
 */
#ifndef INCGRAPH_COMMANDS_LENT_RIGHT_H
#define INCGRAPH_COMMANDS_LENT_RIGHT_H

#include "nodes/nodes.h"

extern void trigger_right_lend(Oid table, const Node *statement);
extern void trigger_right_take_back(const Node *statement);

#endif
