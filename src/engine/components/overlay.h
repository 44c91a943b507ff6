/*
 * What a components view publishes, and the repair of that for a patched graph.
 */
#ifndef INCGRAPH_COMPONENTS_OVERLAY_H
#define INCGRAPH_COMPONENTS_OVERLAY_H

#include "engine/patch/overlay.h"

#define NUMBERS_SHEET 0 /* by vertex: its component's number, or NO_COMPONENT */
#define LABELS_SHEET 1  /* by number: the member with the smallest key */

extern bool components_repair_overlay(Overlay *overlay, const PatchBatch *batch);

#endif
