/*
 * The checker of communities. It checks what is promised of any answer, not the modularity.
 */
#ifndef INCGRAPH_CHECKS_COMMUNITIES_H
#define INCGRAPH_CHECKS_COMMUNITIES_H

#include "engine/algorithm.h"

extern uint64_t communities_check(const Check *check);

#endif
