/*
 * Every built-in algorithm with each kind of option, for the tests that go over all of them.
 */
#ifndef INCGRAPH_TEST_ROSTER_H
#define INCGRAPH_TEST_ROSTER_H

#include "harness/world.h"

/* The sources are among the keys from 1 to this. */
#define ROSTER_LAST_SOURCE 3

typedef struct RosterEntry
{
	const Algorithm *algorithm;
	const char *options;
} RosterEntry;

extern const RosterEntry roster[];
extern const size_t roster_size;

/* The entry's options with a strategy, or with flat for layered where that does not apply. */
typedef struct OptionText
{
	char text[128];
} OptionText;

extern OptionText roster_options(const RosterEntry *entry, Strategy strategy);

#endif
