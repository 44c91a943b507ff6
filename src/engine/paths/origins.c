/*
 * The origin of a vertex is the root of its tree: the source at which its path starts.
 *
 * The repairs know nothing of origins. They are brought up to date once a run has published its
 * tree, and are the view's second sheet. Only a vertex whose row has changed can disagree with its
 * parent. Those that do are taken from the top of the tree down, and each hands its new origin to
 * its subtree. So the cost follows the changed rows, and the edges of those whose origin changes.
 */
#include <stdlib.h>

#include "engine/paths/state.h"

/* qsort() cannot be canceled, and a pass over all vertices costs little beside so many. */
#define MOST_SORTED 65536

typedef VECTOR(LabeledVertex) LabeledVertices;

static void
set_origin(PathSolver *solver, Vertex vertex, Vertex origin)
{
	Marks *changed = &solver->view->output.changed;

	if (solver->origins[vertex] != origin && !changed->all)
		marks_add(changed, vertex);
	solver->origins[vertex] = origin;
}

/* Each climb ends at the first vertex that an earlier one has passed. */
static void
find_all_origins(PathSolver *solver)
{
	View *view = solver->view;
	const TreeLink *links = solver->links;
	uint32_t ids = view->graph->id_limit;
	bool *done = memory_zeroed(view->memory, ids);

	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		Vertex top = vertex;

		while (!done[top] && links[top].parent != NO_VERTEX)
			top = links[top].parent;
		if (!done[top])
			set_origin(solver, top, solver->values[top] < INFINITY ? top : NO_VERTEX);
		done[top] = true;
		for (Vertex below = vertex; below != top; below = links[below].parent)
		{
			set_origin(solver, below, solver->origins[top]);
			done[below] = true;
		}
		host_poll_at(view->host, vertex);
	}
	memory_free(view->memory, done);
}

/* For a reached vertex. NO_VERTEX if its parent is newly reached, and will hand one down later. */
static Vertex
origin_from_above(const PathSolver *solver, Vertex vertex)
{
	Vertex parent = solver->links[vertex].parent;

	return parent == NO_VERTEX ? vertex : solver->origins[parent];
}

static bool
disagrees(const PathSolver *solver, Vertex vertex)
{
	Vertex origin = origin_from_above(solver, vertex);

	return origin != NO_VERTEX && origin != solver->origins[vertex];
}

/* Also takes the origin from the vertices that are no longer reached. */
static LabeledVertices
list_disagreeing(PathSolver *solver)
{
	View *view = solver->view;
	LabeledVertices found = {0};

	for (size_t i = 0; i < view->output.changed.list.count; i++)
	{
		Vertex vertex = view->output.changed.list.items[i];

		if (solver->values[vertex] == INFINITY)
			solver->origins[vertex] = NO_VERTEX;
		else if (disagrees(solver, vertex))
			VECTOR_PUSH(
				view->memory, found,
				(LabeledVertex){solver->values[vertex], solver->links[vertex].level, vertex});
		host_poll_at(view->host, i);
	}
	return found;
}

/* It stops at a child that has the origin already. Any vertex below that disagrees is listed. */
static void
hand_down(PathSolver *solver, Vertex top, VertexVector *stack)
{
	View *view = solver->view;
	Vertex origin = origin_from_above(solver, top);

	set_origin(solver, top, origin);
	VECTOR_PUSH(view->memory, *stack, top);
	while (stack->count > 0)
	{
		Vertex parent = stack->items[--stack->count];
		Arcs arcs = adjacency_arcs(solver->forward, parent);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex child = arcs.ends[i];

			if (solver->links[child].parent != parent || solver->origins[child] == origin)
				continue;
			set_origin(solver, child, origin);
			VECTOR_PUSH(view->memory, *stack, child);
		}
		view_spend(view, arcs.degree);
	}
}

/* False if there are too many to go by. */
static bool
follow_changed_rows(PathSolver *solver)
{
	Memory *memory = solver->view->memory;
	LabeledVertices tops = list_disagreeing(solver);
	VertexVector stack = {0};
	bool are_few = tops.count <= MOST_SORTED;

	if (are_few && tops.count > 1)
		qsort(tops.items, tops.count, sizeof(LabeledVertex), paths_compare_labels);
	for (size_t i = 0; are_few && i < tops.count; i++)
		if (disagrees(solver, tops.items[i].vertex))
			hand_down(solver, tops.items[i].vertex, &stack);
	VECTOR_FREE(memory, stack);
	VECTOR_FREE(memory, tops);
	return are_few;
}

void
paths_publish_origins(PathSolver *solver)
{
	Output *output = &solver->view->output;

	if (output->changed.all || !follow_changed_rows(solver))
		find_all_origins(solver);
	output->sheets[ORIGINS_SHEET] =
		(Sheet){solver->origins, sizeof(Vertex), solver->view->graph->id_limit, &output->changed};
}

bool
paths_read_origin(Answer *answer, uint32_t slot, Cell *cells)
{
	cells[3].vertex = *(const Vertex *) answer_record(answer, ORIGINS_SHEET, slot);
	return true;
}
