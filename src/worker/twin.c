#include "postgres.h"

#include "worker/twin.h"

Twin *
twin_create(const Resident *resident, Memory *parent)
{
	Memory *memory = memory_create_child(parent);
	Twin *twin = memory_alloc(memory, sizeof(Twin));

	*twin = (Twin){.memory = memory, .published_position = resident->keyed->position};
	return twin;
}

/* A job runs between rounds, where the current version shows the graph. */
static void
note_state(Twin *twin, const Resident *resident)
{
	const Version *current = resident->edition->current;
	size_t bytes =
		current->bytes - current->view_count * sizeof(PublishedView) - current->undecided_bytes;

	twin->as_of = memory_resize(twin->memory, twin->as_of, bytes);
	*twin->as_of = *current;
	twin->as_of->view_count = 0;
	twin->as_of->undecided_bytes = 0;
	twin->as_of->bytes = bytes;
	memcpy(version_snapshot_space(twin->as_of), version_snapshot_space(current),
		   bytes - sizeof(Version));
	twin->position = resident->keyed->position;
	twin->ticket = resident->served;
}

void
twin_copy_graph(Twin *twin, const Resident *resident)
{
	const Graph *graph = resident->keyed->graph;
	Memory *memory = memory_create_child(twin->memory);
	Patch *patch = memory_alloc(memory, sizeof(Patch));

	note_state(twin, resident);
	patch_init(patch, memory, graph->directed, graph->id_limit);
	patch->base = patch_base_of(graph);

	/* The array of integer keys may move at any poll. */
	patch->order = (KeyOrder){.compare = graph->order.compare, .context = graph->order.context};
	twin->copying = patch;
	twin->graph = patch_copy(patch, twin->memory);
	twin->copying = NULL;
	memory_destroy(memory);
}

uint64
twin_catch_up(Twin *twin, const Resident *resident)
{
	RowChanges missed = twin->missed;

	twin->missed = (RowChanges){0};
	note_state(twin, resident);
	graph_reserve(twin->graph, resident->keyed->graph->id_limit);
	for (size_t i = 0; i < missed.count; i++)
	{
		graph_stage_row(twin->graph, &missed.items[i].row, missed.items[i].sign);
		host_poll_at(twin->graph->host, i);
	}
	memory_free(twin->memory, missed.items);
	if (!engine_apply(twin->graph))
		elog(ERROR, "the copy of a graph does not match the graph's changes");
	return missed.count;
}

void
twins_note_rows(const Resident *resident, const EdgeRow *rows, const int *signs, int count)
{
	ListCell *cell;

	foreach (cell, resident->views)
	{
		Twin *twin = ((ResidentView *) lfirst(cell))->twin;

		for (int i = 0; twin != NULL && twin->as_of != NULL && i < count; i++)
		{
			VECTOR_PUSH(twin->memory, twin->missed, (RowChange){rows[i], signs[i]});
			if (twin->copying != NULL)
				patch_hide(twin->copying, &rows[i], signs[i]);
		}
	}
}

void
twins_note_applied(const Resident *resident)
{
	ListCell *cell;

	foreach (cell, resident->views)
	{
		const Twin *twin = ((ResidentView *) lfirst(cell))->twin;

		if (twin != NULL && twin->copying != NULL)
			twin->copying->base = patch_base_of(resident->keyed->graph);
	}
}

uint64
twins_kept_position(const Resident *resident)
{
	uint64 kept = resident->keyed->position;
	ListCell *cell;

	foreach (cell, resident->views)
		if (((ResidentView *) lfirst(cell))->twin != NULL)
			kept = Min(kept, ((ResidentView *) lfirst(cell))->twin->published_position);
	return kept;
}
