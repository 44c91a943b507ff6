#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_language.h"
#include "catalog/pg_type.h"
#include "parser/parse_func.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/regproc.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "catalog/algorithms.h"
#include "catalog/markers.h"
#include "support/compat.h"

typedef struct KnownProgram
{
	const IncgraphProgram *program;
	ProgramAlgorithm made;
	char name[NAMEDATALEN];
} KnownProgram;

const Algorithm *
algorithm_builtin(const char *name)
{
	for (const Algorithm *const *algorithm = algorithm_table; *algorithm != NULL; algorithm++)
		if (pg_strcasecmp((*algorithm)->name, name) == 0)
			return *algorithm;
	return NULL;
}

static Oid
program_type(void)
{
	return GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("program"),
						   ObjectIdGetDatum(get_namespace_oid("incgraph", true)));
}

/* Its result is followed as a pointer, so it has to be in C, which only a superuser can declare. */
static bool
is_program_function(Oid function)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));

	if (!HeapTupleIsValid(tuple))
		return false;

	Form_pg_proc row = (Form_pg_proc) GETSTRUCT(tuple);
	bool fits = row->prolang == ClanguageId && row->pronargs == 1 && !row->proretset &&
				row->proargtypes.values[0] == INTERNALOID && row->prorettype == program_type();

	ReleaseSysCache(tuple);
	return fits;
}

List *
program_functions(void)
{
	List *functions = NIL;
	ListCell *cell;

	foreach (cell, dependent_objects(ProcedureRelationId, TypeRelationId, program_type()))
		if (is_program_function(lfirst_oid(cell)))
			functions = lappend_oid(functions, lfirst_oid(cell));
	return functions;
}

static _Noreturn void
raise_unknown_algorithm(const char *name)
{
	StringInfoData names;
	ListCell *cell;

	initStringInfo(&names);
	for (const Algorithm *const *algorithm = algorithm_table; *algorithm != NULL; algorithm++)
		appendStringInfo(&names, "%s%s", names.len > 0 ? ", " : "", (*algorithm)->name);
	foreach (cell, program_functions())
		appendStringInfo(&names, ", %s", get_func_name(lfirst_oid(cell)));
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("unknown algorithm \"%s\"", name),
			errhint("The algorithms are: %s.", names.data));
}

Oid
program_function(const char *name)
{
	Oid argument = INTERNALOID;
	List *parts;
	List *qualified = NIL;
	ListCell *cell;

	if (!SplitIdentifierString(pstrdup(name), '.', &parts) || parts == NIL ||
		list_length(parts) > 2)
		raise_unknown_algorithm(name);
	foreach (cell, parts)
		qualified = lappend(qualified, makeString(lfirst(cell)));

	Oid function = LookupFuncName(qualified, 1, &argument, true);

	if (!is_program_function(function))
		raise_unknown_algorithm(name);
	return function;
}

const Algorithm *
algorithm_of_program(Oid function)
{
	static List *known_programs;
	ListCell *cell;

	if (!is_program_function(function))
		raise_unknown_algorithm(format_procedure(function));

	const IncgraphProgram *program =
		(IncgraphProgram *) DatumGetPointer(OidFunctionCall1(function, PointerGetDatum(NULL)));

	foreach (cell, known_programs)
		if (((KnownProgram *) lfirst(cell))->program == program)
			return &((KnownProgram *) lfirst(cell))->made.algorithm;

	KnownProgram *known = MemoryContextAllocZero(TopMemoryContext, sizeof(KnownProgram));

	known->program = program;
	strlcpy(known->name, get_func_name(function), sizeof known->name);

	const char *flaw = program == NULL ? "The function returned no program."
									   : algorithm_from_program(&known->made, known->name, program);

	if (flaw != NULL)
	{
		pfree(known);
		ereport(ERROR, errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
				errmsg("the vertex program of %s is not valid", format_procedure(function)),
				errdetail("%s", flaw), errhint("See the rules in incgraph_program.h."));
	}

	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	known_programs = lappend(known_programs, known);
	MemoryContextSwitchTo(caller);
	return &known->made.algorithm;
}
