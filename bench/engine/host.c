#define _GNU_SOURCE

#include "host.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "engine/base/openmp.h"

#define TERMINAL_PAUSE_MS 100
#define LOG_PAUSE_MS 5000

static bool progress_shown;

void
progress_clear(void)
{
	if (progress_shown)
		fputs("\r\033[K", stderr);
	progress_shown = false;
}

static void
say(const char *format, va_list arguments, const char *suffix)
{
	progress_clear();
	vfprintf(stderr, format, arguments);
	fputs(suffix, stderr);
}

void
die(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	progress_clear();
	fprintf(stderr, "%s: ", program_invocation_short_name);
	say(format, arguments, "\n");
	va_end(arguments);
	exit(2);
}

void
note(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments, "\n");
	va_end(arguments);
}

void
progress(const char *format, ...)
{
	static double next_ms;
	static bool terminal;
	double now = clock_ms();
	va_list arguments;

	if (now < next_ms)
		return;

	bool first = next_ms == 0;

	terminal = first ? isatty(STDERR_FILENO) : terminal;
	next_ms = now + (terminal ? TERMINAL_PAUSE_MS : LOG_PAUSE_MS);
	if (first && !terminal)
		return;
	va_start(arguments, format);
	say(format, arguments, terminal ? "" : "\n");
	va_end(arguments);
	progress_shown = terminal;
}

static bool
charge(Host *host, int64_t bytes)
{
	(void) host;
	(void) bytes;
	return true;
}

static void
do_nothing(Host *host)
{
	(void) host;
}

/* Truly shared as in the server, since the kernel gives such memory other pages than the heap. */
static void *
map_shared(Host *host, size_t bytes)
{
	void *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	(void) host;
	if (block == MAP_FAILED)
		die("cannot map %zu bytes: %s", bytes, strerror(errno));
	return block;
}

static void
unmap_shared(Host *host, void *block, size_t bytes)
{
	(void) host;
	munmap(block, bytes);
}

static void
fail(Host *host, Failure failure, const char *message, const char *hint)
{
	(void) host;
	(void) failure;
	die("%s. %s", message, hint);
}

Memory *
bench_memory_create(void)
{
	static Host host = {.threads = 1,
						.run_team = incgraph_openmp_team,
						.charge = charge,
						.make_room = do_nothing,
						.map_shared = map_shared,
						.unmap_shared = unmap_shared,
						.poll = do_nothing,
						.fail = fail};

	return memory_create(&host);
}
