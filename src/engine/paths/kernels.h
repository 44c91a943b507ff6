/*
 * The selective solver's inner loops, written once over a program and inlined into each algorithm
 * by SELECTIVE_KERNELS. Where the program is a constant, the compiler inlines its callbacks too,
 * and what is left is the loop that one would write for that algorithm alone.
 */
#ifndef INCGRAPH_PATHS_KERNELS_H
#define INCGRAPH_PATHS_KERNELS_H

#include "engine/paths/shortcuts.h"

/*
 * Settling waits for memory more than for anything else. It takes offers in groups, and fetches the
 * edges, and then the neighbours' values, of vertices some places ahead.
 */
#define SETTLE_GROUP 256

#define FOLD_AHEAD 64 /* cells */

/* What a member's turn in the heap costs, in edges. */
#define ROW_VERTEX_WORK 4

/* What a value becomes across an edge. */
KERNEL double
kernel_cross(const IncgraphProgram *program, const Selective *solver, double value, Vertex tail,
			 double weight)
{
	double total = program->uses_out_total ? solver->totals[tail] : 0;
	double edge = program->edge_value(weight, total, solver->view->options.values);

	return selective_extend(program, value, selective_orient(program, edge));
}

/* Whether `extended`, made from `value`, beats `held`. A NaN gets this far, and is refused. */
KERNEL bool
kernel_improves(const Selective *solver, double value, double extended, double held)
{
	if (__builtin_expect(extended >= held, true))
		return false;
	if (!(extended >= value))
		selective_refuse(solver, value, extended);
	return true;
}

KERNEL double
kernel_load(const double *place, bool shared)
{
	double value;

	if (!shared)
		return *place;
	__atomic_load(place, &value, __ATOMIC_RELAXED);
	return value;
}

/* Lowers a value that was seen to be `held`; false if another thread lowered it as far first. */
KERNEL bool
kernel_lower(double *place, double held, double value, bool shared)
{
	if (!shared)
	{
		*place = value;
		return true;
	}
	while (
		!__atomic_compare_exchange(place, &held, &value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
		if (held <= value)
			return false;
	return true;
}

/*
 * Links the vertices whose offers still stand to their parents, and makes offers to their
 * neighbours. Threads race for values only: the parent travels in the offer, and a vertex has one
 * offer that stands, so one thread writes its link.
 */
KERNEL void
kernel_settle(const IncgraphProgram *program, Selective *solver, int thread, const Offer *offers,
			  size_t count, bool shared)
{
	const Adjacency forward = *solver->forward;
	LadderLane *lane = solver->ladder.lanes[thread];
	Tally *tally = &solver->tallies[thread];
	double *values = solver->values;
	TreeLink *links = solver->links;
	double horizon = solver->horizon;
	uint64_t activations = 0;
	uint64_t redone = 0;

	for (size_t first = 0; first < count; first += SETTLE_GROUP)
	{
		size_t end = count - first < SETTLE_GROUP ? count : first + SETTLE_GROUP;
		Offer standing[SETTLE_GROUP];
		size_t standing_count = 0;

		for (size_t i = first; i < end; i++)
		{
			__builtin_prefetch(&forward.spans[offers[i].vertex]);
			standing[standing_count] = offers[i];
			standing_count += kernel_load(&values[offers[i].vertex], shared) == offers[i].value;
		}
		for (size_t i = 0; i < standing_count && i < ARCS_AHEAD; i++)
			prefetch_arcs(adjacency_arcs(&forward, standing[i].vertex));
		for (size_t i = 0; i < standing_count; i++)
		{
			Vertex tail = standing[i].vertex;
			double value = standing[i].value;
			Arcs arcs = adjacency_arcs(&forward, tail);
			TreeLink link = offer_link(links, standing[i]);

			if (i + ARCS_AHEAD < standing_count)
			{
				prefetch_arcs(adjacency_arcs(&forward, standing[i + ARCS_AHEAD].vertex));
				__builtin_prefetch(&links[standing[i + ARCS_AHEAD].vertex], 1);
			}
			if (i + ENDS_AHEAD < standing_count)
				prefetch_ends(values, sizeof *values,
							  adjacency_arcs(&forward, standing[i + ENDS_AHEAD].vertex));
			links[tail].parent = link.parent;
			__atomic_store_n(&links[tail].level, link.level, __ATOMIC_RELAXED);
			selective_touch(solver, tally, tail);
			activations += arcs.degree;
			for (uint32_t j = 0; j < arcs.degree; j++)
			{
				Vertex head = arcs.ends[j];
				double held = kernel_load(&values[head], shared);
				double extended = kernel_cross(program, solver, value, tail, arcs.weights[j]);

				if (!kernel_improves(solver, value, extended, held) ||
					!kernel_lower(&values[head], held, extended, shared))
					continue;
				redone += held <= horizon;
				ladder_push(&solver->ladder, lane,
							(Offer){extended, head, offer_via(tail, value, extended)});
			}
		}
		tally->settled += standing_count;
	}
	tally->activations += activations;
	tally->redone += redone;
}

/* Offers the value of a reached vertex along some of its edges. */
KERNEL void
kernel_spread(const IncgraphProgram *program, Selective *solver, Vertex tail, Arcs arcs, Skip skip)
{
	const double *values = solver->values;
	double value = values[tail];

	solver->tallies[0].activations += arcs.degree;
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex head = arcs.ends[i];
		double extended = kernel_cross(program, solver, value, tail, arcs.weights[i]);

		if (!kernel_improves(solver, value, extended, values[head]) ||
			(skip != NULL && skip(solver, head)))
			continue;

		Offer offer = {extended, head, offer_via(tail, value, extended)};

		solver->tallies[0].redone += values[head] <= solver->horizon;
		selective_accept(solver, offer, offer_link(solver->links, offer));
	}
}

/* The place of a neighbour that gives a vertex its value and is not below it, or the degree. */
KERNEL uint32_t
kernel_adopt(const IncgraphProgram *program, const Selective *solver, Vertex head, Arcs arcs,
			 Skip skip)
{
	double held = solver->values[head];

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex tail = arcs.ends[i];
		double value = solver->values[tail];

		if (kernel_cross(program, solver, value, tail, arcs.weights[i]) <= held &&
			label_less(value, solver->links[tail].level, held, solver->links[head].level) &&
			(skip == NULL || !skip(solver, tail)))
			return i;
	}
	return arcs.degree;
}

/* The best of an offer and of what reached neighbours give its vertex. Any thread may call. */
KERNEL Offer
kernel_pull(const IncgraphProgram *program, const Selective *solver, Offer best, Arcs arcs,
			Skip skip)
{
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex tail = arcs.ends[i];
		double value = solver->values[tail];

		if (value == INFINITY)
			continue;

		double extended = kernel_cross(program, solver, value, tail, arcs.weights[i]);

		if (kernel_improves(solver, value, extended, best.value) &&
			(skip == NULL || !skip(solver, tail)))
			best = (Offer){extended, best.vertex, offer_via(tail, value, extended)};
	}
	return best;
}

/* Settles a draft's row from its entry, and from the members that are in its heap. */
KERNEL void
kernel_search_row(const IncgraphProgram *program, const Selective *solver, Draft *draft,
				  uint32_t tail, double value)
{
	const LocalGraph local = draft->local;
	double *values = draft->values.items;

	for (;;)
	{
		uint32_t end = local.starts.items[tail + 1];

		draft->activations += end - local.starts.items[tail] + ROW_VERTEX_WORK;
		for (uint32_t i = local.starts.items[tail]; i < end; i++)
		{
			Hop head = local.ends.items[i];
			double extended = selective_extend(program, value, local.weights.items[i]);

			if (extended >= values[head])
				continue;

			/* The view fails for such an edge only if a wave reaches it. */
			if (!(extended >= value))
			{
				draft->broken = true;
				return;
			}
			values[head] = extended;
			draft->hops.items[head] = tail;
			if (head < local.members)
				heap_push(solver->shortcuts->tables.memory, &draft->heap,
						  (HeapEntry){extended, head, 0});
		}
		do
		{
			if (draft->heap.count == 0)
				return;

			HeapEntry next = heap_pop(&draft->heap);

			tail = next.item;
			value = next.priority;
		} while (value != values[tail]);
	}
}

/*
 * Offers an entry's value along its shortcuts; true if an exit took it. The exit's level is one
 * more than the members on the way will get.
 */
KERNEL bool
kernel_take_shortcuts(const IncgraphProgram *program, Selective *solver, Vertex entry,
					  const Shortcut *shortcuts, size_t count, const Vertex *members)
{
	const double *values = solver->values;
	double value = values[entry];
	bool taken = false;

	solver->tallies[0].activations += count;
	for (size_t i = 0; i < count; i++)
	{
		Vertex exit = shortcuts[i].exit;
		double extended = selective_extend(program, value, shortcuts[i].value);

		if (!kernel_improves(solver, value, extended, values[exit]))
			continue;

		TreeLink link = {members[shortcuts[i].hop],
						 extended == value ? solver->links[entry].level + 2 : 1};

		solver->tallies[0].redone += values[exit] <= solver->horizon;
		selective_accept(solver, (Offer){extended, exit, NO_VERTEX}, link);
		taken = true;
	}
	return taken;
}

/*
 * Blocks of a fixed size and no branches, which the compiler turns into vector code. A block goes
 * through all rows before the next one does, so that the rows come from memory side by side.
 */
KERNEL void
kernel_fold_cells(const IncgraphProgram *program, Fold fold, bool wide)
{
	size_t members = fold.table->members;
	size_t width = wide ? sizeof(double) : sizeof(float);

	for (size_t first = 0; first < members; first += FOLD_BLOCK)
	{
		const char *block = (const char *) fold.table->cells + first * width;
		double best[FOLD_BLOCK];
		double winners[FOLD_BLOCK];

		for (size_t i = 0; i < FOLD_BLOCK; i++)
		{
			best[i] = fold.initial;
			winners[i] = NO_WINNER;
		}
		for (int row = 0; row < fold.row_count; row++)
		{
			const void *cells = block + fold.rows[row].vertex * members * width;
			double value = fold.rows[row].value;
			double number = row;

			prefetch_bytes((const char *) cells + FOLD_AHEAD * width, FOLD_BLOCK * width);
#pragma omp simd
			for (size_t i = 0; i < FOLD_BLOCK; i++)
			{
				double cell = wide ? ((const double *) cells)[i] : ((const float *) cells)[i];
				double extended = selective_extend(program, value, cell);
				double held = best[i];
				double winner = winners[i];
				bool wins = (extended < held) & (cell != INFINITY);

				best[i] = wins ? extended : held;
				winners[i] = wins ? number : winner;
			}
		}
		memcpy(fold.best + first, best, sizeof best);
		memcpy(fold.winners + first, winners, sizeof winners);

		/* Neighbours mostly have the same winner, whose hops are wanted next. */
		for (size_t i = 0; i < FOLD_BLOCK && fold.row_count > 0; i += FOLD_BLOCK / 3)
			__builtin_prefetch(fold.table->hops + first + i +
							   fold.rows[winners[i] > 0 ? (int) winners[i] : 0].vertex * members);
	}
}

KERNEL void
kernel_fold(const IncgraphProgram *program, const Fold *fold)
{
	if (fold->table->wide)
		kernel_fold_cells(program, *fold, true);
	else
		kernel_fold_cells(program, *fold, false);
}

#ifdef FOLD_BY_PROCESSOR
#define FOLD_TARGET(name) __attribute__((target(name)))
#else
#define FOLD_TARGET(name)
#endif

#define FOLD_KERNEL(PROGRAM, name, attributes)                                                     \
	static attributes void name(const Selective *solver, const Fold *fold)                         \
	{                                                                                              \
		(void) solver;                                                                             \
		kernel_fold(PROGRAM, fold);                                                                \
	}

/*
 * Defines `kernels`, and `compute` for the Algorithm. PROGRAM is a pointer to a constant, or
 * `solver->program`; SEARCH is SelectiveKernels.search.
 */
#define SELECTIVE_KERNELS(PROGRAM, SEARCH)                                                         \
	static void settle(Selective *solver, int thread, const Offer *offers, size_t count)           \
	{                                                                                              \
		kernel_settle(PROGRAM, solver, thread, offers, count, false);                              \
	}                                                                                              \
	static void settle_shared(Selective *solver, int thread, const Offer *offers, size_t count)    \
	{                                                                                              \
		kernel_settle(PROGRAM, solver, thread, offers, count, true);                               \
	}                                                                                              \
	static void spread(Selective *solver, Vertex tail, Arcs arcs, Skip skip)                       \
	{                                                                                              \
		kernel_spread(PROGRAM, solver, tail, arcs, skip);                                          \
	}                                                                                              \
	static uint32_t adopt(const Selective *solver, Vertex head, Arcs arcs, Skip skip)              \
	{                                                                                              \
		return kernel_adopt(PROGRAM, solver, head, arcs, skip);                                    \
	}                                                                                              \
	static Offer pull(const Selective *solver, Offer offer, Arcs arcs, Skip skip)                  \
	{                                                                                              \
		return kernel_pull(PROGRAM, solver, offer, arcs, skip);                                    \
	}                                                                                              \
	static double cross(const Selective *solver, double value, Vertex tail, double weight)         \
	{                                                                                              \
		return kernel_cross(PROGRAM, solver, value, tail, weight);                                 \
	}                                                                                              \
	static void search_row(const Selective *solver, Draft *draft, uint32_t entry, double unit)     \
	{                                                                                              \
		kernel_search_row(PROGRAM, solver, draft, entry, unit);                                    \
	}                                                                                              \
	static bool take_shortcuts(Selective *solver, Vertex entry, const Shortcut *shortcuts,         \
							   size_t count, const Vertex *members)                                \
	{                                                                                              \
		return kernel_take_shortcuts(PROGRAM, solver, entry, shortcuts, count, members);           \
	}                                                                                              \
	FOLD_KERNEL(PROGRAM, fold_plain, )                                                             \
	FOLD_KERNEL(PROGRAM, fold_avx2, FOLD_TARGET("avx2"))                                           \
	FOLD_KERNEL(PROGRAM, fold_avx512, FOLD_TARGET("avx512f"))                                      \
	static const SelectiveKernels kernels = {                                                      \
		settle,     settle_shared,  spread,                                                        \
		adopt,      pull,           cross,                                                         \
		search_row, take_shortcuts, {fold_plain, fold_avx2, fold_avx512},                          \
		SEARCH,                                                                                    \
	};                                                                                             \
	static void compute(View *view)                                                                \
	{                                                                                              \
		selective_compute(view, &kernels);                                                         \
	}

#endif
