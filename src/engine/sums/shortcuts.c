/*
 * Builds a sum's table for one community: it puts a unit step at each entry, and sweeps over the
 * members until nothing moves (Layph, section IV). layers/tables.c decides when.
 */
#include "engine/sums/shortcuts.h"

#include <string.h>

#include "engine/base/cpu.h"

/* So many entries' rows are solved at once, each in a lane of its own. */
#define LANES 16

/* The size of vector that every 64-bit processor has. */
typedef float Quad __attribute__((vector_size(4 * sizeof(float))));

/* One member's cells in those rows. */
typedef union Lanes
{
	float cells[LANES];
	Quad quads[LANES / 4];
} Lanes;

/*
 * Sweeps end once no cell moves by more than this times their number, since rounding builds up in
 * a slow iteration. What a table misses stays in the residuals, for a later pass of the run.
 */
#define CELL_PRECISION 5e-8F
#define MAX_TABLE_SWEEPS 2000

/* A build fails if a cell moves by more, so that sums of cells stay far from a float's limit. */
#define GREATEST_CHANGE 1e6F

/* Added to every cell, so that far members' cells never become denormal, which is slow. */
#define LEAST_CELL 1e-20F

static bool
is_touched(const View *view, uint32_t community)
{
	const SumShortcuts *shortcuts = ((const Sum *) view->state)->shortcuts;

	return shortcuts->tables.layers->communities[community].stamp > shortcuts->batch_start;
}

static uint32_t
tail_ports(const Sum *sum, const SumTable *table)
{
	return sum->program->backward ? table->exits : table->entries;
}

static bool
allocate(View *view, uint32_t index)
{
	const Sum *sum = view->state;
	SumShortcuts *shortcuts = sum->shortcuts;
	const Community *community = &shortcuts->tables.layers->communities[index];
	SumTable *table = sum_table(shortcuts, index);

	table->members = community->member_count;
	table->entries = community->entry_count[shortcuts->flow];
	table->exits = community->entry_count[flow_reverse(shortcuts->flow)];

	size_t tails = tail_ports(sum, table);
	size_t cells = (size_t) table->entries * (table->members + table->exits);
	size_t bytes = 2 * tails * sizeof(double) + cells * sizeof(float);

	if (cells == 0 || tables_allocate(&shortcuts->tables, index, bytes) == NULL)
		return false;
	table->references = table->head.block;
	table->scales = table->references + tails;
	table->cells = (float *) (table->scales + tails);
	return true;
}

/*
 * Sets each coefficient to its edge's value. The first pass only chooses each tail port's reference
 * edge, the one of the greatest value, and the second divides the port's edges by that.
 */
static void
evaluate_edges(SumBuilder *builder, const Sum *sum, bool choosing)
{
	const SumShortcuts *shortcuts = sum->shortcuts;
	const Community *community = &shortcuts->tables.layers->communities[builder->community];
	const Vertex *entries = community->entries[shortcuts->flow];
	const Vertex *exits = community->entries[flow_reverse(shortcuts->flow)];
	const LocalGraph *local = &builder->local;
	SumTable *table = sum_table(shortcuts, builder->community);
	uint32_t members = table->members;

	for (uint32_t row = 0; row < members + table->exits; row++)
		for (uint32_t i = local->starts.items[row]; i < local->starts.items[row + 1]; i++)
		{
			uint32_t end = local->ends.items[i];
			uint32_t tail = sum->program->backward ? row : end;

			if (choosing && tail < members)
				continue;

			Vertex sender = end < members ? community->members[end] : entries[end - members];
			Vertex receiver = row < members ? community->members[row] : exits[row - members];
			double value = sum_arc_value(sum, sender, receiver, local->weights.items[i]);

			if (tail < members)
				builder->coefficients.items[i] = (float) value;
			else if (!choosing)
				builder->coefficients.items[i] =
					value == 0 ? 0 : (float) (value / table->scales[tail - members]);
			else if (fabs(value) > fabs(table->scales[tail - members]))
			{
				table->scales[tail - members] = value;
				table->references[tail - members] = local->weights.items[i];
			}
		}
}

/*
 * Rewrites a member's equation x = loop * x + inflow as x = inflow / (1 - loop). Iterating on a
 * heavy self-loop would be slow, and would magnify the rounding. A fixed source takes nothing in.
 */
static void
eliminate_self_loops(SumBuilder *builder, uint32_t member, bool is_fixed)
{
	const uint32_t *starts = builder->local.starts.items;
	float *coefficients = builder->coefficients.items;
	double loop = 0;

	for (uint32_t i = starts[member]; i < starts[member + 1]; i++)
		if (builder->local.ends.items[i] == member)
		{
			loop += coefficients[i];
			coefficients[i] = 0;
		}
	for (uint32_t i = starts[member]; i < starts[member + 1] && (loop != 0 || is_fixed); i++)
		coefficients[i] = is_fixed ? 0 : (float) (coefficients[i] / (1 - loop));
}

static uint32_t
lanes_in_use(const SumBuilder *builder, const SumTable *table)
{
	uint32_t left = table->entries - builder->first_entry;

	return left < LANES ? left : LANES;
}

/* Starts on the next rows, from their old cells if there are any, which saves sweeps. */
static void
load_lanes(SumBuilder *builder, const SumTable *table)
{
	Lanes *lanes = builder->lanes.items;

	memset(lanes, 0, (size_t) (table->members + table->entries) * sizeof(Lanes));
	for (uint32_t lane = 0; lane < lanes_in_use(builder, table); lane++)
	{
		const float *row = sum_table_row(table, builder->first_entry + lane);

		lanes[table->members + builder->first_entry + lane].cells[lane] = 1;
		for (uint32_t member = 0; member < table->members && table->head.filled; member++)
			lanes[member].cells[lane] = row[member];
	}
	builder->sweeps = 0;
}

/* What a member or exit receives from its senders, in each lane. */
SUM_KERNEL Lanes
gather(const SumBuilder *builder, size_t row)
{
	const LocalGraph *local = &builder->local;
	Lanes inflow;

#pragma GCC unroll 4
	for (int quad = 0; quad < LANES / 4; quad++)
		inflow.quads[quad] = (Quad){0} + LEAST_CELL;
	for (uint32_t i = local->starts.items[row]; i < local->starts.items[row + 1]; i++)
#pragma GCC unroll 4
		for (int quad = 0; quad < LANES / 4; quad++)
			inflow.quads[quad] += builder->coefficients.items[i] *
								  builder->lanes.items[local->ends.items[i]].quads[quad];
	return inflow;
}

/* One Gauss-Seidel sweep over the members. Returns the greatest change. */
SUM_KERNEL float
sweep_lanes(const SumBuilder *builder)
{
	float changes[LANES] = {0};
	float greatest = 0;

	for (size_t member = 0; member < builder->local.members; member++)
	{
		Lanes *own = &builder->lanes.items[member];
		Lanes inflow = gather(builder, member);

#pragma GCC unroll 4
		for (int lane = 0; lane < LANES; lane++)
		{
			float change = fabsf(inflow.cells[lane] - own->cells[lane]);

			changes[lane] = change > changes[lane] ? change : changes[lane];
		}
		*own = inflow;
	}
	for (int lane = 0; lane < LANES; lane++)
		greatest = changes[lane] > greatest ? changes[lane] : greatest;
	return greatest;
}

/* These sweeps are nearly all of a build, and fused multiply-adds shorten them. */
static TARGET_AVX2 float
sweep_lanes_avx2(const SumBuilder *builder)
{
	return sweep_lanes(builder);
}

/* Copies the solved rows into the table, with their exits' cells. False if a cell is not finite. */
static bool
store_lanes(const SumBuilder *builder, const SumTable *table)
{
	uint32_t used = lanes_in_use(builder, table);
	bool finite = true;

	for (size_t column = 0; column < table->members + table->exits; column++)
	{
		Lanes lanes =
			column < table->members ? builder->lanes.items[column] : gather(builder, column);

		for (uint32_t lane = 0; lane < used; lane++)
		{
			sum_table_row(table, builder->first_entry + lane)[column] = lanes.cells[lane];
			finite &= isfinite(lanes.cells[lane]) != 0;
		}
	}
	return finite;
}

static void
begin(View *view, uint32_t community, int thread, uint64_t *work)
{
	const Sum *sum = view->state;
	SumShortcuts *shortcuts = sum->shortcuts;
	const Layers *layers = shortcuts->tables.layers;
	Memory *memory = shortcuts->tables.memory;
	SumBuilder *builder = &shortcuts->builders[thread];
	SumTable *table = sum_table(shortcuts, community);

	builder->community = community;
	builder->first_entry = 0;
	layers_local_graph(layers, community, flow_reverse(shortcuts->flow), &builder->local, memory);

	size_t edges = builder->local.starts.items[table->members + table->exits];

	VECTOR_RESERVE(memory, builder->coefficients, edges);
	VECTOR_RESERVE(memory, builder->lanes, table->members + table->entries);
	for (uint32_t tail = 0; tail < tail_ports(sum, table); tail++)
		table->references[tail] = table->scales[tail] = 0;
	evaluate_edges(builder, sum, true);
	evaluate_edges(builder, sum, false);
	for (uint32_t member = 0; member < table->members; member++)
		eliminate_self_loops(builder, member,
							 sum->gains[layers->communities[community].members[member]] == 0);
	load_lanes(builder, table);
	*work += 4 * edges;
}

static BuildStatus
advance(View *view, int thread, uint64_t *work)
{
	SumShortcuts *shortcuts = ((const Sum *) view->state)->shortcuts;
	SumBuilder *builder = &shortcuts->builders[thread];
	const SumTable *table = sum_table(shortcuts, builder->community);
	float change = cpu_has_avx2() ? sweep_lanes_avx2(builder) : sweep_lanes(builder);

	*work += builder->local.starts.items[table->members] + table->members;
	if (change >= GREATEST_CHANGE)
		return BUILD_FAILED;
	if (change > CELL_PRECISION * (float) ++builder->sweeps && builder->sweeps < MAX_TABLE_SWEEPS)
		return BUILD_UNFINISHED;
	if (!store_lanes(builder, table))
		return BUILD_FAILED;
	builder->first_entry += LANES;
	if (builder->first_entry >= table->entries)
		return BUILD_DONE;
	load_lanes(builder, table);
	return BUILD_UNFINISHED;
}

SumShortcuts *
sum_follow_layers(Sum *sum, const Layers *layers)
{
	static const TableMethods methods = {
		.set_bytes = sizeof(SumShortcuts),
		.table_bytes = sizeof(SumTable),
		.step_work = 400000,
		.is_touched = is_touched,
		.allocate = allocate,
		.begin = begin,
		.advance = advance,
	};

	sum->shortcuts = tables_follow(sum->shortcuts, layers);
	if (sum->shortcuts == NULL && layers != NULL)
	{
		sum->shortcuts = tables_create(sum->view, &methods, layers);
		sum->shortcuts->flow = sum->downstream == &sum->graph->out ? FLOW_OUT : FLOW_IN;
		sum->shortcuts->batch_start = layers->clock;
	}
	return sum->shortcuts;
}
