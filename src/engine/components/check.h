/*
 * The checker of components.
 */
#ifndef INCGRAPH_COMPONENTS_CHECK_H
#define INCGRAPH_COMPONENTS_CHECK_H

#include "engine/view/algorithm.h"

extern uint64_t components_check(const Check *check);

#endif
