#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/queryenvironment.h"
#include "utils/rel.h"

#include "bridge/stored_table.h"
#include "support/calls.h"
#include "support/owner.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_guard_stored_view);

/* The table that this process is writing. */
static Oid open_table;

Datum
incgraph_guard_stored_view(PG_FUNCTION_ARGS)
{
	if (!CALLED_AS_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("incgraph.guard_stored_view() can only be called as a trigger"));

	Relation table = ((TriggerData *) fcinfo->context)->tg_relation;

	if (RelationGetRelid(table) != open_table)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("cannot change stored view \"%s\"", RelationGetRelationName(table)),
				errhint("Change the edge table instead, and the view will follow."));
	return PointerGetDatum(NULL);
}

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

static char *
delete_statement(Oid table, const Difference *difference)
{
	StringInfoData sql;

	initStringInfo(&sql);
	appendStringInfo(&sql, "DELETE FROM ONLY %s stored USING changes", relation_sql_name(table));
	for (int i = 0; i < difference->algorithm->key_columns; i++)
	{
		Form_pg_attribute column = TupleDescAttr(difference->row_type, i);

		appendStringInfoString(&sql, i == 0 ? " WHERE " : " AND ");
		generate_operator_clause(
			&sql, psprintf("stored.%s", column_name(table, i)), column->atttypid,
			lookup_type_cache(column->atttypid, TYPECACHE_EQ_OPR)->eq_opr,
			psprintf("changes.%s", quote_identifier(NameStr(column->attname))), column->atttypid);
	}
	return sql.data;
}

static char *
insert_statement(Oid table, const Difference *difference)
{
	const Algorithm *algorithm = difference->algorithm;
	StringInfoData sql;

	initStringInfo(&sql);
	appendStringInfo(&sql, "INSERT INTO %s ", relation_sql_name(table));
	append_columns(&sql, table, algorithm->column_count);
	appendStringInfoString(&sql, " SELECT * FROM changes");
	if (difference->only_new)
		return sql.data;

	appendStringInfoString(&sql, " ON CONFLICT ");
	append_columns(&sql, table, algorithm->key_columns);
	for (int i = algorithm->key_columns; i < algorithm->column_count; i++)
		appendStringInfo(&sql, "%s %s = excluded.%s",
						 i == algorithm->key_columns ? " DO UPDATE SET" : ",",
						 column_name(table, i), column_name(table, i));
	return sql.data;
}

/* The rows reach the statement as the relation `changes`, as transition tables do. */
static void
run_on_rows(const char *sql, Tuplestorestate *rows, TupleDesc row_type)
{
	EphemeralNamedRelationData changes = {
		.md = {.name = "changes",
			   .tupdesc = row_type,
			   .enrtype = ENR_NAMED_TUPLESTORE,
			   .enrtuples = (double) tuplestore_tuple_count(rows)},
		.reldata = rows};

	SPI_connect();
	if (SPI_register_relation(&changes) != SPI_OK_REL_REGISTER || SPI_execute(sql, false, 0) < 0)
		elog(ERROR, "could not run: %s", sql);
	SPI_finish();
}

void
stored_table_write(Oid table, Oid owner, Difference *difference)
{
	Oid outer_table = open_table;
	OwnerScope scope = owner_enter(owner);

	fix_setting("row_security", "off");
	open_table = table;
	PG_TRY();
	{
		if (tuplestore_tuple_count(difference->removed) > 0)
			run_on_rows(delete_statement(table, difference), difference->removed,
						difference->row_type);
		if (tuplestore_tuple_count(difference->put) > 0)
			run_on_rows(insert_statement(table, difference), difference->put, difference->row_type);
	}
	PG_FINALLY();
	{
		open_table = outer_table;
	}
	PG_END_TRY();
	owner_leave(scope);
}
