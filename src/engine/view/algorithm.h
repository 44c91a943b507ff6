/*
 * What an algorithm declares. It is data and plain functions, so a new one is a file in its
 * family's folder and a row in algorithms.c, and touches no PostgreSQL code.
 */
#ifndef INCGRAPH_VIEW_ALGORITHM_H
#define INCGRAPH_VIEW_ALGORITHM_H

#include "engine/graph/graph.h"
#include "engine/view/incgraph_program.h"
#include "engine/view/output.h"

#define MAX_OPTIONS (INCGRAPH_MAX_PROGRAM_OPTIONS + 4)
#define MAX_SOURCES 100000

typedef struct View View;
struct Overlay;
struct PatchBatch;

typedef enum Strategy
{
	STRATEGY_AUTO,
	STRATEGY_FLAT,
	STRATEGY_LAYERED,
	STRATEGY_RECOMPUTE,
} Strategy;

typedef struct Options
{
	Strategy strategy;
	double values[MAX_OPTIONS]; /* in the order of Algorithm.options, and within their ranges */

	/*
	 * Distinct ids below the graph's id_limit, fixed for the view's life; none if the option is
	 * absent. A source need not be a vertex: it counts from the batch that adds it to the one that
	 * removes it, and may come back.
	 */
	const Vertex *sources;
	uint32_t source_count;
} Options;

/* How the option `tolerance` bounds the second column, if it is approximate. */
typedef enum Accuracy
{
	ACCURACY_EXACT,
	ACCURACY_RELATIVE,
	ACCURACY_ABSOLUTE,
} Accuracy;

/* How readers find the rows with certain values in a column, without reading all. */
typedef enum Access
{
	ACCESS_SCAN, /* they cannot */

	/* A number that follows from the slot's record in sheet 0 alone. */
	ACCESS_SLOT_BOUNDS,

	/* The same with summary.scale. The record is a double, and the number rises with it. */
	ACCESS_SCALED_BOUNDS,

	/* A number that follows from the record of the row's group in GROUPS_SHEET. */
	ACCESS_GROUP_BOUNDS,

	/* The key of a vertex with an edge to the row's, in the view's `direction`. */
	ACCESS_CHILDREN,

	/* The label of a group of vertices that are connected. If it is a key, it is a member's. */
	ACCESS_MEMBERS,
} Access;

#define NO_GROUP UINT32_MAX

/*
 * For a view whose rows fall into connected groups of vertices, each with a record in GROUPS_SHEET.
 * A group is known by that record's index. Where there is none, these give NO_GROUP or NO_VERTEX.
 */
typedef struct GroupReader
{
	uint32_t (*group_of)(Answer *answer, Vertex vertex);
	Vertex (*member_of)(Answer *answer, uint32_t group);
	uint32_t (*size_of)(Answer *answer, uint32_t group);
	uint32_t (*find_label)(Answer *answer, int64_t label); /* needed if labels are not keys */
} GroupReader;

/* Rows to be checked against a graph that was freshly built from the table. */
typedef struct Check
{
	const struct Algorithm *algorithm;
	const Graph *graph;
	const Options *options;
	Rows rows;
	double slack;   /* how many tolerances a value may be off: 1, or 2 for stored rows */
	Memory *memory; /* scratch, freed by the caller */
} Check;

/*
 * Another form of an algorithm, which an option selects. It has the same name and options, and may
 * differ in all else, such as its columns. It may have variants of its own, for a second option.
 */
typedef struct Variant
{
	int option;   /* a place in Algorithm.options */
	double value; /* 1 for true, or the index of a word */
	const struct Algorithm *algorithm;
} Variant;

#define MAX_VARIANTS 2

typedef struct Algorithm
{
	const char *name;
	const char *description;

	IncgraphSources sources;
	const IncgraphOption *options; /* without `source` and `strategy` */
	int option_count;
	Variant variants[MAX_VARIANTS]; /* the first that fits is taken; unused ones are all zeroes */

	Column columns[MAX_COLUMNS];
	int column_count;
	int key_columns; /* so many leading columns identify a row: 1 or 2 */
	bool has_paths;  /* the columns begin with vertex, value and parent */
	Accuracy accuracy;
	Access access[MAX_COLUMNS];
	const GroupReader *groups; /* for ACCESS_GROUP_BOUNDS; optional for ACCESS_MEMBERS */

	bool needs_simple_graph;
	bool keeps_placement; /* rows place users' data, so auto counts a recompute's moves as a cost */
	const IncgraphProgram *program; /* if it is a vertex program */
	const struct PairRules *pairs; /* if it is an all-pairs form (search/pairs.h), without `read` */

	/* Computes from scratch. view->state is NULL the first time, and may be half repaired later. */
	void (*compute)(View *view);

	/*
	 * Follow graph->batch; repair_layered is NULL where layers do not apply. They count their work
	 * with view_spend() and may give way, by returning false, once that says to stop. Then compute
	 * runs.
	 */
	bool (*repair)(View *view);
	bool (*repair_layered)(View *view);
	bool moves_up;   /* repair_layered can finish a batch on which repair has just given way */
	bool moves_down; /* and the other way around */

	/*
	 * Optional. Guesses, at about the cost of reading the batch, how much work a strategy
	 * would take. INFINITY rules the strategy out for this batch.
	 */
	double (*estimate)(View *view, Strategy strategy);

	/* Optional. Does about a millisecond of work that changes no row; true if there is more. */
	bool (*idle)(View *view);

	/*
	 * Optional. Called after a run when cascades (see LayerEvidence) leave no idle time. Builds the
	 * outdated shortcuts at once, if that takes no longer than so many recomputes; true if it did.
	 */
	bool (*catch_up)(View *view, double recomputes);

	/* Optional. Runs in place of the first compute, and keeps what it can of the stored rows. */
	void (*resume)(View *view, const Rows *rows);

	/*
	 * Optional. Repairs the published rows for a reader's patch (patch/overlay.h), and returns
	 * false to give way. Without it, such a reader computes the view on a copy of the graph.
	 */
	bool (*repair_overlay)(struct Overlay *overlay, const struct PatchBatch *batch);

	/* Needed if the state points into view->graph between runs: view_move() has replaced that. */
	void (*rebind)(View *view);

	/* Fills the cells of the row in a slot below summary.slots; false if it holds none. */
	bool (*read)(Answer *answer, uint32_t slot, Cell *cells);

	/* Counts the wrong, missing and surplus rows. It is slow and shares no logic with the above. */
	uint64_t (*check)(const Check *check);
} Algorithm;

/* The built-in algorithms, ending with NULL. */
extern const Algorithm *const algorithm_table[];

/* The form that the options select. Views, readers and checkers see only that. */
extern const Algorithm *algorithm_variant(const Algorithm *algorithm, const Options *options);

/* An algorithm made from a user's vertex program. It points into itself, so it must not move. */
typedef struct ProgramAlgorithm
{
	Algorithm algorithm;
	Algorithm all_pairs;
	IncgraphOption options[MAX_OPTIONS];
} ProgramAlgorithm;

/* Returns NULL, or a constant sentence that says what is wrong with the program. */
extern const char *algorithm_from_program(ProgramAlgorithm *result, const char *name,
										  const IncgraphProgram *program);

#endif
