/*
 * A libFuzzer target. It reads its input as a table's life: rows change, batches end, and views of
 * any algorithm come, go and change their strategy. The harness checks every view and the routing
 * index at every batch.
 */
#include <string.h>

#include "engine/routing/routing.h"
#include "harness/harness.h"
#include "harness/roster.h"

#define MOST_VIEWS 3
#define MOST_ROWS 600

typedef struct Input
{
	const uint8_t *bytes;
	size_t left;
	World *world;
	uint8_t key_mask; /* few keys make dense graphs */
	bool pending;     /* there are changes since the last batch */
} Input;

extern int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static uint8_t
next_byte(Input *input)
{
	if (input->left == 0)
		return 0;
	input->left--;
	return *input->bytes++;
}

static int64_t
next_key(Input *input)
{
	uint8_t byte = next_byte(input);

	return byte == UINT8_MAX ? NULL_KEY : byte & input->key_mask;
}

static double
next_weight(Input *input)
{
	static const double odd[] = {NO_EDGE, -0.0, 1e-308, 1e-17, 0.1, 1e17, 1e300, 1e308};
	uint8_t byte = next_byte(input);

	if (byte >= 256 - COUNT_OF(odd))
		return odd[byte % COUNT_OF(odd)];
	return byte < 192 ? byte % 4 : (byte - 191) / 7.0;
}

static void
insert_row(Input *input, bool both_ways)
{
	TableRow row;

	row.source = next_key(input);
	row.target = next_key(input);
	row.weight = next_weight(input);
	row.reverse_weight = both_ways ? next_weight(input) : NO_EDGE;
	table_insert_row(input->world->table, row);
}

/* Layers and communities need more structure than single rows would build in a short input. */
static void
insert_ring(Input *input)
{
	int64_t first = next_byte(input) & input->key_mask;
	int length = 3 + next_byte(input) % 12;
	double weight = next_weight(input);

	for (int i = 0; i < length; i++)
		for (int step = 1; step <= 2; step++)
			table_insert_row(input->world->table, (TableRow){first + i, first + (i + step) % length,
															 weight, step == 1 ? 1 : NO_EDGE});
}

static void
change_row(Input *input, bool reweigh)
{
	Table *table = input->world->table;

	if (table->count == 0)
		return;

	size_t place = next_byte(input) * table->count / 256;
	TableRow row = table->rows[place];

	table_delete(table, place);
	if (reweigh)
	{
		row.weight = next_weight(input);
		table_insert_row(table, row);
	}
}

static void
commit(Input *input)
{
	world_commit(input->world);
	input->pending = false;
}

static void
add_view(Input *input, bool resume)
{
	World *world = input->world;
	const RosterEntry *entry = &roster[next_byte(input) % roster_size];
	OptionText options = roster_options(entry, (Strategy) (next_byte(input) % 4));
	Memory *memory = memory_create_child(world->memory);
	Rows stored = {0};

	/* Stored rows may trail the table, and may have been made with other options. */
	for (int i = 0; resume && i < world->subject_count; i++)
		if (strcmp(world->subjects[i]->view->algorithm->name, entry->algorithm->name) == 0)
			stored = published_rows(&world->subjects[i]->published, memory);
	if (input->pending)
		commit(input);
	if (world->subject_count == MOST_VIEWS)
		world_drop_view(world, world->subjects[0]);
	world_resume_view(world, entry->algorithm, options.text, stored.count > 0 ? &stored : NULL);
	memory_destroy(memory);
}

static void
change_strategy(Input *input)
{
	uint8_t byte = next_byte(input);
	View *view = input->world->subjects[byte / 4 % input->world->subject_count]->view;
	Strategy strategy = (Strategy) (byte % 4);

	if (strategy != STRATEGY_LAYERED || view->algorithm->repair_layered != NULL)
		view->options.strategy = strategy;
}

static void
change_table(Input *input, int action)
{
	input->pending = true;
	if (action < 4)
		insert_row(input, action == 0);
	else if (action == 4)
		insert_ring(input);
	else if (action < 8)
		change_row(input, action == 5);
	else
		table_delete_vertex(input->world->table, next_key(input));
}

static void
take_step(Input *input)
{
	int action = next_byte(input) % 16;

	if (action < 9)
		change_table(input, action);
	else if (action < 12)
		commit(input);
	else if (action < 14)
	{
		commit(input);
		world_idle(input->world, action == 12 ? 1 : 1000);
	}
	else if (action == 14)
		change_strategy(input);
	else
		add_view(input, next_byte(input) % 2);
}

int
LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	Input input = {.bytes = bytes, .left = size};
	uint8_t kind = next_byte(&input);

	input.world = world_create(kind & 1, 1);
	input.world->table->opaque_keys = kind & 2;
	input.world->followed = kind & 4;
	input.key_mask = (uint8_t) ((16 << (kind / 8 % 4)) - 1);
	for (int ring = 0; ring < kind / 32; ring++)
		insert_ring(&input);
	world_load(input.world);
	routing_demand(input.world->graph, INDEX_FORCED);
	world_idle(input.world, 1);
	add_view(&input, false);
	while (input.left > 0 && input.world->table->count < MOST_ROWS)
		take_step(&input);
	commit(&input);
	world_destroy(input.world);
	return 0;
}
