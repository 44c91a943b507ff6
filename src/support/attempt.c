#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "support/attempt.h"
#include "support/calls.h"

static void
copy_clipped(char *target, size_t size, const char *text)
{
	int length = text != NULL ? pg_mbcliplen(text, (int) strlen(text), (int) size - 1) : 0;

	if (length > 0)
		memcpy(target, text, length);
	target[length] = '\0';
}

static void
keep_error(Problem *problem, const ErrorData *error)
{
	problem->sqlstate = error->sqlerrcode;
	copy_clipped(problem->message, sizeof problem->message, error->message);
	copy_clipped(problem->hint, sizeof problem->hint, error->hint);
}

/* A recovery conflict that came too late for its transaction must not cancel the next. */
static void
drop_late_conflict(void)
{
	if (!InterruptPending || !RecoveryInProgress())
		return;
	QueryCancelPending = false;
	CHECK_FOR_INTERRUPTS();
}

bool
attempt(void (*step)(void *), void *argument, Problem *problem)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	const bool nested = IsTransactionState();
	ErrorData *volatile error = NULL;

	if (IsInParallelMode())
	{
		step(argument);
		return true;
	}
	if (nested)
	{
		BeginInternalSubTransaction(NULL);
		MemoryContextSwitchTo(context);
	}
	else
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
	}

	PG_TRY();
	{
		step(argument);
		if (nested)
			ReleaseCurrentSubTransaction();
		else
			CommitTransactionCommand();
	}
	PG_CATCH();
	{
		if (!nested)
			error_context_stack = NULL;
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
		if (nested)
			RollbackAndReleaseCurrentSubTransaction();
		else
			AbortCurrentTransaction();
	}
	PG_END_TRY();

	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;
	if (!nested)
		drop_late_conflict();
	if (error == NULL)
		return true;
	if (nested && error->sqlerrcode == ERRCODE_QUERY_CANCELED)
		ReThrowError(error);
	if (problem != NULL)
		keep_error(problem, error);
	FreeErrorData(error);
	return false;
}

void
problem_raise(const Problem *problem, const char *kind, Oid relation)
{
	ereport(ERROR, errcode(problem->sqlstate),
			errmsg("%s \"%s\" has failed: %s", kind, relation_name(relation), problem->message),
			errhint("%s", problem->hint[0] != '\0'
							  ? problem->hint
							  : "Remove the cause. The next read tries again."));
}
