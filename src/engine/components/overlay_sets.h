/*
 * The bookkeeping of one repair of a components overlay: which vertex is in which component, and
 * each component's record. overlay.c decides which vertices move.
 */
#ifndef INCGRAPH_COMPONENTS_OVERLAY_SETS_H
#define INCGRAPH_COMPONENTS_OVERLAY_SETS_H

#include "engine/components/records.h"
#include "engine/patch/overlay.h"

typedef struct OverlaySets
{
	Overlay *overlay;
	uint32_t first_new; /* the numbers from here on were opened by this repair */

	/* Only for stable labels. */
	IntMap formers; /* by number: the components that the repair has touched, as they were */
	IntMap moved;   /* by vertex: its component before the repair */
} OverlaySets;

/* On zeroed OverlaySets. Their memory is the overlay's scratch. */
extern void overlay_sets_begin(OverlaySets *sets, Overlay *overlay);

/* Makes a component of the vertices. Those that they leave may then lack their `member`. */
extern void overlay_sets_open(OverlaySets *sets, const Vertex *members, size_t count);

/* Merges the components of two vertices, neither of which may lack its `member`. */
extern void overlay_sets_join(OverlaySets *sets, Vertex a, Vertex b);

/* False if the vertex was not alone in its component, as only a mismatched patch can cause. */
extern bool overlay_sets_remove(OverlaySets *sets, Vertex vertex);

extern bool overlay_sets_lacks_member(OverlaySets *sets, Vertex vertex);

/* Picks the `member` among vertices of one component: all of them, unless labels are stable. */
extern void overlay_sets_choose_member(OverlaySets *sets, const Vertex *members, size_t count);

/* Ends a repair under stable labels. Those that it issues are negative. */
extern void overlay_sets_pass_on_labels(OverlaySets *sets);

#endif
