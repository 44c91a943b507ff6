/*
 * Makes one community's shortcuts for a sum: it puts a unit step at each entry and iterates over
 * the members until nothing moves (Layph, section IV). The work can be put down and taken up again.
 */
#include <string.h>

#include "engine/sums/shortcuts.h"

/*
 * Sweeps end once no cell moves by more than this times their number, since rounding builds up in
 * a slow iteration. What a table misses is left for the next round of a run.
 */
#define CELL_PRECISION 5e-8F
#define MAX_TABLE_SWEEPS 2000

/* So that sums of cells stay far from what a float can hold. */
#define GREATEST_CHANGE 1e6F

static SumTable *
table_of(const Workshop *shop, const Sum *sum)
{
	return &sum->shortcuts->tables.items[shop->community];
}

/*
 * Values every edge. The first pass finds each tail port's probe, its edge of the greatest worth,
 * and the second states the port's edges relative to that.
 */
static void
value_edges(Workshop *shop, const Sum *sum, bool probing)
{
	const Community *community = &sum->shortcuts->layers->communities[shop->community];
	const Vertex *entries = community->entries[sum->shortcuts->flow];
	const Vertex *exits = community->entries[flow_reverse(sum->shortcuts->flow)];
	const LocalGraph *local = &shop->local;
	SumTable *table = table_of(shop, sum);
	uint32_t members = table->members;

	for (uint32_t row = 0; row < members + table->exits; row++)
		for (uint32_t i = local->starts.items[row]; i < local->starts.items[row + 1]; i++)
		{
			uint32_t end = local->ends.items[i];
			uint32_t tail = sum->program->backward ? row : end;

			if (probing && tail < members)
				continue;

			Vertex sender = end < members ? community->members[end] : entries[end - members];
			Vertex receiver = row < members ? community->members[row] : exits[row - members];
			double worth = sum_arc_worth(sum, sender, receiver, local->weights.items[i]);

			if (tail < members)
				shop->worths.items[i] = (float) worth;
			else if (!probing)
				shop->worths.items[i] =
					worth == 0 ? 0 : (float) (worth / table->scales[tail - members]);
			else if (fabs(worth) > fabs(table->scales[tail - members]))
			{
				table->scales[tail - members] = worth;
				table->probes[tail - members] = local->weights.items[i];
			}
		}
}

static uint32_t
lanes_in_use(const Workshop *shop, const SumTable *table)
{
	uint32_t left = table->entries - shop->first_entry;

	return left < LANES ? left : LANES;
}

static void
load_lanes(Workshop *shop, const SumTable *table)
{
	float *lanes = shop->lanes.items;

	memset(lanes, 0, (size_t) (table->members + table->entries) * LANES * sizeof(float));
	for (uint32_t lane = 0; lane < lanes_in_use(shop, table); lane++)
	{
		const float *row = shortcuts_row(table, shop->first_entry + lane);

		lanes[(table->members + shop->first_entry + lane) * LANES + lane] = 1;
		for (uint32_t member = 0; member < table->members && shop->warm; member++)
			lanes[member * LANES + lane] = shop->gains.items[member] != 0 ? row[member] : 0;
	}
	shop->sweeps = 0;
}

/* False if an exit's cell does not fit in a float. */
static bool
store_lanes(Workshop *shop, SumTable *table)
{
	const LocalGraph *local = &shop->local;
	const float *lanes = shop->lanes.items;
	size_t width = table->members + table->exits;
	float *cells = table->cells + shop->first_entry * width;
	uint32_t used = lanes_in_use(shop, table);
	bool finite = true;

	for (uint32_t lane = 0; lane < used; lane++)
		for (uint32_t member = 0; member < table->members; member++)
			cells[lane * width + member] = lanes[member * LANES + lane];
	for (uint32_t exit = table->members; exit < width; exit++)
	{
		float inflow[LANES] = {0};

		for (uint32_t i = local->starts.items[exit]; i < local->starts.items[exit + 1]; i++)
			for (int lane = 0; lane < LANES; lane++)
				inflow[lane] += shop->worths.items[i] * lanes[local->ends.items[i] * LANES + lane];
		for (uint32_t lane = 0; lane < used; lane++)
		{
			cells[lane * width + exit] = inflow[lane];
			finite &= isfinite(inflow[lane]) != 0;
		}
	}
	return finite;
}

void
workshop_begin(Workshop *shop, const Sum *sum, uint32_t community)
{
	const Shortcuts *shortcuts = sum->shortcuts;
	const Community *source = &shortcuts->layers->communities[community];
	Memory *memory = shortcuts->memory;
	SumTable *table = &shortcuts->tables.items[community];
	uint32_t tails = sum->program->backward ? table->exits : table->entries;

	shop->community = community;
	shop->stamp = source->stamp;
	shop->warm = table->stamp != 0 && table->shape == source->shape;
	shop->first_entry = 0;
	table->stamp = 0;

	layers_local_graph(shortcuts->layers, community, flow_reverse(shortcuts->flow), &shop->local,
					   memory);

	size_t edges = shop->local.starts.items[table->members + table->exits];

	VECTOR_RESERVE(memory, shop->worths, edges);
	VECTOR_RESERVE(memory, shop->gains, table->members);
	VECTOR_RESERVE(memory, shop->lanes, (size_t) (table->members + table->entries) * LANES);
	for (uint32_t member = 0; member < table->members; member++)
		shop->gains.items[member] = sum->gains[source->members[member]];
	for (uint32_t tail = 0; tail < tails; tail++)
		table->probes[tail] = table->scales[tail] = 0;
	value_edges(shop, sum, true);
	value_edges(shop, sum, false);
	load_lanes(shop, table);
	shop->activations += 4 * edges;
}

bool
workshop_continue(Workshop *shop, const Sum *sum, uint64_t activations)
{
	SumTable *table = table_of(shop, sum);
	uint64_t until = shop->activations + activations;

	while (shop->activations < until)
	{
		float change = vectors_sweep(shop);
		bool useless = !(change < GREATEST_CHANGE);

		shop->activations += shop->local.starts.items[table->members] + table->members;
		if (!useless && change > CELL_PRECISION * (float) ++shop->sweeps &&
			shop->sweeps < MAX_TABLE_SWEEPS)
			continue;
		useless = useless || !store_lanes(shop, table);
		shop->first_entry += LANES;
		if (useless || shop->first_entry >= table->entries)
		{
			table->stamp = useless ? 0 : shop->stamp;
			table->shape = sum->shortcuts->layers->communities[shop->community].shape;
			shop->stamp = 0;
			return true;
		}
		load_lanes(shop, table);
	}
	return false;
}
