#include "engine/search/row_search.h"

RowSearch
row_search_make(const Algorithm *algorithm, const Options *options, Answer *answer, int column,
				Memory *memory)
{
	RowSearch search = {
		.algorithm = algorithm, .answer = answer, .column = column, .memory = memory};

	for (int i = 0; i < algorithm->option_count; i++)
		if (strcmp(algorithm->options[i].name, "direction") == 0)
			search.flow = (Flow) options->values[i];
	return search;
}

static bool
finds_children(const RowSearch *search)
{
	return search->algorithm->access[search->column] == ACCESS_CHILDREN;
}

static void
set_aim(RowSearch *search, uint32_t tag, Vertex start, uint32_t size)
{
	search->tag = tag;
	search->start = start;
	search->size = size;
	search->found.count = 0;
}

void
row_search_aim_at_group(RowSearch *search, uint32_t group)
{
	const GroupReader *groups = search->algorithm->groups;

	if (group == NO_GROUP)
		set_aim(search, NO_TAG, NO_VERTEX, 0);
	else
		set_aim(search, group, groups->member_of(search->answer, group),
				groups->size_of(search->answer, group));
}

static bool
labels_itself(const RowSearch *search, Vertex vertex)
{
	Cell cells[MAX_COLUMNS];

	return vertex < search->answer->summary.slots &&
		   search->algorithm->read(search->answer, vertex, cells) &&
		   cells[search->column].vertex == vertex;
}

void
row_search_aim(RowSearch *search, Cell value)
{
	const Algorithm *algorithm = search->algorithm;

	if (algorithm->columns[search->column].type != COLUMN_KEY)
		row_search_aim_at_group(search,
								algorithm->groups->find_label(search->answer, value.integer));
	else if (!finds_children(search) && !labels_itself(search, value.vertex))
		set_aim(search, NO_TAG, NO_VERTEX, 0);
	else if (algorithm->groups != NULL)
		row_search_aim_at_group(search, algorithm->groups->group_of(search->answer, value.vertex));
	else
		set_aim(search, value.vertex, value.vertex, 0);
}

static void
visit(RowSearch *search, Vertex vertex)
{
	if (intmap_find(&search->seen, vertex) != NULL || row_search_tag(search, vertex) != search->tag)
		return;
	(void) intmap_add(&search->seen, vertex);
	VECTOR_PUSH(search->memory, search->found, vertex);
}

static bool
visit_neighbors(RowSearch *search, Patch *graph, Flow side, Vertex vertex, uint64_t limit)
{
	uint64_t steps = 1 + patch_degree_bound(graph, side, vertex);

	if (search->steps + steps > limit)
		return false;
	search->steps += steps;
	patch_spend(graph, steps);

	Arcs arcs = patch_arcs(graph, side, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
		visit(search, arcs.ends[i]);
	return true;
}

bool
row_search_run(RowSearch *search, Patch *graph, uint64_t limit)
{
	search->found.count = 0;
	intmap_reset(&search->seen, search->memory, 0, search->size);
	if (finds_children(search))
		return visit_neighbors(search, graph, search->flow, search->start, limit);

	/* Knowing the size spares a dense group most of its edges. */
	visit(search, search->start);
	for (size_t next = 0; next < search->found.count && search->found.count != search->size; next++)
		for (Flow side = FLOW_OUT; side <= (graph->directed ? FLOW_IN : FLOW_OUT); side++)
			if (!visit_neighbors(search, graph, side, search->found.items[next], limit))
				return false;
	return true;
}
