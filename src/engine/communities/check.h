/*
 * The checker of communities. It checks what is promised of any answer, not the modularity.
 */
#ifndef INCGRAPH_COMMUNITIES_CHECK_H
#define INCGRAPH_COMMUNITIES_CHECK_H

#include "engine/view/algorithm.h"

extern uint64_t communities_check(const Check *check);

#endif
