/*
 * create_view, alter_view, drop_view, watch and unwatch.
 */
#include "postgres.h"

#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/regproc.h"
#include "utils/ruleutils.h"
#include "utils/snapmgr.h"

#include "capture/buffer.h"
#include "catalog/algorithms.h"
#include "catalog/cache.h"
#include "catalog/kept_settings.h"
#include "catalog/pg_constraint.h"
#include "commands/feedback.h"
#include "commands/triggers.h"
#include "follow/stored_table.h"
#include "follow/watch.h"
#include "read/fresh.h"
#include "read/private.h"
#include "shared/locks.h"
#include "support/calls.h"
#include "support/private_memory.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_create_view);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_alter_view);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_drop_view);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_watch);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_unwatch);

/* Only the first `count` names, with or without their types. */
static char *
column_list(TupleDesc columns, int count, bool with_types)
{
	StringInfoData sql;

	initStringInfo(&sql);
	for (int i = 0; i < count; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);

		appendStringInfo(&sql, "%s%s", i > 0 ? ", " : "",
						 quote_identifier(NameStr(column->attname)));
		if (with_types)
			appendStringInfo(&sql, " %s", format_type_with_typemod(column->atttypid, -1));
		if (with_types && column->attcollation != get_typcollation(column->atttypid))
			appendStringInfo(&sql, " COLLATE %s", generate_collation_name(column->attcollation));
	}
	return sql.data;
}

/* NOT VALID spares a scan, and makes a restore add the constraint after the rows. */
static void
write_definition(const ViewDeclaration *view)
{
	char *algorithm =
		OidIsValid(view->program)
			? psprintf("%s::pg_catalog.regprocedure",
					   quote_literal_cstr(format_procedure_qualified(view->program)))
			: psprintf("%s::pg_catalog.text", quote_literal_cstr(view->algorithm_name));

	run_sql("ALTER TABLE %s ADD CONSTRAINT %s CHECK "
			"(incgraph.view_definition(%s::pg_catalog.regclass, %s, "
			"%s::pg_catalog.jsonb)) NOT VALID",
			relation_sql_name(view->view), quote_identifier(view->constraint),
			quote_literal_cstr(relation_sql_name(view->graph)), algorithm,
			json_literal(view->options));
	buffer_touch(view->graph, true);
}

static void
drop_constraint(Oid view, const char *constraint)
{
	run_sql("ALTER TABLE %s DROP CONSTRAINT %s", relation_sql_name(view),
			quote_identifier(constraint));
}

static bool
tick_off_sources(const GraphRow *row, void *context)
{
	Dictionary *missing = context;

	for (int i = 0; i < 2; i++)
	{
		Vertex id = row->has_key[i] ? dictionary_find(missing, row->keys[i]) : NO_VERTEX;

		if (id != NO_VERTEX)
			dictionary_release(missing, id);
	}
	return missing->count > 0;
}

static void
note_missing_sources(const ViewDefinition *view, Snapshot snapshot)
{
	Memory *memory = private_memory_create(CurrentMemoryContext);
	Dictionary *missing = dictionary_create(&view->key, memory, memory);
	KeyList sources = view->options.sources;
	int first = 0;

	for (int i = 0; i < sources.count; i++)
		dictionary_intern(missing, sources.keys[i]);
	if (missing->count > 0)
		rows_scan(graph_definition_get(view->declared.graph), snapshot, tick_off_sources, missing);
	if (missing->count == 0)
		return;

	while (dictionary_find(missing, sources.keys[first]) == NO_VERTEX)
		first++;
	ereport(
		NOTICE,
		errmsg("source %s is not a vertex of graph \"%s\"",
			   key_to_text(&view->key, sources.keys[first]), relation_name(view->declared.graph)),
		missing->count > 1 ? errdetail("Neither are %u more of the sources.", missing->count - 1)
						   : 0,
		errhint("It gives no rows until a row of the edge table names it."));
}

static uint64
published_version(Oid graph)
{
	GraphSlot *slot = slot_lock_if_known(graph);
	uint64 version = slot != NULL ? slot->version : 0;

	if (slot != NULL)
		slot_unlock(slot);
	return version;
}

/*
 * The worker resumes from these rows, so a placement starts out as the one that the caller saw. New
 * options give a new placement, but no new stable labels.
 */
static void
fill_stored_view(const ViewDefinition *view, Snapshot snapshot)
{
	KeyedGraph *keyed = private_graph_build(view->declared.graph, snapshot, OBSTACLE_NONE);
	Difference *difference = difference_create(view->algorithm, &view->key, 0);
	ViewResult result;
	KeyReader keys;
	Snapshot kept_rows = view->algorithm->keeps_placement ? NULL : snapshot;

	key_reader_init_private(&keys, keyed->keys);
	result_init_private(&result, private_view_compute(keyed, view, kept_rows, true), NULL, &keys);
	difference_add_table(difference, view->declared.view, snapshot, &result, NULL);
	stored_table_write(&view->declared, difference);

	/* The worker will find nothing left to report. */
	watch_set_notify(watch_set_update(NULL, view, CurrentMemoryContext),
					 published_version(view->declared.graph), difference);
	difference_end(difference);
}

/* After the rows that a view stands for have been defined anew. */
static void
meet_graph(const ViewDefinition *view)
{
	if (view->options.sources.count == 0 && !view->declared.stored)
		return;

	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph fill", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	graph_lock_tables(view->declared.graph, true);

	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());

	note_missing_sources(view, snapshot);
	if (view->declared.stored)
		fill_stored_view(view, snapshot);
	UnregisterSnapshot(snapshot);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

static const GraphDefinition *
lock_owned_graph(Oid graph)
{
	graph_definition_get(graph);
	lock_owned_relation(graph, AccessShareLock);
	return graph_definition_get(graph);
}

static Oid
owned_view_argument(FunctionCallInfo fcinfo)
{
	ViewDeclaration view = view_declaration_get(required_relation(fcinfo, 0, "view"));

	lock_owned_graph(view.graph);
	require_ownership(view.view);
	return view.view;
}

static ViewDeclaration
lock_view(Oid view)
{
	lock_owned_relation(view, AccessExclusiveLock);
	return view_declaration_get(view);
}

typedef struct Former
{
	Oid view;
	uint64 fingerprint; /* 0 if its options are no longer valid */
} Former;

static void
read_former_fingerprint(void *argument)
{
	Former *former = argument;

	former->fingerprint = view_definition_get(former->view)->fingerprint;
}

static bool
have_same_columns(const ViewDeclaration *a, const ViewDeclaration *b)
{
	const KeyType *keys[] = {&graph_definition_get(a->graph)->key,
							 &graph_definition_get(b->graph)->key};
	const Algorithm *before = view_algorithm(a);
	const Algorithm *after = view_algorithm(b);
	bool same = keys[0]->type == keys[1]->type && keys[0]->collation == keys[1]->collation &&
				before->column_count == after->column_count &&
				before->key_columns == after->key_columns;

	for (int i = 0; same && i < before->column_count; i++)
		same =
			column_type(&before->columns[i], keys[0]) == column_type(&after->columns[i], keys[1]) &&
			strcmp(before->columns[i].name, after->columns[i].name) == 0;
	return same;
}

/* The view is locked exclusively. */
static void
redefine_view(const ViewDeclaration *before, const ViewDeclaration *after)
{
	Former former = {before->view};

	if (!have_same_columns(before, after))
		ereport(ERROR, errcode(ERRCODE_INVALID_TABLE_DEFINITION),
				errmsg("cannot change the columns of view \"%s\"", relation_name(before->view)),
				errhint("Drop the view and create it again."));
	attempt(read_former_fingerprint, &former, NULL);
	drop_constraint(before->view, before->constraint);
	write_definition(after);
	if (after->graph != before->graph)
	{
		feedback_refuse(after->graph);
		buffer_touch(before->graph, false);
	}

	const ViewDefinition *view = view_definition_get(after->view);

	if (view->fingerprint != former.fingerprint)
		meet_graph(view);
}

static bool
declarations_equal(const ViewDeclaration *a, const ViewDeclaration *b)
{
	return a->graph == b->graph && a->program == b->program &&
		   (OidIsValid(a->program) || strcmp(a->algorithm_name, b->algorithm_name) == 0) &&
		   compareJsonbContainers(&a->options->root, &b->options->root) == 0;
}

/* Readers are locked out only if something changes. */
static void
replace_view(ViewDeclaration *view)
{
	view_declaration_get(view->view);
	lock_owned_relation(view->view, ShareUpdateExclusiveLock);

	ViewDeclaration before = view_declaration_get(view->view);

	if (before.stored != view->stored)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is a %s view, and has to stay one", relation_name(view->view),
					   before.stored ? "stored" : "live"),
				errhint("Drop the view and create it again."));
	if (declarations_equal(&before, view))
		return;
	lock_owned_graph(before.graph);
	lock_view(view->view);
	view->constraint = before.constraint;
	redefine_view(&before, view);
}

static void
make_view(ViewDeclaration *view, const char *name, List *kept_settings)
{
	const Algorithm *algorithm = view_algorithm(view);
	TupleDesc columns = view_row_type(algorithm, &graph_definition_get(view->graph)->key);

	run_sql(view->stored ? "CREATE TABLE %s (%s)" : "CREATE FOREIGN TABLE %s (%s) SERVER incgraph",
			name, column_list(columns, columns->natts, true));
	view->view = relation_by_sql_name(name);
	view->constraint = "incgraph_view";
	if (view->stored)
		triggers_guard_truncate(view->view, kept_settings);
	write_definition(view);
	meet_graph(view_definition_get(view->view));
	if (view->stored)
	{
		triggers_guard_rows(view->view);
		run_sql("ALTER TABLE %s ADD PRIMARY KEY (%s)", name,
				column_list(columns, algorithm->key_columns, false));
	}
}

Datum
incgraph_create_view(PG_FUNCTION_ARGS)
{
	text *given_name = DatumGetTextPP(required_argument(fcinfo, 0, "name"));
	ViewDeclaration view = {.graph = required_relation(fcinfo, 1, "graph"),
							.algorithm_name = required_text(fcinfo, 2, "algorithm"),
							.options = DatumGetJsonbP(required_argument(fcinfo, 3, "options")),
							.stored = DatumGetBool(required_argument(fcinfo, 4, "stored"))};
	bool replace = added_flag(fcinfo, 5, "replace");
	const KeyType *key = &lock_owned_graph(view.graph)->key;
	const Algorithm *algorithm = algorithm_builtin(view.algorithm_name);

	if (algorithm != NULL)
		view.algorithm_name = pstrdup(algorithm->name);
	else
		algorithm = algorithm_of_program(view.program = program_function(view.algorithm_name));
	view.options = options_merge(NULL, view.options, algorithm, key);
	view.view = replace ? relation_to_replace(given_name) : InvalidOid;
	if (OidIsValid(view.view))
		replace_view(&view);
	else
		make_view(&view, new_relation_sql_name(given_name), kept_settings_argument(fcinfo, 6));
	PG_RETURN_OID(view.view);
}

Datum
incgraph_alter_view(PG_FUNCTION_ARGS)
{
	Jsonb *changes = DatumGetJsonbP(required_argument(fcinfo, 1, "options"));
	ViewDeclaration before = lock_view(owned_view_argument(fcinfo));
	ViewDeclaration after = before;

	after.options = options_merge(before.options, changes, view_named_algorithm(&before),
								  &graph_definition_get(before.graph)->key);
	redefine_view(&before, &after);
	PG_RETURN_VOID();
}

Datum
incgraph_drop_view(PG_FUNCTION_ARGS)
{
	ViewDeclaration view = lock_view(owned_view_argument(fcinfo));

	drop_relation(view.view, false);
	buffer_touch(view.graph, false);
	PG_RETURN_VOID();
}

static char *
channel_argument(FunctionCallInfo fcinfo)
{
	char *channel = required_text(fcinfo, 1, "channel");

	if (channel[0] == '\0' || strlen(channel) >= NAMEDATALEN)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" cannot be a channel", channel),
				errhint("Use a name of 1 to %d bytes.", NAMEDATALEN - 1));
	return channel;
}

static bool
remove_watch(const ViewDeclaration *view, const char *channel)
{
	bool found = false;
	ListCell *cell;

	foreach (cell, view->watches)
	{
		const WatchDeclaration *watch = lfirst(cell);

		if (strcmp(watch->channel, channel) != 0)
			continue;
		drop_constraint(view->view, watch->constraint);
		found = true;
	}
	buffer_touch(view->graph, true);
	return found;
}

/* It is free on the view, and so does not depend on what else the schema holds. */
static char *
choose_watch_name(Oid view)
{
	char *name = "incgraph_watch";

	for (int number = 1; ConstraintNameIsUsed(CONSTRAINT_RELATION, view, name); number++)
		name = psprintf("incgraph_watch%d", number);
	return name;
}

/* With the view computed, the first notification can be about a change and not about a load. */
static void
await_view(void *argument)
{
	const ViewDefinition *view = view_definition_get(*(Oid *) argument);
	Pin *pin = pin_create(CurrentMemoryContext);

	if (!view->declared.stored && !is_own_xid(view->declared.own_xid))
		fresh_await(pin, view->declared.graph, view, CURRENCY_NOW, NULL);
	pin_release(pin);
}

Datum
incgraph_watch(PG_FUNCTION_ARGS)
{
	Oid oid = owned_view_argument(fcinfo);
	char *channel = channel_argument(fcinfo);
	bool with_rows = DatumGetBool(required_argument(fcinfo, 3, "with_rows"));
	Jsonb *vertices = PG_ARGISNULL(2) ? NULL
									  : keys_portable_json(&view_definition_get(oid)->key,
														   PG_GETARG_JSONB_P(2), "vertices");

	view_refuse_following(view_definition_get(oid)->algorithm);
	attempt(await_view, &oid, NULL);
	lock_view(oid);
	remove_watch(&view_definition_get(oid)->declared, channel);
	run_sql(
		"ALTER TABLE %s ADD CONSTRAINT %s CHECK (incgraph.watch_definition(%s::pg_catalog.text, "
		"%s::pg_catalog.jsonb, %s)) NOT VALID",
		relation_sql_name(oid), choose_watch_name(oid), quote_literal_cstr(channel),
		json_literal(vertices), with_rows ? "true" : "false");
	PG_RETURN_VOID();
}

Datum
incgraph_unwatch(PG_FUNCTION_ARGS)
{
	char *channel = channel_argument(fcinfo);
	ViewDeclaration view = lock_view(owned_view_argument(fcinfo));

	if (!remove_watch(&view, channel))
		ereport(NOTICE, errmsg("view \"%s\" has no watch on channel \"%s\"",
							   relation_name(view.view), channel));
	PG_RETURN_VOID();
}
