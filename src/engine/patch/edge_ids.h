/*
 * The edge ids of a patched graph. Only routes ask for them, so they are kept apart from the
 * patch's lists and its log, as counts that are added to the base's. NULL ids are not counted at
 * all, and so a graph without ids costs nothing here.
 */
#ifndef INCGRAPH_PATCH_EDGE_IDS_H
#define INCGRAPH_PATCH_EDGE_IDS_H

#include "engine/patch/patch.h"

/* Goes with each patch_change() of the row, and with each patch_hide() under the opposite sign. */
extern void patch_count_id(Patch *patch, const EdgeRow *row, EdgeId id, int sign);

/*
 * The least id among the edges that equal this one, or NULL if none has an id. It reads the tail's
 * list, and the changes between the two ends.
 */
extern EdgeId patch_edge_id(Patch *patch, Edge edge);

#endif
