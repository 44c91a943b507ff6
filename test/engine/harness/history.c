#include "harness/history.h"

#include <math.h>

#define CLUSTER_KEYS 32

static double
draw_weight(History *history)
{
	static const double extremes[] = {0, 1e-308, 1e-300, 1e-17, 1, 3, 1e17, 1e300, 1e308};
	Random *random = &history->random;

	switch (history->plan.weights)
	{
		case WEIGHTS_TIED:
			return random_below(random, 5);
		case WEIGHTS_POSITIVE:
			return 1 + random_below(random, 100);
		case WEIGHTS_REAL:
			return 0.01 + 9.99 * random_real(random);
		case WEIGHTS_EXTREME:
			return extremes[random_below(random, sizeof extremes / sizeof *extremes)];
		default:
			return 1;
	}
}

/* From 0. */
static uint32_t
draw_end(History *history)
{
	double place = random_real(&history->random);

	if (history->plan.shape == SHAPE_POWER_LAW)
		place = place * place * place;
	return (uint32_t) (place * history->plan.vertices);
}

static uint32_t
draw_neighbor(History *history, uint32_t end)
{
	Random *random = &history->random;
	uint32_t vertices = history->plan.vertices > 0 ? history->plan.vertices : 1;

	if (history->plan.shape == SHAPE_CLUSTERED && !random_chance(random, 0.05))
		return (end - end % CLUSTER_KEYS + random_below(random, CLUSTER_KEYS)) % vertices;
	if (history->plan.shape == SHAPE_GRID)
	{
		uint32_t step = random_chance(random, 0.5) ? 1 : (uint32_t) sqrt(vertices);

		return (random_chance(random, 0.5) ? end + step : end + vertices - step) % vertices;
	}
	return draw_end(history);
}

TableRow
history_row(History *history)
{
	uint32_t source = draw_end(history);
	TableRow row = {.source = source + 1, .reverse_weight = NO_EDGE};

	row.target = draw_neighbor(history, source) + 1;
	row.weight = draw_weight(history);
	if (random_chance(&history->random, 0.1))
		row.reverse_weight = draw_weight(history);
	return row;
}

static size_t
draw_row(History *history)
{
	return random_below(&history->random, history->table->count);
}

/* Mostly a plain row. */
static void
insert(History *history)
{
	Table *table = history->table;
	TableRow row = history_row(history);

	switch (random_below(&history->random, 60))
	{
		case 0:
			row.target = row.source;
			break;
		case 1:
			row.target = NULL_KEY;
			break;
		case 2:
			row = (TableRow){NULL_KEY, ++history->last_key, row.weight, NO_EDGE};
			break;
		case 3:
			row.target = ++history->last_key;
			break;
		case 4:
			row.source = -++history->last_key;
			break;
		case 5:
			row.weight = NO_EDGE;
			break;
		case 6:
		case 7:
			if (table->count > 0)
				row = table->rows[draw_row(history)];
			break;
		default:
			break;
	}
	table_insert_row(table, row);
}

static void
update(History *history)
{
	size_t place = draw_row(history);
	TableRow row = history->table->rows[place];
	uint32_t kind = random_below(&history->random, 8);

	if (kind < 5)
		row.weight = draw_weight(history);
	else if (kind == 5 && row.source > 0 && row.source <= history->plan.vertices)
		row.target = draw_neighbor(history, (uint32_t) row.source - 1) + 1;
	else if (kind == 6)
		row = (TableRow){row.target, row.source, row.weight, row.reverse_weight};
	table_delete(history->table, place);
	table_insert_row(history->table, row);
}

History
history_begin(Table *table, Plan plan)
{
	uint64_t salt = hash_mix(plan.salt) + plan.shape + 8 * (plan.weights + 8ULL * plan.rows);
	History history = {plan, table, random_create(salt), plan.vertices + 1};

	for (uint32_t i = 0; i < plan.rows; i++)
		insert(&history);
	return history;
}

void
history_change(History *history, uint32_t changes)
{
	Random *random = &history->random;

	for (uint32_t i = 0; i < changes; i++)
	{
		size_t rows = history->table->count;

		/* Few vertices go in a large batch, or it would scan the table over and over. */
		if (rows > 0 && random_chance(random, 1.0 / (30 + changes / 2.0)))
			table_delete_vertex(history->table, history->table->rows[draw_row(history)].source);
		else if (rows > 0 && random_chance(random, 0.25))
			update(history);
		else if (rows > 0 && random_chance(random, rows > history->plan.rows ? 0.55 : 0.35))
			table_delete(history->table, draw_row(history));
		else
			insert(history);
	}
}
