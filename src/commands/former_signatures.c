#include "postgres.h"

#include "catalog/namespace.h"
#include "nodes/makefuncs.h"
#include "parser/parse_func.h"
#include "parser/parse_type.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "commands/former_signatures.h"

/* New arguments go last, so their number says all. */
static const struct
{
	const char *name;
	int argument_count;
} former[] = {{"create_graph", 8}, {"create_view", 5}};

static bool
is_former(const ObjectWithArgs *function)
{
	for (size_t i = 0; i < lengthof(former); i++)
		if (strcmp(strVal(llast(function->objname)), former[i].name) == 0 &&
			list_length(function->objargs) == former[i].argument_count)
			return true;
	return false;
}

static bool
is_successor(FuncCandidateList candidate, List *types)
{
	bool fits = candidate->nargs > list_length(types) &&
				get_func_namespace(candidate->oid) == get_namespace_oid("incgraph", true);

	for (int i = 0; fits && i < list_length(types); i++)
		fits = candidate->args[i] == LookupTypeNameOid(NULL, list_nth(types, i), true);
	return fits;
}

/* An event trigger's own memory is gone by the time that the statement runs. */
static void
append_arguments(ObjectWithArgs *function, FuncCandidateList successor)
{
	MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(function));

	for (int i = list_length(function->objargs); i < successor->nargs; i++)
		function->objargs = lappend(function->objargs, makeTypeNameFromOid(successor->args[i], -1));
	function->objfuncargs = NIL;
	MemoryContextSwitchTo(caller);
}

/* The server hands each utility statement a tree that it may change, copying any that is cached. */
void
former_signatures_complete(GrantStmt *statement)
{
	ListCell *cell;

	if (statement->targtype != ACL_TARGET_OBJECT ||
		(statement->objtype != OBJECT_FUNCTION && statement->objtype != OBJECT_ROUTINE))
		return;
	foreach (cell, statement->objects)
	{
		ObjectWithArgs *function = lfirst(cell);

		if (!is_former(function) ||
			OidIsValid(LookupFuncWithArgs(statement->objtype, function, true)))
			continue;
		for (FuncCandidateList candidate =
				 FuncnameGetCandidates(function->objname, -1, NIL, false, false, false, true);
			 candidate != NULL; candidate = candidate->next)
			if (is_successor(candidate, function->objargs))
				append_arguments(function, candidate);
	}
}
