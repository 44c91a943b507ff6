/*
 * Checks of what readers do with a view's rows, wherever those lie: searches, and stable labels.
 */
#ifndef INCGRAPH_TEST_LOOKUPS_H
#define INCGRAPH_TEST_LOOKUPS_H

#include "engine/patch/patch.h"
#include "engine/view/algorithm.h"

/* Searches for every value in the view's columns that allow it, and compares with a scan. */
extern void expect_right_row_searches(const Algorithm *algorithm, const Options *options,
									  Answer *answer, Patch *graph);

/* The stable labels of a small components view, by id, with 0 for no row. All zeroes at first. */
typedef struct LabelTrail
{
	int64_t *labels;
	uint32_t count;
	int64_t greatest; /* the greatest absolute value so far */
} LabelTrail;

/*
 * Expects that since the last call each label has stayed with the larger side. Unless `may_return`,
 * all other labels have to be new ones.
 */
extern void expect_labels_to_last(LabelTrail *trail, const Algorithm *algorithm, Answer *answer,
								  bool may_return);

#endif
