#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/objectaddress.h"
#include "common/hashfn.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/varlena.h"

#include "support/calls.h"
#include "support/compat.h"

/* The last field of an advisory lock's tag, beside those in shared/locks.c. */
#define NAME_LOCK 26470

Datum
required_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (PG_ARGISNULL(number))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("argument \"%s\" of incgraph.%s() must not be null", name,
					   get_func_name(fcinfo->flinfo->fn_oid)),
				errhint("Give a value for it."));
	return PG_GETARG_DATUM(number);
}

char *
required_text(FunctionCallInfo fcinfo, int number, const char *name)
{
	return TextDatumGetCString(required_argument(fcinfo, number, name));
}

char *
optional_text(FunctionCallInfo fcinfo, int number)
{
	return number >= PG_NARGS() || PG_ARGISNULL(number)
			   ? NULL
			   : text_to_cstring(PG_GETARG_TEXT_PP(number));
}

bool
added_flag(FunctionCallInfo fcinfo, int number, const char *name)
{
	return number < PG_NARGS() && DatumGetBool(required_argument(fcinfo, number, name));
}

Oid
required_relation(FunctionCallInfo fcinfo, int number, const char *name)
{
	Oid relation = DatumGetObjectId(required_argument(fcinfo, number, name));

	if (get_rel_relkind(relation) == '\0')
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u does not exist", relation),
				errhint("Check the argument \"%s\".", name));
	return relation;
}

void
require_ownership(Oid relation)
{
	if (!compat_owns_relation(relation, GetUserId()))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("must be owner of \"%s\"", relation_name(relation)),
				errhint("Run this as its owner, or as a member of the owning role."));
}

static _Noreturn void
raise_dropped(Oid relation)
{
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
			errmsg("relation with OID %u was dropped", relation), errhint("Try again."));
}

void
lock_owned_relation(Oid relation, LOCKMODE mode)
{
	require_ownership(relation);
	LockRelationOid(relation, mode);
	if (get_rel_relkind(relation) == '\0')
		raise_dropped(relation);
	require_ownership(relation);
}

void
require_select(Oid relation, Oid role)
{
	if (pg_class_aclcheck(relation, role, ACL_SELECT) != ACLCHECK_OK)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("permission denied for \"%s\"", relation_name(relation)),
				errhint("Grant SELECT on it to \"%s\".", GetUserNameFromId(role, false)));
}

char *
relation_name(Oid relation)
{
	char *name = get_rel_name(relation);

	return name != NULL ? name : psprintf("%u", relation);
}

char *
relation_qualified_name(Oid relation)
{
	char *name = get_rel_name(relation);
	char *schema = get_namespace_name(get_rel_namespace(relation));

	if (name == NULL || schema == NULL)
		raise_dropped(relation);
	return quote_qualified_identifier(schema, name);
}

char *
relation_sql_name(Oid relation)
{
	LockRelationOid(relation, AccessShareLock);
	return relation_qualified_name(relation);
}

static RangeVar *
parse_relation_name(text *name)
{
	return makeRangeVarFromNameList(textToQualifiedNameList(name));
}

char *
new_relation_sql_name(text *name)
{
	RangeVar *parsed = parse_relation_name(name);
	Oid schema = RangeVarGetCreationNamespace(parsed);

	if (isAnyTempNamespace(schema))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" cannot be temporary", parsed->relname),
				errhint("Create it in an ordinary schema, where the workers can see it."));
	if (OidIsValid(get_relname_relid(parsed->relname, schema)))
		ereport(ERROR, errcode(ERRCODE_DUPLICATE_TABLE),
				errmsg("relation \"%s\" already exists", parsed->relname),
				errhint("Choose another name, or drop it first."));
	return quote_qualified_identifier(get_namespace_name(schema), parsed->relname);
}

Oid
relation_by_sql_name(const char *name)
{
	return RangeVarGetRelid(parse_relation_name(cstring_to_text(name)), NoLock, false);
}

Oid
relation_to_replace(text *name)
{
	RangeVar *parsed = parse_relation_name(name);
	Oid schema = RangeVarGetCreationNamespace(parsed);
	uint32 hash = hash_bytes((unsigned char *) parsed->relname, (int) strlen(parsed->relname));
	LOCKTAG tag;

	if (!OidIsValid(get_relname_relid(parsed->relname, schema)))
	{
		SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, schema, hash, NAME_LOCK);
		LockAcquire(&tag, ExclusiveLock, false, false);
		AcceptInvalidationMessages();
	}
	return get_relname_relid(parsed->relname, schema);
}

char *
json_literal(Jsonb *json)
{
	return json != NULL ? quote_literal_cstr(JsonbToCString(NULL, &json->root, 0)) : "NULL";
}

void
run_sql(const char *format, ...)
{
	StringInfoData sql;
	int missing;

	initStringInfo(&sql);
	do
	{
		va_list arguments;

		va_start(arguments, format);
		missing = appendStringInfoVA(&sql, format, arguments);
		va_end(arguments);
		enlargeStringInfo(&sql, missing);
	} while (missing > 0);

	SPI_connect();
	if (SPI_execute(sql.data, false, 0) < 0)
		elog(ERROR, "could not run: %s", sql.data);
	SPI_finish();
	CommandCounterIncrement();
}

void
drop_relation(Oid relation, bool cascade)
{
	LockRelationOid(relation, AccessExclusiveLock);

	char kind = get_rel_relkind(relation);

	run_sql("DROP %s %s%s",
			kind == RELKIND_VIEW            ? "VIEW"
			: kind == RELKIND_FOREIGN_TABLE ? "FOREIGN TABLE"
											: "TABLE",
			relation_sql_name(relation), cascade ? " CASCADE" : "");

	/* No lock keeps its schema from trading names with another. */
	if (get_rel_relkind(relation) != '\0')
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("the schema of \"%s\" was renamed during the call", relation_name(relation)),
				errhint("Try again."));
}
