#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xlog.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "catalog/algorithms.h"
#include "catalog/cache.h"
#include "catalog/kept_settings.h"
#include "catalog/triggers.h"
#include "catalog/view_definition.h"
#include "support/calls.h"
#include "support/compat.h"
#include "support/owner.h"

/* alter_view makes a new constraint, a rewrite a new file, and a guard that was off a new row. */
static void
add_to_stamp(ViewDeclaration *declaration, uint64 value)
{
	declaration->table_stamp = hash_mix(declaration->table_stamp + value + 1);
}

static void
read_constraint(ViewDeclaration *declaration, HeapTuple tuple, Node *check)
{
	char *name = pstrdup(NameStr(((Form_pg_constraint) GETSTRUCT(tuple))->conname));
	Const *arguments[3];

	if (marker_arguments(check, MARKER_WATCH, arguments) && !arguments[0]->constisnull)
	{
		WatchDeclaration *watch = palloc(sizeof(WatchDeclaration));

		watch->constraint = name;
		watch->channel = TextDatumGetCString(arguments[0]->constvalue);
		watch->vertices =
			arguments[1]->constisnull ? NULL : DatumGetJsonbP(arguments[1]->constvalue);
		watch->with_rows = DatumGetBool(arguments[2]->constvalue);
		declaration->watches = lappend(declaration->watches, watch);
		return;
	}

	bool builtin = marker_arguments(check, MARKER_VIEW, arguments);

	if (declaration->constraint != NULL ||
		!(builtin || marker_arguments(check, MARKER_PROGRAM_VIEW, arguments)) ||
		arguments[0]->constisnull || arguments[1]->constisnull || arguments[2]->constisnull)
		return;
	declaration->constraint = name;
	add_to_stamp(declaration, ((Form_pg_constraint) GETSTRUCT(tuple))->oid);
	declaration->graph = DatumGetObjectId(arguments[0]->constvalue);
	declaration->program = builtin ? InvalidOid : DatumGetObjectId(arguments[1]->constvalue);
	declaration->algorithm_name =
		builtin ? TextDatumGetCString(arguments[1]->constvalue)
				: DatumGetCString(DirectFunctionCall1(regprocout, arguments[1]->constvalue));
	declaration->options = DatumGetJsonbP(arguments[2]->constvalue);
	declaration->own_xid = own_xid_if_written(tuple, InvalidTransactionId);
}

static void
read_constraints(ViewDeclaration *declaration)
{
	Relation catalog = table_open(ConstraintRelationId, AccessShareLock);
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_constraint_conrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(declaration->view));

	SysScanDesc scan =
		systable_beginscan(catalog, ConstraintRelidTypidNameIndexId, true, NULL, 1, &key);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		bool is_null;
		Datum check = SysCacheGetAttr(CONSTROID, tuple, Anum_pg_constraint_conbin, &is_null);

		if (!is_null)
			read_constraint(declaration, tuple, stringToNode(TextDatumGetCString(check)));
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
}

bool
view_declaration_read(Oid view, ViewDeclaration *declaration)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(view));

	*declaration = (ViewDeclaration){.view = view};
	if (!HeapTupleIsValid(tuple))
		return false;

	Form_pg_class row = (Form_pg_class) GETSTRUCT(tuple);
	bool live = row->relkind == RELKIND_FOREIGN_TABLE;
	bool lasting = row->relpersistence != RELPERSISTENCE_TEMP;

	declaration->owner = row->relowner;
	declaration->stored = row->relkind == RELKIND_RELATION;
	add_to_stamp(declaration, row->relfilenode);
	ReleaseSysCache(tuple);

	List *guards = declaration->stored ? triggers_of_table(view, MARKER_GUARD) : NIL;
	ListCell *cell;

	foreach (cell, guards)
	{
		const OurTrigger *guard = lfirst(cell);

		add_to_stamp(declaration, guard->xmin);
		declaration->kept_settings = list_concat(declaration->kept_settings, guard->arguments);
	}

	/* LIKE ... INCLUDING ALL copies the constraint but not the trigger, and gives a plain table. */
	if (!lasting || !(live || guards != NIL))
		return false;
	read_constraints(declaration);
	return declaration->constraint != NULL;
}

ViewDeclaration
view_declaration_get(Oid view)
{
	ViewDeclaration declaration;

	if (!view_declaration_read(view, &declaration))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not a view of a graph", relation_name(view)),
				errhint("Make one with incgraph.create_view(); incgraph.views lists them."));
	return declaration;
}

Oid
column_type(const Column *column, const KeyType *key)
{
	switch (column->type)
	{
		case COLUMN_KEY:
			return key->type;
		case COLUMN_REAL:
			return FLOAT8OID;
		case COLUMN_INTEGER:
			return INT4OID;
		case COLUMN_BIGINT:
			return INT8OID;
		case COLUMN_KEYS:
			break;
	}

	Oid array = get_array_type(key->type);

	if (!OidIsValid(array))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("column \"%s\" needs arrays of %s, which do not exist", column->name,
					   format_type_be(key->type)),
				errhint("Use keys of a type that is not an array."));
	return array;
}

TupleDesc
view_row_type(const Algorithm *algorithm, const KeyType *key)
{
	TupleDesc type = CreateTemplateTupleDesc(algorithm->column_count);

	for (int i = 0; i < algorithm->column_count; i++)
	{
		const Column *column = &algorithm->columns[i];

		TupleDescInitEntry(type, i + 1, column->name, column_type(column, key), -1, 0);
		if (column->type == COLUMN_KEY || column->type == COLUMN_KEYS)
			TupleDescInitEntryCollation(type, i + 1, key->collation);
	}
	return type;
}

/* Columns may be renamed, and more may follow ours. */
static void
check_columns(const ViewDefinition *definition)
{
	Oid view = definition->declared.view;

	for (int i = 0; i < definition->algorithm->column_count; i++)
	{
		const Column *column = &definition->algorithm->columns[i];
		Oid type = column_type(column, &definition->key);

		if (get_atttype(view, i + 1) != type)
			ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
					errmsg("column %d of view \"%s\" has to be \"%s\" of type %s", i + 1,
						   relation_name(view), column->name, format_type_be(type)),
					errhint("Drop the view and create it again."));
	}
}

static uint64
take_fingerprint(const ViewDefinition *definition)
{
	const ViewDeclaration *declared = &definition->declared;
	Jsonb *options = DatumGetJsonbP(DirectFunctionCall2(
		jsonb_delete, JsonbPGetDatum(declared->options), CStringGetTextDatum("strategy")));
	char *text = psprintf("%s %u %s", OidIsValid(declared->program) ? "" : declared->algorithm_name,
						  declared->program, JsonbToCString(NULL, &options->root, 0));
	uint64 fingerprint =
		hash_bytes_extended((unsigned char *) text, (int) strlen(text), declared->graph);

	/* The same text is another key once an enum's labels have been renamed. */
	for (int i = 0; i < definition->options.sources.count; i++)
		fingerprint =
			hash_mix(fingerprint + key_hash(&definition->key, definition->options.sources.keys[i]));
	return fingerprint + definition->options.background;
}

static void
check_rights(const ViewDeclaration *declared)
{
	const GraphDefinition *graph = graph_definition_get(declared->graph);

	if (!has_privs_of_role(declared->owner, graph->owner))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("the owner of view \"%s\" does not own graph \"%s\"",
					   relation_name(declared->view), relation_name(declared->graph)),
				errhint("Give both the same owner, or make the view's a member of the graph's."));
	if (OidIsValid(declared->program) &&
		compat_function_aclcheck(declared->program, declared->owner) != ACLCHECK_OK)
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("permission denied for function %s", format_procedure(declared->program)),
			errhint("Grant EXECUTE on it to the owner of \"%s\".", relation_name(declared->view)));
}

const Algorithm *
view_named_algorithm(const ViewDeclaration *declared)
{
	const Algorithm *algorithm = OidIsValid(declared->program)
									 ? algorithm_of_program(declared->program)
									 : algorithm_builtin(declared->algorithm_name);

	if (algorithm == NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("view \"%s\" has the unknown algorithm \"%s\"",
					   relation_name(declared->view), declared->algorithm_name),
				errhint("Drop the view and create it again."));
	return algorithm;
}

const Algorithm *
view_algorithm(const ViewDeclaration *declared)
{
	return options_variant(view_named_algorithm(declared), declared->options);
}

bool
view_is_primary_only(const ViewDefinition *view)
{
	return view->declared.stored && view->algorithm->resume != NULL && RecoveryInProgress();
}

void
view_refuse_following(const Algorithm *algorithm)
{
	if (algorithm->pairs != NULL)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("an all-pairs view can be neither stored nor watched"),
				errhint("Use a view with \"source\" for that, or copy the rows that you need."));
}

/* A source that was valid can cease to be, as when an enum's label is renamed. */
static void
explain_options(void *name)
{
	if (ERRCODE_TO_CATEGORY(geterrcode()) == ERRCODE_DATA_EXCEPTION)
		errhint("Give view \"%s\" valid options with incgraph.alter_view().", (char *) name);
}

static void *
build_definition(Oid view)
{
	static uint64 last_serial;
	ViewDefinition *definition = palloc0(sizeof(ViewDefinition));
	ViewDeclaration *declared = &definition->declared;

	*declared = view_declaration_get(view);
	check_rights(declared);
	definition->algorithm = view_algorithm(declared);
	definition->serial = ++last_serial;

	const GraphDefinition *graph = graph_definition_get(declared->graph);

	definition->key = graph->key;
	definition->composites = list_copy(graph->composites);
	check_columns(definition);
	if (declared->stored || declared->watches != NIL)
		view_refuse_following(definition->algorithm);

	/* Reading a composite key may check domains, which is users' code. */
	ErrorContextCallback callback = {error_context_stack, explain_options, relation_name(view)};
	OwnerScope scope = view_owner_enter(declared);

	error_context_stack = &callback;
	definition->options = options_parse(definition->algorithm, &definition->key, declared->options);
	error_context_stack = callback.previous;
	definition->fingerprint = take_fingerprint(definition);
	owner_leave(scope);
	return definition;
}

static bool
involves(const void *definition, Oid relation)
{
	return list_member_oid(((const ViewDefinition *) definition)->composites, relation);
}

static bool
involves_label(const void *definition, int syscache, uint32 hash)
{
	return !((const ViewDefinition *) definition)->key.integer;
}

OwnerScope
view_owner_enter(const ViewDeclaration *view)
{
	const EdgeRule *first = linitial(graph_definition_get(view->graph)->rules);
	List *own_schema = list_make1_oid(get_rel_namespace(view->view));

	return owner_enter(view->owner, view->kept_settings != NIL
										? kept_settings_read(view->kept_settings, view->view,
															 view->owner, own_schema)
										: first->settings);
}

const ViewDefinition *
view_definition_get(Oid view)
{
	static DefinitionCache cache = {.build = build_definition,
									.involves = involves,
									.syscaches = {ENUMOID},
									.involves_row = involves_label};
	const ViewDefinition *definition = definition_cache_get(&cache, view);

	check_rights(&definition->declared);
	return definition;
}

List *
view_list(Oid graph)
{
	List *views = NIL;
	ListCell *cell;

	foreach (cell, dependent_objects(ConstraintRelationId, RelationRelationId, graph))
	{
		Oid view = catalog_oid_field(ConstraintRelationId, lfirst_oid(cell),
									 offsetof(FormData_pg_constraint, conrelid));

		if (OidIsValid(view))
			views = lappend_oid(views, view);
	}
	list_sort(views, list_oid_cmp);
	list_deduplicate_oid(views);
	return views;
}

bool
graph_is_followed(Oid graph)
{
	ViewDeclaration view;
	ListCell *cell;

	foreach (cell, view_list(graph))
		if (view_declaration_read(lfirst_oid(cell), &view) && view.graph == graph &&
			(view.stored || view.watches != NIL))
			return true;
	return false;
}
