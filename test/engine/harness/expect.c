#include "harness/expect.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "harness/random.h"

static char context[512];

void
expect_context(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(context, sizeof context, format, arguments);
	va_end(arguments);
}

void
expect_fail(const char *file, int line, const char *format, ...)
{
	va_list arguments;

	fflush(stdout);
	fprintf(stderr, "%s:%d: ", file, line);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fprintf(stderr, "\n  SEED=%llu %s\n", (unsigned long long) random_seed(), context);
	abort();
}
