#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"

#include "catalog/cache.h"
#include "catalog/triggers.h"

static List *
read_arguments(HeapTuple tuple, Relation catalog)
{
	bool is_null;
	int count = ((Form_pg_trigger) GETSTRUCT(tuple))->tgnargs;
	const char *next =
		count == 0 ? NULL
				   : VARDATA(DatumGetByteaP(heap_getattr(tuple, Anum_pg_trigger_tgargs,
														 RelationGetDescr(catalog), &is_null)));
	List *arguments = NIL;

	for (int i = 0; i < count; i++, next += strlen(next) + 1)
		arguments = lappend(arguments, pstrdup(next));
	return arguments;
}

List *
triggers_of_table(Oid table, Marker marker)
{
	Oid function = marker_function(marker);
	Relation catalog = table_open(TriggerRelationId, AccessShareLock);
	List *found = NIL;
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_trigger_tgrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(table));

	SysScanDesc scan = systable_beginscan(catalog, TriggerRelidNameIndexId, true, NULL, 1, &key);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_trigger row = (Form_pg_trigger) GETSTRUCT(tuple);

		if (row->tgfoid != function)
			continue;

		OurTrigger *trigger = palloc(sizeof(OurTrigger));

		*trigger = (OurTrigger){.oid = row->oid,
								.parent = row->tgparentid,
								.graph = row->tgconstrrelid,
								.name = row->tgname,
								.enabled = row->tgenabled,
								.type = row->tgtype,
								.arguments = read_arguments(tuple, catalog),
								.complete = row->tgtype == EVERY_ROW_CHANGE && !row->tgdeferrable &&
											row->tgattr.dim1 == 0 &&
											heap_attisnull(tuple, Anum_pg_trigger_tgqual, NULL),
								.xmin = HeapTupleHeaderGetRawXmin(tuple->t_data),
								.own_xid = own_xid_if_written(tuple, InvalidTransactionId)};
		found = lappend(found, trigger);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

List *
triggers_graphs_of_table(Oid table)
{
	List *graphs = NIL;
	ListCell *cell;

	foreach (cell, triggers_of_table(table, MARKER_CAPTURE))
		graphs = list_append_unique_oid(graphs, ((OurTrigger *) lfirst(cell))->graph);
	return graphs;
}
