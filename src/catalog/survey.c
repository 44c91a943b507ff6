#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_attribute.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_proc.h"
#include "common/hashfn.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "catalog/cache.h"
#include "catalog/markers.h"
#include "catalog/survey.h"
#include "support/compat.h"

static void
add_bytes(Survey *survey, const void *bytes, size_t size)
{
	survey->fingerprint = hash_bytes_extended(bytes, (int) size, survey->fingerprint + 1);
}

static void
survey_labels(Survey *survey, Oid type)
{
	CatCList *labels = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));

	for (int i = 0; i < labels->n_members; i++)
	{
		HeapTuple tuple = &labels->members[i]->tuple;
		Form_pg_enum label = (Form_pg_enum) GETSTRUCT(tuple);

		survey->labels += hash_bytes_extended((unsigned char *) NameStr(label->enumlabel),
											  (int) strlen(NameStr(label->enumlabel)), label->oid);
	}
	ReleaseCatCacheList(labels);
}

/*
 * An attribute that comes or goes changes which values are equal, and which are null. A function
 * may go by its name.
 */
static void
survey_type(Survey *survey, Oid given)
{
	Oid type = getBaseType(given);
	Oid relation = get_typ_typrelid(type);
	Oid inner = type_is_range(type)        ? get_range_subtype(type)
				: type_is_multirange(type) ? get_multirange_range(type)
										   : get_element_type(type);
	HeapTuple tuple;

	if (type_is_enum(type))
		survey_labels(survey, type);
	if (OidIsValid(inner))
		survey_type(survey, inner);
	if (!OidIsValid(relation))
		return;
	survey->composites = list_append_unique_oid(survey->composites, relation);
	for (AttrNumber i = 1; HeapTupleIsValid(
			 tuple = SearchSysCache2(ATTNUM, ObjectIdGetDatum(relation), Int16GetDatum(i)));
		 i++)
	{
		Form_pg_attribute attribute = (Form_pg_attribute) GETSTRUCT(tuple);
		Oid attribute_type = attribute->atttypid;

		add_bytes(survey, &attribute_type, sizeof attribute_type);
		add_bytes(survey, NameStr(attribute->attname), strlen(NameStr(attribute->attname)));
		survey->own_xid = own_xid_if_written(tuple, survey->own_xid);
		ReleaseSysCache(tuple);
		if (OidIsValid(attribute_type))
			survey_type(survey, attribute_type);
	}
}

/* By its content, so that a migration which states the same function again loads nothing. */
static void
add_function_body(Survey *survey, HeapTuple tuple)
{
	static const AttrNumber parts[] = {Anum_pg_proc_prosrc, Anum_pg_proc_probin,
									   Anum_pg_proc_prosqlbody, Anum_pg_proc_proargdefaults,
									   Anum_pg_proc_proconfig};

	add_bytes(survey, &((Form_pg_proc) GETSTRUCT(tuple))->proisstrict, sizeof(bool));
	for (size_t i = 0; i < lengthof(parts); i++)
	{
		bool is_null;
		Datum part = SysCacheGetAttr(PROCOID, tuple, parts[i], &is_null);
		const struct varlena *bytes = is_null ? NULL : PG_DETOAST_DATUM(part);

		if (bytes != NULL)
			add_bytes(survey, bytes, VARSIZE(bytes));
	}
	survey->own_xid = own_xid_if_written(tuple, survey->own_xid);
}

/* The catalogs know what a function calls only if its body is not a string. */
static bool
survey_function(Oid function, void *context)
{
	Survey *survey = context;
	ListCell *cell;

	if (list_member_oid(survey->functions, function))
		return false;
	if (function >= FirstNormalObjectId)
		survey->functions = lappend_oid(survey->functions, function);

	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));

	if (!HeapTupleIsValid(tuple))
		return false;
	survey->runs_user_code |=
		function >= FirstGenbkiObjectId ||
		((Form_pg_proc) GETSTRUCT(tuple))->provolatile != PROVOLATILE_IMMUTABLE;
	if (function >= FirstNormalObjectId)
		add_function_body(survey, tuple);
	ReleaseSysCache(tuple);
	if (function < FirstNormalObjectId)
		return false;

	foreach (cell, referenced_objects(ProcedureRelationId, ProcedureRelationId, function))
		survey_function(lfirst_oid(cell), survey);
	foreach (cell, referenced_objects(OperatorRelationId, ProcedureRelationId, function))
		survey_function(get_opcode(lfirst_oid(cell)), survey);
	return false;
}

/* True, which ends the walk, at anything but an ordinary column of the table. */
static bool
survey_node(Node *node, Survey *survey)
{
	if (node == NULL)
		return false;
	if (IsA(node, Var))
	{
		const Var *column = (Var *) node;

		survey_type(survey, column->vartype);
		return column->varno != 1 || column->varattno < 0;
	}
	if (IsA(node, RowExpr) || IsA(node, CoerceViaIO) || IsA(node, FuncExpr))
		survey_type(survey, exprType(node));
	/*
	 * Reading text as a type may check the constraints of a domain somewhere inside it. XML follows
	 * the time zone.
	 */
	survey->runs_user_code |=
		IsA(node, CoerceToDomain) || IsA(node, CoerceViaIO) || IsA(node, XmlExpr);
	check_functions_in_node(node, survey_function, survey);
	return expression_tree_walker(node, survey_node, survey);
}

bool
survey_expression(Survey *survey, Node *expression)
{
	return !survey_node(expression, survey);
}

static bool
is_column(Node *expression)
{
	while (IsA(expression, RelabelType))
		expression = (Node *) ((RelabelType *) expression)->arg;
	return IsA(expression, Var) && ((Var *) expression)->varattno > 0;
}

bool
key_layout_is_fixed(Node *source, Node *target)
{
	Survey survey = {0};

	survey_type(&survey, exprType(source));
	return survey.composites == NIL || is_column(source) || is_column(target);
}
