#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "catalog/markers.h"

static const struct
{
	const char *name;
	int argument_count;
	Oid arguments[MOST_MARKER_ARGUMENTS];
} signatures[MARKER_COUNT] = {
	[MARKER_GRAPH] = {"graph_definition", 3, {BOOLOID, TEXTARRAYOID, BOOLOID}},
	[MARKER_BARE_GRAPH] = {"graph_definition", 1, {BOOLOID}},
	[MARKER_VIEW] = {"view_definition", 3, {REGCLASSOID, TEXTOID, JSONBOID}},
	[MARKER_PROGRAM_VIEW] = {"view_definition", 3, {REGCLASSOID, REGPROCEDUREOID, JSONBOID}},
	[MARKER_WATCH] = {"watch_definition", 3, {TEXTOID, JSONBOID, BOOLOID}},
	[MARKER_CAPTURE] = {"capture_row"},
	[MARKER_TRUNCATE] = {"capture_truncate"},
	[MARKER_GUARD] = {"guard_stored_view"},
};

static Oid known[MARKER_COUNT];

static void
forget_functions(Datum argument, int cache, uint32 hash)
{
	memset(known, 0, sizeof known);
}

/* Anyone may make a schema "incgraph" with such functions, but only a superuser one in C. */
static Oid
find_function(Marker marker)
{
	oidvector *arguments =
		buildoidvector(signatures[marker].arguments, signatures[marker].argument_count);
	HeapTuple tuple = SearchSysCache3(PROCNAMEARGSNSP, CStringGetDatum(signatures[marker].name),
									  PointerGetDatum(arguments),
									  ObjectIdGetDatum(get_namespace_oid("incgraph", true)));

	pfree(arguments);
	if (!HeapTupleIsValid(tuple))
		return InvalidOid;

	Form_pg_proc function = (Form_pg_proc) GETSTRUCT(tuple);
	Oid found = function->prolang == ClanguageId ? function->oid : InvalidOid;

	ReleaseSysCache(tuple);
	return found;
}

Oid
marker_function(Marker marker)
{
	static bool listening;

	if (!listening)
		CacheRegisterSyscacheCallback(PROCOID, forget_functions, (Datum) 0);
	listening = true;
	if (!OidIsValid(known[marker]))
		known[marker] = find_function(marker);
	return known[marker];
}

bool
marker_arguments(Node *node, Marker marker, Const **arguments)
{
	if (node == NULL || !IsA(node, FuncExpr) ||
		((FuncExpr *) node)->funcid != marker_function(marker))
		return false;

	List *given = ((FuncExpr *) node)->args;

	memset(arguments, 0, signatures[marker].argument_count * sizeof(Const *));
	for (int i = 0; i < list_length(given); i++)
	{
		Node *argument = list_nth(given, i);
		int position = i;

		if (IsA(argument, NamedArgExpr))
		{
			position = ((NamedArgExpr *) argument)->argnumber;
			argument = (Node *) ((NamedArgExpr *) argument)->arg;
		}
		if (!IsA(argument, Const))
			return false;
		arguments[position] = (Const *) argument;
	}
	return true;
}

/* Follows pg_depend from one object, and lists the other ends that are rows of `wanted`. */
static List *
follow_dependencies(Oid catalog, Oid object, bool to_referenced, Oid wanted)
{
	Relation depend = table_open(DependRelationId, AccessShareLock);
	ScanKeyData keys[2];
	List *found = NIL;
	HeapTuple tuple;

	ScanKeyInit(&keys[0], to_referenced ? Anum_pg_depend_classid : Anum_pg_depend_refclassid,
				BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(catalog));
	ScanKeyInit(&keys[1], to_referenced ? Anum_pg_depend_objid : Anum_pg_depend_refobjid,
				BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(object));

	SysScanDesc scan =
		systable_beginscan(depend, to_referenced ? DependDependerIndexId : DependReferenceIndexId,
						   true, NULL, 2, keys);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_depend row = (Form_pg_depend) GETSTRUCT(tuple);

		if ((to_referenced ? row->refclassid : row->classid) == wanted)
			found = lappend_oid(found, to_referenced ? row->refobjid : row->objid);
	}
	systable_endscan(scan);
	table_close(depend, AccessShareLock);
	list_sort(found, list_oid_cmp);
	list_deduplicate_oid(found);
	return found;
}

List *
dependent_objects(Oid catalog, Oid object_catalog, Oid object)
{
	return follow_dependencies(object_catalog, object, false, catalog);
}

List *
referenced_objects(Oid object_catalog, Oid catalog, Oid row)
{
	return follow_dependencies(catalog, row, true, object_catalog);
}

Oid
catalog_oid_field(Oid catalog, Oid row, size_t offset)
{
	Relation relation = table_open(catalog, AccessShareLock);
	HeapTuple tuple = get_catalog_object_by_oid(relation, get_object_attnum_oid(catalog), row);
	Oid value = InvalidOid;

	if (HeapTupleIsValid(tuple))
		value = *(Oid *) ((char *) GETSTRUCT(tuple) + offset);
	table_close(relation, AccessShareLock);
	return value;
}
