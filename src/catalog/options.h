/*
 * A view's options, from JSON.
 */
#ifndef INCGRAPH_OPTIONS_H
#define INCGRAPH_OPTIONS_H

#include "utils/jsonb.h"

#include "engine/view/algorithm.h"
#include "keys/keys.h"

typedef struct ParsedOptions
{
	Options engine;  /* without its sources, which have no ids yet */
	KeyList sources; /* may hold repeats */
	bool background;
} ParsedOptions;

/* The form of the algorithm that the options select. Invalid ones count as absent. */
extern const Algorithm *options_variant(const Algorithm *algorithm, Jsonb *options);

extern ParsedOptions options_parse(const Algorithm *algorithm, const KeyType *key, Jsonb *options);

/*
 * Lays `changes` over `base`, which may be NULL, and checks the result. In it, names and words are
 * in lower case, nulls are gone, and sources read the same under any session's settings.
 */
extern Jsonb *options_merge(Jsonb *base, Jsonb *changes, const Algorithm *algorithm,
							const KeyType *key);

/* Each option with its default, or null if it has none. */
extern Jsonb *options_describe(const Algorithm *algorithm);

/* The `tolerance` of an approximate algorithm, and otherwise 0. */
extern double options_tolerance(const Algorithm *algorithm, const Options *options);

/* One key or an array of keys; `name` is for messages. */
extern KeyList keys_from_json(const KeyType *key, Jsonb *json, const char *name);
extern Jsonb *keys_portable_json(const KeyType *key, Jsonb *json, const char *name);

extern const char *strategy_name(Strategy strategy);

#endif
