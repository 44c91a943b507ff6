/*
 * Order maintenance, after Bender, Cole, Demaine, Farach-Colton and Zito, "Two simplified
 * algorithms for maintaining order in a list" (2002). New items share the gap into which they go.
 * If that is too narrow, the smallest aligned range of positions around it that is sparse enough
 * has its items spread evenly.
 */
#include "engine/cycles/order.h"

/* Positions serve as priorities in heaps, so they have to fit the mantissa of a double. */
#define POSITION_BITS 52

/* A range twice as wide may hold so many times the items. The widest then holds MAX_VERTICES. */
#define GROWTH 1.5

/* Consecutive items, and the positions that they are to lie strictly between. */
typedef struct Stretch
{
	uint32_t first;
	uint32_t last;
	int64_t count;
	int64_t low;
	int64_t high;
} Stretch;

static void
widen(View *view, const OrderItem *items, Stretch *stretch)
{
	double allowed = 1;

	for (int bits = 1; bits <= POSITION_BITS && (double) stretch->count >= allowed; bits++)
	{
		allowed *= GROWTH;
		stretch->low = stretch->low >> bits << bits;
		stretch->high = stretch->low + ((int64_t) 1 << bits);
		for (uint32_t item = items[stretch->first].previous;
			 item != ORDER_HEAD && items[item].position >= stretch->low;
			 item = items[item].previous)
		{
			stretch->first = item;
			host_poll_at(view->host, stretch->count++);
		}
		for (uint32_t item = items[stretch->last].next;
			 item != ORDER_HEAD && items[item].position < stretch->high; item = items[item].next)
		{
			stretch->last = item;
			host_poll_at(view->host, stretch->count++);
		}
	}
}

void
order_insert(View *view, OrderItem *items, uint32_t after, const uint32_t *run, size_t count)
{
	if (count == 0)
		return;

	uint32_t before = items[after].next;
	Stretch stretch = {run[0], run[count - 1], (int64_t) count, items[after].position,
					   before == ORDER_HEAD ? (int64_t) 1 << POSITION_BITS
											: items[before].position};

	for (size_t i = 0; i < count; i++)
	{
		items[run[i]].previous = i > 0 ? run[i - 1] : after;
		items[run[i]].next = i + 1 < count ? run[i + 1] : before;
		host_poll_at(view->host, i);
	}
	items[after].next = stretch.first;
	items[before].previous = stretch.last;
	if (stretch.high - stretch.low <= stretch.count)
		widen(view, items, &stretch);

	int64_t step = (stretch.high - stretch.low) / (stretch.count + 1);
	uint32_t item = stretch.first;

	for (int64_t i = 1; i <= stretch.count; i++, item = items[item].next)
	{
		items[item].position = stretch.low + i * step;
		(void) view_spend(view, 1);
	}
}
