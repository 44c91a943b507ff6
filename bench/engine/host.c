#define _GNU_SOURCE

#include "host.h"

#include <errno.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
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

FILE *
file_open(const char *path, const char *mode)
{
	FILE *file = fopen(path, mode);

	if (file == NULL)
		die("cannot open %s: %s", path, strerror(errno));
	return file;
}

void
file_close(FILE *file, const char *path)
{
	if (ferror(file) || fclose(file) != 0)
		die("cannot read or write %s: %s", path, strerror(errno));
}

Child
child_start(const char *const *arguments)
{
	posix_spawn_file_actions_t actions;
	pid_t pid;
	int ends[2];

	if (pipe(ends) != 0)
		die("cannot make a pipe: %s", strerror(errno));
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_addclose(&actions, ends[0]);
	errno = posix_spawnp(&pid, arguments[0], &actions, NULL, (char *const *) arguments, environ);
	if (errno != 0)
		die("cannot start %s: %s", arguments[0], strerror(errno));
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	return (Child){pid, fdopen(ends[0], "r")};
}

bool
child_finish(Child child)
{
	int status;

	fclose(child.output);
	return waitpid(child.pid, &status, 0) == child.pid && status == 0;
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

/* Really shared, as in the server: the kernel backs shared memory with another kind of page. */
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
