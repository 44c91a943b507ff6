/*
 * The order in which a mesh is contracted.
 */
#ifndef INCGRAPH_ROUTING_ORDER_H
#define INCGRAPH_ROUTING_ORDER_H

#include "engine/routing/mesh.h"

/*
 * Lists the points, the one to be contracted last first. NULL as soon as some part of the mesh is
 * found to have no separator within `widest`. The result does not depend on the threads.
 */
extern uint32_t *order_mesh(const Mesh *mesh, WidthLimit widest, Memory *memory);

#endif
