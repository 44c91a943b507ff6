#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/varlena.h"

#include "catalog/kept_settings.h"
#include "catalog/markers.h"

/* Those on which a function that is declared immutable is likely to depend all the same. */
static const char *const names[] = {
	"TimeZone",   "DateStyle", "default_text_search_config",  "lc_monetary",
	"lc_numeric", "lc_time",   "standard_conforming_strings", "xmlbinary"};

/* The temporary schema comes last, where it can hide nothing. */
static char *
path_of(List *schemas)
{
	StringInfoData path;
	ListCell *cell;

	initStringInfo(&path);
	foreach (cell, schemas)
	{
		const char *name = get_namespace_name(lfirst_oid(cell));

		if (name != NULL && !isAnyTempNamespace(lfirst_oid(cell)))
			appendStringInfo(&path, "%s, ", quote_identifier(name));
	}
	appendStringInfoString(&path, "pg_temp");
	return path.data;
}

/* The path is kept as it resolves now, so "$user" and schemas that do not exist yet are gone. */
static List *
kept_settings_of_session(void)
{
	List *texts = list_make1(psprintf("search_path=%s", path_of(fetch_search_path(false))));

	for (size_t i = 0; i < lengthof(names); i++)
		texts =
			lappend(texts, psprintf("%s=%s", names[i], GetConfigOption(names[i], false, false)));
	return texts;
}

List *
kept_settings_from_array(Datum array)
{
	ArrayIterator each = array_create_iterator(DatumGetArrayTypeP(array), 0, NULL);
	List *texts = NIL;
	Datum item;
	bool is_null;

	while (array_iterate(each, &item, &is_null))
		if (!is_null)
			texts = lappend(texts, TextDatumGetCString(item));
	return texts;
}

List *
kept_settings_argument(FunctionCallInfo fcinfo, int number)
{
	return number < PG_NARGS() && !PG_ARGISNULL(number)
			   ? kept_settings_from_array(PG_GETARG_DATUM(number))
			   : kept_settings_of_session();
}

static Datum
kept_settings_to_array(List *texts)
{
	ArrayBuildState *array = initArrayResult(TEXTOID, CurrentMemoryContext, false);
	ListCell *cell;

	foreach (cell, texts)
		accumArrayResult(array, CStringGetTextDatum(lfirst(cell)), false, TEXTOID,
						 CurrentMemoryContext);
	return makeArrayResult(array, CurrentMemoryContext);
}

char *
kept_settings_literal(List *texts)
{
	return quote_literal_cstr(OidOutputFunctionCall(F_ARRAY_OUT, kept_settings_to_array(texts)));
}

/* Anyone can write such texts, so other names than ours give false. */
static bool
split_setting(const char *text, char **name, char **value)
{
	*name = pnstrdup(text, strcspn(text, "="));
	*value = pstrdup(text + Min(strlen(*name) + 1, strlen(text)));
	for (size_t i = 0; i < lengthof(names); i++)
		if (strcmp(*name, names[i]) == 0)
			return true;
	return strcmp(*name, "search_path") == 0;
}

/* A restore makes schemas first, so one that is younger than the relation has taken over a name. */
static bool
is_trusted(Oid schema, Oid relation, Oid owner)
{
	Oid schema_owner =
		catalog_oid_field(NamespaceRelationId, schema, offsetof(FormData_pg_namespace, nspowner));

	return schema < relation || schema_owner == owner || superuser_arg(schema_owner);
}

static char *
read_path(const char *kept, Oid relation, Oid owner, List *successors)
{
	List *schemas = NIL;
	List *parts = NIL;
	bool whole = SplitIdentifierString(pstrdup(kept), ',', &parts);
	ListCell *cell;

	foreach (cell, parts)
	{
		Oid schema = get_namespace_oid(lfirst(cell), true);

		if (OidIsValid(schema) && is_trusted(schema, relation, owner))
			schemas = lappend_oid(schemas, schema);
		else
			whole &= strcmp(lfirst(cell), "pg_temp") == 0;
	}
	return path_of(whole ? schemas : list_concat_unique_oid(schemas, successors));
}

List *
kept_settings_read(List *texts, Oid relation, Oid owner, List *successors)
{
	List *settings = NIL;
	char *name;
	char *value;
	ListCell *cell;

	foreach (cell, texts)
	{
		if (!split_setting(lfirst(cell), &name, &value))
			continue;
		if (strcmp(name, "search_path") == 0)
			value = read_path(value, relation, owner, successors);
		settings = lappend(settings, makeDefElem(name, (Node *) makeString(value), -1));
	}
	return settings;
}
