/*
 * How a view's rows leave the engine.
 *
 * A sheet is one of an algorithm's own arrays of fixed-size records, shown to the host. The
 * algorithm marks the records that it changes, and the host copies those to where readers are. A
 * reader, in any process, turns records into rows with the algorithm's `read` function, which sees
 * the copied sheets through an Answer.
 */
#ifndef INCGRAPH_VIEW_OUTPUT_H
#define INCGRAPH_VIEW_OUTPUT_H

#include "engine/base/marks.h"
#include "engine/graph/adjacency.h"

#define MAX_SHEETS 3
#define MAX_COLUMNS 5

typedef struct Sheet
{
	const void *records; /* NULL if the sheet is not used */
	uint32_t width;      /* of a record: a power of two, at most 64 bytes */
	uint32_t count;      /* records past the previous count are copied without being marked */
	Marks *changed;      /* often Output.changed; the engine clears it before each run */
} Sheet;

/* How good a placement is. A figure that does not apply is NAN. */
typedef struct Quality
{
	double parts;
	double imbalance; /* largest part / (rows / parts) - 1 */
	double cut_edges;
	double replication_factor;
	double moved_rows; /* in the last batch */
} Quality;

/* What readers need besides the sheets. It is copied whole with every version. */
typedef struct Summary
{
	uint64_t rows;
	uint32_t slots;            /* each slot holds at most one row, and a row keeps its slot */
	uint32_t slots_per_vertex; /* n, if vertex v has the n slots from v * n on; else 0 */
	double scale;              /* a factor that `read` applies to every value; 1 if there is none */
	Quality quality;
} Summary;

typedef struct Output
{
	Summary summary;
	Sheet sheets[MAX_SHEETS];
	/* The slots whose row came, went or changed in the last run, other than by summary.scale. */
	Marks changed;
	/*
	 * The last run changed rows that `changed` leaves out, as when a component gets a new label.
	 * This happens only while View.followed is false. The engine clears it before each run.
	 */
	bool unlisted;
} Output;

typedef enum ColumnType
{
	COLUMN_KEY,     /* Cell.vertex; NO_VERTEX is NULL */
	COLUMN_REAL,    /* Cell.real */
	COLUMN_INTEGER, /* Cell.integer, as int */
	COLUMN_BIGINT,  /* Cell.integer */
	COLUMN_KEYS,    /* Cell.keys, in any order; the host sorts them */
} ColumnType;

typedef struct Column
{
	const char *name;
	ColumnType type;
} Column;

typedef union Cell
{
	Vertex vertex;
	double real;
	int64_t integer;
	struct
	{
		uint32_t first; /* in the sheet KEYS_SHEET, or in Rows.keys */
		uint32_t count;
	} keys;
} Cell;

/* The sheet with a record for each group of vertices, in a view that has one. */
#define GROUPS_SHEET 1

/* The sheet of Vertex records that a COLUMN_KEYS cell points into. */
#define KEYS_SHEET (MAX_SHEETS - 1)

/* The part of a sheet that a reader has at hand. */
typedef struct SheetWindow
{
	const char *records;
	uint32_t first;
	uint32_t count;
	uint32_t width;
} SheetWindow;

typedef struct Answer Answer;
struct Answer
{
	Summary summary;
	SheetWindow windows[MAX_SHEETS];
	/* Moves a window over the record; not needed where the windows show whole sheets. */
	void (*seek)(Answer *answer, int sheet, uint32_t index);
};

/* The pointer holds as long as the answer does, and is good for this one record only. */
static inline const void *
answer_record(Answer *answer, int sheet, uint32_t index)
{
	SheetWindow *window = &answer->windows[sheet];

	if (index - window->first >= window->count)
		answer->seek(answer, sheet, index);
	return window->records + (size_t) (index - window->first) * window->width;
}

/* Reads an output in place, until its view next runs. */
static inline Answer
answer_of_output(const Output *output)
{
	Answer answer = {.summary = output->summary};

	for (int i = 0; i < MAX_SHEETS; i++)
	{
		const Sheet *sheet = &output->sheets[i];

		answer.windows[i] = (SheetWindow){sheet->records, 0, sheet->count, sheet->width};
	}
	return answer;
}

/*
 * Rows that come back from outside, to be checked or resumed from. They are in no order and are not
 * to be trusted, except that every vertex in them is NO_VERTEX or below the graph's id_limit.
 */
typedef struct Rows
{
	size_t count;
	int width;         /* cells in a row */
	const Cell *cells; /* row after row */
	const Vertex *keys;
} Rows;

#endif
