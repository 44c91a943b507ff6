#include "lines.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "host.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"
#define LONGEST_LINE (1 << 24)

Lines
lines_open(Memory *memory, const char *path)
{
	gzFile file = strcmp(path, "-") == 0 ? gzdopen(STDIN_FILENO, "r") : gzopen(path, "r");

	if (file == NULL)
		die("cannot open %s: %s", path, strerror(errno));
	gzbuffer(file, 1 << 18);

	Lines lines = {.memory = memory, .path = path, .file = file, .unit_shift = -1};

	/* No UTF-8 text begins with either byte of UTF-16's mark. */
	lines.held = gzgetc(file);
	if (lines.held == 0xff || lines.held == 0xfe)
	{
		lines.unit_shift = gzgetc(file) == 0xff ? 8 : 0;
		lines.held = -1;
	}
	return lines;
}

void
lines_fail(const Lines *lines, const char *format, ...)
{
	char message[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof message, format, arguments);
	va_end(arguments);
	die("%s, line %zu: %s", lines->path, lines->number, message);
}

static void
fail_if_unreadable(const Lines *lines)
{
	int code;
	const char *message = gzerror(lines->file, &code);

	if (code != Z_OK)
		die("cannot read %s", message);
}

/* Negative at the end. */
static inline int
next_unit(Lines *lines)
{
	int unit = lines->held >= 0 ? lines->held : gzgetc(lines->file);

	if (lines->held < 0 && lines->unit_shift >= 0 && unit >= 0)
		unit = unit << lines->unit_shift | (gzgetc(lines->file) & 0xff) << (8 - lines->unit_shift);
	lines->held = -1;
	return unit;
}

/* Surrogates are encoded one by one, which still tells any two keys apart. */
static void
push_as_utf8(Lines *lines, int unit)
{
	if (unit >= 0x800)
		VECTOR_PUSH(lines->memory, lines->text, (char) (0xe0 | unit >> 12));
	VECTOR_PUSH(lines->memory, lines->text,
				(char) ((unit >= 0x800 ? 0x80 : 0xc0) | (unit >> 6 & 0x3f)));
	VECTOR_PUSH(lines->memory, lines->text, (char) (0x80 | (unit & 0x3f)));
}

/* A line ends with LF, CR or both. */
static bool
read_line(Lines *lines)
{
	int unit;

	lines->number++;
	lines->text.count = 0;
	while ((unit = next_unit(lines)) >= 0 && unit != '\n' && unit != '\r')
	{
		if (unit == 0 || lines->text.count > LONGEST_LINE)
			lines_fail(lines, "this is not plain text; save it as UTF-8");
		if (unit >= 0x80 && lines->unit_shift >= 0)
			push_as_utf8(lines, unit);
		else
			VECTOR_PUSH(lines->memory, lines->text, (char) unit);
	}
	if (unit == '\r' && (unit = next_unit(lines)) != '\n')
		lines->held = unit;
	if (unit < 0)
		fail_if_unreadable(lines);
	VECTOR_PUSH(lines->memory, lines->text, '\0');
	return unit >= 0 || lines->text.count > 1;
}

/* The comma is tried last, since files with other separators may have decimal commas. */
static char
find_separator(const char *text)
{
	for (const char *separator = "\t;|,"; *separator != '\0'; separator++)
	{
		bool quoted = false;

		for (const char *at = text; *at != '\0'; at++)
			if (*at == '"')
				quoted = !quoted;
			else if (*at == *separator && !quoted)
				return *separator;
	}
	return ' ';
}

static bool
is_separator(const Lines *lines, char byte)
{
	return byte == lines->separator || (lines->separator == ' ' && byte == '\t');
}

/* The length of the padding that begins here, if any. */
static size_t
padding_at(const Lines *lines, const char *at)
{
	if (*at == ' ' || (*at == '\t' && lines->separator != '\t'))
		return 1;
	return at[0] == NO_BREAK_SPACE[0] && at[1] == NO_BREAK_SPACE[1] ? 2 : 0;
}

/* Rewrites the field in place, and returns where the next begins, or NULL. */
static char *
cut_field(Lines *lines, char *at)
{
	char *field = at;
	char *written = at;
	char *end = at; /* of what is not padding */
	bool quoted = *at == '"';

	for (at += quoted; *at != '\0' && (quoted || !is_separator(lines, *at));)
	{
		size_t padding = padding_at(lines, at);

		if (quoted && *at == '"' && *++at != '"')
			quoted = false;
		else if (padding > 0)
		{
			*written = ' ';
			written += written > field;
			at += padding;
		}
		else
		{
			*written++ = *at++;
			end = written;
		}
	}
	if (quoted)
		lines_fail(lines, "a quote is not closed; a field cannot span lines");

	char *next = *at != '\0' ? at + 1 : NULL;

	*end = '\0';
	VECTOR_PUSH(lines->memory, lines->fields, field);
	return next;
}

/* Leaves out the empty fields at the end, with which spreadsheets pad their rows. */
static void
split_line(Lines *lines, char *at)
{
	lines->fields.count = 0;
	while (at != NULL)
	{
		for (size_t padding; (padding = padding_at(lines, at)) > 0;)
			at += padding;
		at = cut_field(lines, at);
	}
	while (lines->fields.count > 0 && *lines->fields.items[lines->fields.count - 1] == '\0')
		lines->fields.count--;
}

bool
lines_next(Lines *lines)
{
	while (read_line(lines))
	{
		char *text = lines->text.items;

		if (*text == BYTE_ORDER_MARK[0] && strncmp(text, BYTE_ORDER_MARK, 3) == 0)
			text += 3;

		char first = text[strspn(text, " \t\x1a")];
		bool comment = first == '#' || first == '%';

		if (comment && lines->separator != 0 && !lines->noted_comment)
		{
			note("%s, line %zu: skipped, as are all lines that begin with # or %%", lines->path,
				 lines->number);
			lines->noted_comment = true;
		}
		if (comment || first == '\0')
			continue;
		if (lines->separator == 0 && strncmp(text, "sep=", 4) == 0)
		{
			lines->separator = text[4];
			continue;
		}
		if (lines->separator == 0)
			lines->separator = find_separator(text);
		split_line(lines, text);
		if (lines->fields.count > 0)
			return true;
	}
	gzclose(lines->file);
	return false;
}
