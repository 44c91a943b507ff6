/*
 * A stored view may give edges to a graph. If its own rows follow from that graph, each batch can
 * cause another, and the view can grow without end.
 */
#ifndef INCGRAPH_COMMANDS_FEEDBACK_H
#define INCGRAPH_COMMANDS_FEEDBACK_H

/* Raises an error if the graph takes edges from its own stored views, also by way of other graphs.
 */
extern void feedback_refuse(Oid graph);

#endif
