/*
 * Expectations. The first that fails ends the program.
 */
#ifndef INCGRAPH_TEST_EXPECT_H
#define INCGRAPH_TEST_EXPECT_H

#define FAIL(...) expect_fail(__FILE__, __LINE__, __VA_ARGS__)
#define EXPECT(condition) ((condition) ? (void) 0 : FAIL("expected %s", #condition))
#define EXPECT_THAT(condition, ...) ((condition) ? (void) 0 : FAIL(__VA_ARGS__))

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

extern _Noreturn void expect_fail(const char *file, int line, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Says what the test is at, for a failure to print. */
extern void expect_context(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
