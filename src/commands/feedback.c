#include "postgres.h"

#include "catalog/view_definition.h"
#include "commands/feedback.h"
#include "support/calls.h"

void
feedback_refuse(Oid start)
{
	List *upstream = list_make1_oid(start);

	for (int next = 0; next < list_length(upstream); next++)
	{
		const GraphDefinition *graph = graph_definition_find(list_nth_oid(upstream, next));
		ViewDeclaration view;

		for (int i = 0; graph != NULL && i < graph->table_count; i++)
		{
			if (!view_declaration_read(graph->tables[i].oid, &view))
				continue;
			if (view.graph == start)
				ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
						errmsg("graph \"%s\" would depend on its own view \"%s\"",
							   relation_name(start), relation_name(view.view)),
						errhint("Make a second graph over the view."));
			upstream = list_append_unique_oid(upstream, view.graph);
		}
	}
}
