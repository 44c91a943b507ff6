#include "postgres.h"

#include "access/tableam.h"
#include "commands/trigger.h"
#include "utils/datum.h"
#include "utils/fmgrprotos.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "catalog/view_definition.h"
#include "follow/guard.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_guard_stored_view);

typedef struct Pass
{
	Oid table;
	int trigger_depth; /* at which the guard fires for our own statements */
	int64 deletes;     /* that are left; a cascade within the table fires at our depth too */
} Pass;

static Pass pass;

static int
trigger_depth(void)
{
	return DatumGetInt32(DirectFunctionCall1(pg_trigger_depth, (Datum) 0));
}

void
guard_pass(Oid table, int64 deletes, void (*step)(void *), void *argument)
{
	Pass outer = pass;

	pass = (Pass){table, trigger_depth() + 1, deletes};
	PG_TRY();
	{
		step(argument);
	}
	PG_FINALLY();
	{
		pass = outer;
	}
	PG_END_TRY();
}

static bool
has_rows(Relation table)
{
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	TupleTableSlot *slot = table_slot_create(table, NULL);
	TableScanDesc scan = table_beginscan(table, snapshot, 0, NULL);
	bool found = table_scan_getnextslot(scan, ForwardScanDirection, slot);

	table_endscan(scan);
	ExecDropSingleTupleTableSlot(slot);
	UnregisterSnapshot(snapshot);
	return found;
}

/* The columns after the algorithm's are the user's own. */
static bool
changes_our_columns(const TriggerData *data, FmgrInfo *function)
{
	if (function->fn_extra == NULL)
	{
		ViewDeclaration view = view_declaration_get(RelationGetRelid(data->tg_relation));

		function->fn_extra = unconstify(Algorithm *, view_algorithm(&view));
	}

	int count = ((const Algorithm *) function->fn_extra)->column_count;

	for (int i = 0; i < Min(count, RelationGetNumberOfAttributes(data->tg_relation)); i++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(data->tg_relation), i);
		bool was_null;
		bool is_null;
		Datum before = slot_getattr(data->tg_trigslot, i + 1, &was_null);
		Datum after = slot_getattr(data->tg_newslot, i + 1, &is_null);

		if (was_null != is_null ||
			(!is_null && !datum_image_eq(before, after, column->attbyval, column->attlen)))
			return true;
	}
	return false;
}

/* The guard of 0.1.0 fires for whole statements, and cannot tell. */
static bool
changes_rows(const TriggerData *data, FmgrInfo *function)
{
	if (TRIGGER_FIRED_BY_TRUNCATE(data->tg_event))
		return has_rows(data->tg_relation);
	return !TRIGGER_FIRED_FOR_ROW(data->tg_event) || !TRIGGER_FIRED_BY_UPDATE(data->tg_event) ||
		   changes_our_columns(data, function);
}

Datum
incgraph_guard_stored_view(PG_FUNCTION_ARGS)
{
	if (!CALLED_AS_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("incgraph.guard_stored_view() can only be called as a trigger"));

	const TriggerData *data = (TriggerData *) fcinfo->context;
	Relation table = data->tg_relation;

	if (RelationGetRelid(table) == pass.table && trigger_depth() == pass.trigger_depth &&
		!(TRIGGER_FIRED_FOR_ROW(data->tg_event) && TRIGGER_FIRED_BY_DELETE(data->tg_event) &&
		  --pass.deletes < 0))
		return PointerGetDatum(NULL);
	if (table->rd_rel->relkind != RELKIND_RELATION || changes_rows(data, fcinfo->flinfo))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("cannot change stored view \"%s\"", RelationGetRelationName(table)),
				errhint("Change the edge table instead, and the view will follow."));
	return PointerGetDatum(NULL);
}
