/*
 * Decides whether the vertices in structure->members make a good community. Their places must
 * already name it, and none may have an edge to a member of another community.
 */
#ifndef INCGRAPH_LAYERS_SURVEY_H
#define INCGRAPH_LAYERS_SURVEY_H

#include "engine/layers/structure.h"

/* Returns the community's counts, and leaves its entries, unsorted, in structure->entries. */
extern Community survey_ports(Structure *structure);

/* The paper's filter: crossing by shortcuts has to take fewer steps than crossing by edges. */
extern bool survey_passes_filter(const Graph *graph, const Community *community);

/* What a new community has to meet: the filter, a clear gain if it is large, and the budget. */
extern Admission survey_judge(const Structure *structure, const Community *community,
							  bool may_borrow);

static inline uint64_t
shortcut_count(const Community *community)
{
	return (uint64_t) community->entry_count[FLOW_OUT] * community->entry_count[FLOW_IN];
}

#endif
