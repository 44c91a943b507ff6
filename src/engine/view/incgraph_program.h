/*
 * Vertex programs: how another extension adds an algorithm to incgraph.
 *
 * A program says what an edge does to a value that crosses it, and how the values that reach a
 * vertex are combined. incgraph keeps the fixed point of
 *
 *     value(v) = aggregate(initial(v), extend(value(u), edge_value(u -> v)) for each edge u -> v)
 *
 * and derives incremental repair, layers and the choice between them from that alone. Hand it over
 * through an SQL function that takes `internal` and returns `incgraph.program`, whose C body
 * returns a pointer to a static IncgraphProgram.
 *
 * The callbacks run on several threads. They are pure functions of their arguments, and call
 * nothing of PostgreSQL's.
 */
#ifndef INCGRAPH_PROGRAM_H
#define INCGRAPH_PROGRAM_H

#include <stdbool.h>
#include <stdint.h>

/* Later versions only add fields at the end, and go on accepting this one. */
#define INCGRAPH_PROGRAM_VERSION 1

#define INCGRAPH_MAX_PROGRAM_OPTIONS 8

typedef enum IncgraphAggregate
{
	/*
	 * Selective: a vertex keeps the best value and the neighbor that gave it. Crossing an edge
	 * never improves a value, and keeps the order of two values. A vertex whose value is the worst
	 * one (+INFINITY under MIN, -INFINITY under MAX) has no row.
	 */
	INCGRAPH_MIN,
	INCGRAPH_MAX,
	/* Accumulative: extend multiplies, every vertex has a row, and the sum has to converge. */
	INCGRAPH_SUM,
} IncgraphAggregate;

typedef enum IncgraphSources
{
	INCGRAPH_NO_SOURCES,
	INCGRAPH_OPTIONAL_SOURCES, /* without the option `source`, every vertex is a source */
	INCGRAPH_REQUIRED_SOURCES,
} IncgraphSources;

typedef enum IncgraphOptionType
{
	INCGRAPH_REAL,
	INCGRAPH_INTEGER,
	INCGRAPH_BOOLEAN, /* 0 or 1 */
	INCGRAPH_WORD,    /* the word's index */
} IncgraphOptionType;

typedef struct IncgraphOption
{
	const char *name; /* in lower case */
	IncgraphOptionType type;
	bool required;
	double fallback;          /* the default; it may lie outside the range, to mean "none" */
	double least, greatest;   /* the range of a real or an integer */
	bool exclusive;           /* the range leaves out both its ends */
	const char *const *words; /* in lower case, ending with NULL */
} IncgraphOption;

typedef struct IncgraphProgram
{
	uint32_t version; /* INCGRAPH_PROGRAM_VERSION */
	const char *description;
	IncgraphAggregate aggregate;
	IncgraphSources sources;

	/*
	 * The program's own options; the callbacks get their values in this order. incgraph adds
	 * `strategy` and `direction`, `source` if there are sources, and for a sum `tolerance` and
	 * `weighted`.
	 */
	const IncgraphOption *options;
	int option_count;

	/* What a vertex has before any edge reaches it. With no sources, is_source is false. */
	double (*initial)(bool is_source, const double *options);

	/*
	 * What an edge is worth. out_total is the weight of all edges that leave the edge's tail, and
	 * is only kept if uses_out_total says so.
	 */
	double (*edge_value)(double weight, double out_total, const double *options);
	bool uses_out_total;

	/* Joins a value to an edge's, or two edges' to a path's. It is associative, with this unit. */
	double (*extend)(double a, double b);
	double unit;

	/* For a sum: values flow from an edge's head to its tail. */
	bool backward;
	/* For a sum: a source keeps its initial value, whatever reaches it. */
	bool fixed_sources;
} IncgraphProgram;

#endif
