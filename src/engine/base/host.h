/*
 * All that the engine asks of the program around it: memory, threads, cancellation and errors.
 *
 * Errors do not return. The engine calls host_fail(), the host jumps out (ereport in the server,
 * longjmp in the tests) and destroys the view or graph that was being worked on. Nothing leaks,
 * because everything the engine owns hangs from a Memory.
 */
#ifndef INCGRAPH_HOST_H
#define INCGRAPH_HOST_H

#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_THREADS 64

typedef enum Failure
{
	FAILURE_OUT_OF_MEMORY,
	FAILURE_TOO_MANY_STEPS, /* past an option that limits work, such as max_steps */
	FAILURE_TOO_LARGE,      /* past a limit of the engine, such as 32-bit ids */
	FAILURE_DIVERGES,       /* a vertex program has no fixed point on this graph */
	FAILURE_BAD_PROGRAM,    /* a vertex program broke a rule of incgraph_program.h */
} Failure;

/* Runs body on up to `threads` threads, the caller's being number 0, and waits for them. */
typedef void (*TeamBody)(void *context, int thread, int threads);
typedef void (*TeamRunner)(int threads, TeamBody body, void *context);

typedef struct Host Host;
struct Host
{
	int threads;         /* 1 to MAX_THREADS; may change between calls into the engine */
	TeamRunner run_team; /* may be NULL while threads is 1 */

	/*
	 * May be NULL. While what it points at is not 0, regions end soon, so that the host is polled.
	 */
	const volatile sig_atomic_t *wants_poll;

	/* Adds to the host's count of bytes; false once it is over the limit. Any thread may call. */
	bool (*charge)(Host *host, int64_t bytes);

	/* The rest are called on the main thread only, and never inside a parallel region. */

	/* Brings the count back under the limit, or jumps out. */
	void (*make_room)(Host *host);
	/* Page-aligned memory that other processes can read, or a jump out. */
	void *(*map_shared)(Host *host, size_t bytes);
	void (*unmap_shared)(Host *host, void *block, size_t bytes);
	/* Serves interrupts, and jumps out if the work is canceled. Cheap when there are none. */
	void (*poll)(Host *host);
	/* Always jumps out. */
	void (*fail)(Host *host, Failure failure, const char *message, const char *hint);
};

/*
 * Lets the host cancel. Every loop that can run for long calls this at least every few
 * milliseconds. Inside a parallel region it only leaves the task if another thread has failed.
 */
extern void host_poll(Host *host);

/* So many steps of a loop take a few milliseconds at most, even if each misses the cache. */
#define POLL_INTERVAL 16384

/* For a loop that counts its short steps one by one: polls at every POLL_INTERVAL-th. */
static inline void
host_poll_at(Host *host, uint64_t step)
{
	if (step % POLL_INTERVAL == POLL_INTERVAL - 1)
		host_poll(host);
}

/* Gives up, from any thread. The hint is a constant sentence that names the fix. */
extern _Noreturn void host_fail(Host *host, Failure failure, const char *hint, const char *format,
								...) __attribute__((format(printf, 4, 5)));

/* A monotonic clock, in milliseconds. */
extern double clock_ms(void);

#endif
