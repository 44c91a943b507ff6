/*
 * A list of small integers in which any two are compared in constant time, by their positions.
 * An insertion takes amortized O(log n), and may change other items' positions but not their order.
 */
#ifndef INCGRAPH_CYCLES_ORDER_H
#define INCGRAPH_CYCLES_ORDER_H

#include "engine/view/view.h"

/* The list is a ring through this item, which stands before the first and after the last. */
#define ORDER_HEAD 0

typedef struct OrderItem
{
	int64_t position; /* exact as a double */
	uint32_t previous;
	uint32_t next;
} OrderItem;

/* Empties the list. `items` is an array by item, which the caller owns. */
static inline void
order_clear(OrderItem *items)
{
	items[ORDER_HEAD] = (OrderItem){0, ORDER_HEAD, ORDER_HEAD};
}

/* Puts a run of items that are not in the list right after one that is, or after the head. */
extern void order_insert(View *view, OrderItem *items, uint32_t after, const uint32_t *run,
						 size_t count);

static inline void
order_remove(OrderItem *items, uint32_t item)
{
	items[items[item].previous].next = items[item].next;
	items[items[item].next].previous = items[item].previous;
}

#endif
