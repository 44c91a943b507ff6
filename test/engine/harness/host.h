/*
 * A Host over malloc and longjmp, which can be made to refuse memory and to cancel. It ends the
 * test if the engine breaks a rule of base/host.h.
 */
#ifndef INCGRAPH_TEST_HOST_H
#define INCGRAPH_TEST_HOST_H

#include <pthread.h>
#include <setjmp.h>
#include <stdatomic.h>

#include "engine/base/host.h"

typedef enum Outcome
{
	OUTCOME_RETURNED,
	OUTCOME_FAILED, /* see TestHost.failure */
	OUTCOME_CANCELLED,
} Outcome;

typedef struct TestHost
{
	Host host;

	/* For tests to set; 0 turns each off. */
	int64_t limit;            /* of bytes */
	uint64_t refused_request; /* refuses the request for memory that brings `requests` to this */
	uint64_t cancelled_poll;  /* cancels at the poll that brings `polls` to this */

	_Atomic int64_t bytes;
	_Atomic int64_t peak_bytes;
	_Atomic uint64_t requests;
	uint64_t polls;
	int64_t shared_bytes;

	Failure failure; /* the last one */
	char message[256];

	atomic_bool refusing;
	jmp_buf *escape;
	pthread_t main_thread;
} TestHost;

extern void test_host_init(TestHost *host, int threads);

/* Until the next host is made, teams get at most so many threads, whatever they ask for. */
extern void test_host_limit_teams(int threads);

/* Expects that all memory has come back. */
extern void test_host_finish(TestHost *host);

/* Calls the action and catches a jump out of it. A jump outside of any such call ends the test. */
extern Outcome test_host_try(TestHost *host, void (*action)(void *context), void *context);

#endif
