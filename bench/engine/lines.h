/*
 * A text file, gzipped or not, as lines of fields. It skips comments and empty rows, and finds the
 * separator by the first line.
 */
#ifndef INCGRAPH_BENCH_LINES_H
#define INCGRAPH_BENCH_LINES_H

#include <zlib.h>

#include "engine/base/memory.h"

typedef struct Lines
{
	Memory *memory;
	const char *path;
	gzFile file;
	int unit_shift; /* of the first byte of a UTF-16 unit: 0 or 8; -1 in a file of bytes */
	int held;       /* a unit that was read too early, or -1 */
	bool noted_comment;
	char separator; /* a space stands for any run of spaces and tabs; 0 until it is known */

	size_t number; /* of the line at hand */
	VECTOR(char) text;
	VECTOR(char *) fields; /* unquoted and trimmed */
} Lines;

extern Lines lines_open(Memory *memory, const char *path);

/* False at the end, where it closes the file. */
extern bool lines_next(Lines *lines);

/* Ends the program with a message that names the file and the line. */
extern _Noreturn void lines_fail(const Lines *lines, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

#endif
