#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_constraint.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/queryenvironment.h"
#include "utils/rel.h"
#include "utils/rls.h"

#include "catalog/markers.h"
#include "follow/guard.h"
#include "follow/stored_table.h"
#include "shared/launch.h"
#include "support/calls.h"
#include "support/owner.h"

void
stored_table_scan(Oid table, const Algorithm *algorithm, Snapshot snapshot,
				  void (*visit)(const RowValues *row, void *context), void *context)
{
	Relation relation = table_open(table, NoLock);
	TupleTableSlot *slot = table_slot_create(relation, NULL);
	TableScanDesc scan = table_beginscan_strat(relation, snapshot, 0, NULL, true, false);
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph stored row", ALLOCSET_SMALL_SIZES);

	while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		RowValues row;

		CHECK_FOR_INTERRUPTS();
		for (int i = 0; i < algorithm->column_count; i++)
			row.values[i] = slot_getattr(slot, i + 1, &row.nulls[i]);
		visit(&row, context);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
	}
	MemoryContextDelete(scratch);
	table_endscan(scan);
	ExecDropSingleTupleTableSlot(slot);
	table_close(relation, NoLock);
}

static const char *
column_name(Oid table, int column)
{
	return quote_identifier(get_attname(table, column + 1, false));
}

static void
append_columns(StringInfo sql, Oid table, int count)
{
	for (int i = 0; i < count; i++)
		appendStringInfo(sql, "%s%s", i == 0 ? "(" : ", ", column_name(table, i));
	appendStringInfoChar(sql, ')');
}

static void
append_key_match(StringInfo sql, Oid table, const Difference *difference, const char *other)
{
	for (int i = 0; i < difference->algorithm->key_columns; i++)
	{
		Form_pg_attribute column = TupleDescAttr(difference->row_type, i);
		const char *name = quote_identifier(NameStr(column->attname));

		appendStringInfoString(sql, i == 0 ? " WHERE " : " AND ");
		generate_operator_clause(
			sql, psprintf("%s.%s", other, OidIsValid(table) ? column_name(table, i) : name),
			column->atttypid, lookup_type_cache(column->atttypid, TYPECACHE_EQ_OPR)->eq_opr,
			psprintf("removed.%s", name), column->atttypid);
	}
}

/* A row that only moved to another slot is both removed and put. Deleting it could cascade. */
static void
append_delete(StringInfo sql, Oid table, const Difference *difference)
{
	appendStringInfo(sql, "DELETE FROM ONLY %s stored USING removed", relation_sql_name(table));
	append_key_match(sql, table, difference, "stored");
	appendStringInfoString(sql, " AND NOT EXISTS (SELECT FROM put");
	append_key_match(sql, InvalidOid, difference, "put");
	appendStringInfoChar(sql, ')');
}

static void
append_insert(StringInfo sql, Oid table, const Difference *difference, const char *condition)
{
	const Algorithm *algorithm = difference->algorithm;

	appendStringInfo(sql, "INSERT INTO %s AS stored ", relation_sql_name(table));
	append_columns(sql, table, algorithm->column_count);
	appendStringInfo(sql, " SELECT * FROM put WHERE %s", condition);
	if (difference->only_new)
		return;

	appendStringInfoString(sql, " ON CONFLICT ");
	append_columns(sql, table, algorithm->key_columns);
	for (int i = algorithm->key_columns; i < algorithm->column_count; i++)
		appendStringInfo(sql, "%s %s = excluded.%s",
						 i == algorithm->key_columns ? " DO UPDATE SET" : ",",
						 column_name(table, i), column_name(table, i));
}

static bool
has_rules(Oid table)
{
	Relation relation = table_open(table, NoLock);
	bool found = relation->rd_rules != NULL;

	table_close(relation, NoLock);
	return found;
}

/*
 * It is one statement, so that foreign keys and AFTER triggers meet the new rows as a whole. The
 * condition makes the delete run first, for the sake of unique indexes. Rules do not work in WITH.
 */
static char *
write_statement(Oid table, const Difference *difference)
{
	StringInfoData sql;

	initStringInfo(&sql);
	if (tuplestore_tuple_count(difference->removed) == 0)
		append_insert(&sql, table, difference, "true");
	else if (tuplestore_tuple_count(difference->put) == 0)
		append_delete(&sql, table, difference);
	else if (has_rules(table))
	{
		append_delete(&sql, table, difference);
		appendStringInfoString(&sql, "; ");
		append_insert(&sql, table, difference, "true");
	}
	else
	{
		appendStringInfoString(&sql, "WITH gone AS (");
		append_delete(&sql, table, difference);
		appendStringInfoString(&sql, " RETURNING true) ");
		append_insert(&sql, table, difference,
					  "(SELECT pg_catalog.count(*) FROM gone) IS NOT NULL");
	}
	return sql.data;
}

/* The rows reach the statement as a relation, as transition tables do. */
static void
name_rows(char *name, Tuplestorestate *rows, TupleDesc row_type)
{
	EphemeralNamedRelation relation = palloc(sizeof(EphemeralNamedRelationData));

	*relation =
		(EphemeralNamedRelationData){.md = {.name = name,
											.tupdesc = row_type,
											.enrtype = ENR_NAMED_TUPLESTORE,
											.enrtuples = (double) tuplestore_tuple_count(rows)},
									 .reldata = rows};
	if (SPI_register_relation(relation) != SPI_OK_REL_REGISTER)
		elog(ERROR, "could not register relation \"%s\"", name);
}

typedef struct Writing
{
	Oid table;
	Difference *difference;
} Writing;

static void
write_rows(void *argument)
{
	const Writing *writing = argument;
	Difference *difference = writing->difference;
	char *sql = write_statement(writing->table, difference);

	SPI_connect();
	name_rows("put", difference->put, difference->row_type);
	name_rows("removed", difference->removed, difference->row_type);
	if (SPI_execute(sql, false, 0) < 0)
		elog(ERROR, "could not run: %s", sql);
	SPI_finish();
}

static bool
holds_definition(const ViewDeclaration *view, const char *constraint)
{
	ListCell *cell;

	foreach (cell, view->watches)
		if (strcmp(((WatchDeclaration *) lfirst(cell))->constraint, constraint) == 0)
			return true;
	return strcmp(view->constraint, constraint) == 0;
}

/*
 * The executor parses each CHECK constraint anew for each statement, and ours may list 100,000
 * keys. They are always true, so a worker's cached copy of the table says just that.
 */
static void
shorten_definitions(Relation table, const ViewDeclaration *view)
{
	const TupleConstr *constraints = RelationGetDescr(table)->constr;
	const char *always = nodeToString(makeBoolConst(true, false));
	size_t length = strlen(always);

	for (int i = 0; constraints != NULL && i < constraints->num_check; i++)
		if (holds_definition(view, constraints->check[i].ccname) &&
			strnlen(constraints->check[i].ccbin, length) == length)
			memcpy(constraints->check[i].ccbin, always, length + 1);
}

/*
 * A trigger that was deferred to the commit would run as someone else. A worker's transaction holds
 * nothing but this write. In a user's, the constraints of other tables have to stay as they are.
 */
static void
check_constraints_at_once(Relation table)
{
	ConstraintsSetStmt *statement = makeNode(ConstraintsSetStmt);

	for (int i = 0;
		 !launch_is_in_worker() && table->trigdesc != NULL && i < table->trigdesc->numtriggers; i++)
	{
		const Trigger *trigger = &table->trigdesc->triggers[i];

		if (!trigger->tgdeferrable)
			continue;

		Oid schema = catalog_oid_field(ConstraintRelationId, trigger->tgconstraint,
									   offsetof(FormData_pg_constraint, connamespace));

		statement->constraints = lappend(
			statement->constraints, makeRangeVar(get_namespace_name(schema),
												 get_constraint_name(trigger->tgconstraint), -1));
	}
	if (launch_is_in_worker() || statement->constraints != NIL)
		AfterTriggerSetState(statement);
}

void
stored_table_write(const ViewDeclaration *view, Difference *difference)
{
	Writing writing = {view->view, difference};
	int64 deletes = tuplestore_tuple_count(difference->removed);

	if (deletes + tuplestore_tuple_count(difference->put) == 0)
		return;
	if (check_enable_rls(view->view, view->owner, true) == RLS_ENABLED)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("row-level security applies to the owner of stored view \"%s\"",
					   relation_name(view->view)),
				errhint("Use ALTER TABLE ... NO FORCE ROW LEVEL SECURITY."));
	if (GetUserId() == view->owner && !launch_is_in_worker())
	{
		guard_pass(view->view, deletes, write_rows, &writing);
		return;
	}

	Relation table = table_open(view->view, NoLock);

	if (launch_is_in_worker())
		shorten_definitions(table, view);
	check_constraints_at_once(table);

	OwnerScope scope = view_owner_enter(view);

	guard_pass(view->view, deletes, write_rows, &writing);
	owner_leave(scope);
	table_close(table, NoLock);
}
