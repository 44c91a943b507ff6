/*
 * The checker of components.
 */
#ifndef INCGRAPH_CHECKS_COMPONENTS_H
#define INCGRAPH_CHECKS_COMPONENTS_H

#include "engine/algorithm.h"

extern uint64_t components_check(const Check *check);

#endif
