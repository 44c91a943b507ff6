#include "harness/patch_rig.h"

#include "harness/roster.h"

static void
hide_change(void *rig, const EdgeRow *row, int sign)
{
	patch_hide(&((Rig *) rig)->patch, row, sign);
}

static void
show_change(void *rig, const EdgeRow *row, int sign)
{
	patch_change(&((Rig *) rig)->patch, row, sign);
}

static void
move_base(Patch *patch)
{
	Rig *rig = (Rig *) patch;

	if (rig->moves_left-- <= 0)
		return;
	history_change(&rig->worker_history, 3);
	EXPECT(graph_apply(rig->worker->graph));
	table_settle(rig->worker->table);
	patch->base = patch_base_of(rig->worker->graph);

	/* The next pause comes within a few steps. */
	patch->steps |= PAUSE_INTERVAL - 1 - random_below(&rig->worker_history.random, 32);
}

static int
compare_reader_keys(void *context, Vertex a, Vertex b)
{
	const Table *table = context;

	return (table->keys[a] > table->keys[b]) - (table->keys[a] < table->keys[b]);
}

void
rig_begin(Rig *rig, Plan plan)
{
	*rig = (Rig){.worker = world_create(plan.directed, 1), .reader = table_create(plan.directed)};
	rig->worker_history = history_begin(rig->worker->table, plan);
	rig->reader_history = history_begin(rig->reader, plan);
	for (int64_t key = 1; key <= ROSTER_LAST_SOURCE; key++)
		EXPECT(table_pin(rig->worker->table, key) == table_pin(rig->reader, key));
	world_load(rig->worker);
	rig->memory = memory_create_child(rig->worker->memory);
}

void
rig_part_ways(Rig *rig, int batches)
{
	for (int i = 0; i < batches; i++)
	{
		history_change(&rig->worker_history, 5);
		world_commit(rig->worker);
		history_change(&rig->reader_history, 5);
		table_settle(rig->reader);
	}
	rig->worker_history.random = random_create(random_next(&rig->worker_history.random));
	patch_init(&rig->patch, rig->memory, rig->reader->directed, rig->reader->id_limit);
	rig->patch.order = (KeyOrder){NULL, compare_reader_keys, rig->reader};
	rig->patch.base = patch_base_of(rig->worker->graph);
	rig->patch.pause = move_base;
	table_observe(rig->worker->table, hide_change, rig);
	table_observe(rig->reader, show_change, rig);
}

void
rig_end(Rig *rig)
{
	world_destroy(rig->worker);
	table_destroy(rig->reader);
}

void
rig_let_base_move(Rig *rig)
{
	rig->patch.id_limit = rig->reader->id_limit;
	rig->moves_left = 4;
	move_base(&rig->patch);
}
