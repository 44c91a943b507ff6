/*
 * The paths solver's inner loops, written once over a program and inlined into each algorithm by
 * PATH_KERNELS. Where the program is a constant, the compiler inlines its callbacks too, and what
 * is left is the loop that one would write for that algorithm alone.
 */
#ifndef INCGRAPH_PATHS_KERNELS_H
#define INCGRAPH_PATHS_KERNELS_H

#include "engine/paths/shortcuts.h"

/* Settling mostly waits for memory, so it takes offers in groups and prefetches within each. */
#define SETTLE_GROUP 256

#define FOLD_AHEAD 64 /* cells */

/* What passing through the heap costs a member, in edges. */
#define ROW_VERTEX_WORK 4

/* What a value becomes across an edge. */
KERNEL double
kernel_cross(const IncgraphProgram *program, const PathSolver *solver, double value, Vertex tail,
			 double weight)
{
	double total = program->uses_out_total ? solver->totals[tail] : 0;
	double edge = program->edge_value(weight, total, solver->view->options.values);

	return paths_extend(program, value, paths_orient(program, edge));
}

/* Whether `extended`, made from `value`, beats `held`. A NaN gets this far, and is refused. */
KERNEL bool
kernel_improves(const PathSolver *solver, double value, double extended, double held)
{
	if (__builtin_expect(extended >= held, true))
		return false;
	if (!(extended >= value))
		paths_refuse(solver, value, extended);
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
 * Settles offers: links each vertex to its parent, and relaxes its edges. An offer is stale, and
 * skipped, if its vertex has since got a better value. With `shared`, threads race for values only.
 * The parent travels in the offer and only one offer for a vertex is not stale, so only one thread
 * writes its link.
 */
KERNEL void
kernel_settle(const IncgraphProgram *program, PathSolver *solver, int thread, const Offer *offers,
			  size_t count, bool shared)
{
	const Adjacency forward = *solver->forward;
	RadixLane *lane = solver->queue.lanes[thread];
	PathThread *own = &solver->threads[thread];
	double *values = solver->values;
	TreeLink *links = solver->links;
	double round_max = solver->round_max;
	uint64_t activations = 0;
	uint64_t resettled = 0;

	for (size_t first = 0; first < count; first += SETTLE_GROUP)
	{
		size_t end = count - first < SETTLE_GROUP ? count : first + SETTLE_GROUP;
		Offer current[SETTLE_GROUP];
		size_t current_count = 0;

		for (size_t i = first; i < end; i++)
		{
			__builtin_prefetch(&forward.spans[offers[i].vertex]);
			current[current_count] = offers[i];
			current_count += kernel_load(&values[offers[i].vertex], shared) == offers[i].value;
		}
		for (size_t i = 0; i < current_count && i < ARCS_AHEAD; i++)
			prefetch_arcs(adjacency_arcs(&forward, current[i].vertex));
		for (size_t i = 0; i < current_count; i++)
		{
			Vertex tail = current[i].vertex;
			double value = current[i].value;
			Arcs arcs = adjacency_arcs(&forward, tail);
			TreeLink link = offer_link(links, current[i]);

			if (i + ARCS_AHEAD < current_count)
			{
				prefetch_arcs(adjacency_arcs(&forward, current[i + ARCS_AHEAD].vertex));
				__builtin_prefetch(&links[current[i + ARCS_AHEAD].vertex], 1);
			}
			if (i + ENDS_AHEAD < current_count)
				prefetch_ends(values, sizeof *values,
							  adjacency_arcs(&forward, current[i + ENDS_AHEAD].vertex));
			links[tail].parent = link.parent;
			__atomic_store_n(&links[tail].level, link.level, __ATOMIC_RELAXED);
			paths_touch(solver, own, tail);
			activations += arcs.degree;
			for (uint32_t j = 0; j < arcs.degree; j++)
			{
				Vertex head = arcs.ends[j];
				double held = kernel_load(&values[head], shared);
				double extended = kernel_cross(program, solver, value, tail, arcs.weights[j]);

				if (!kernel_improves(solver, value, extended, held) ||
					!kernel_lower(&values[head], held, extended, shared))
					continue;
				resettled += held <= round_max;
				radix_push(&solver->queue, lane,
						   (Offer){extended, head, offer_via(tail, value, extended)});
			}
		}
		own->settled += current_count;
	}
	own->activations += activations;
	own->resettled += resettled;
}

/* Offers the value of a reached vertex along some of its edges. */
KERNEL void
kernel_spread(const IncgraphProgram *program, PathSolver *solver, Vertex tail, Arcs arcs, Skip skip)
{
	const double *values = solver->values;
	double value = values[tail];

	solver->threads[0].activations += arcs.degree;
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex head = arcs.ends[i];
		double extended = kernel_cross(program, solver, value, tail, arcs.weights[i]);

		if (!kernel_improves(solver, value, extended, values[head]) ||
			(skip != NULL && skip(solver, head)))
			continue;

		Offer offer = {extended, head, offer_via(tail, value, extended)};

		solver->threads[0].resettled += values[head] <= solver->round_max;
		paths_accept(solver, offer, offer_link(solver->links, offer));
	}
}

/*
 * Finds a parent for an orphan: a neighbor that gives it its value and has a lesser label. Returns
 * its place in `arcs`, or their degree if there is none.
 */
KERNEL uint32_t
kernel_adopt(const IncgraphProgram *program, const PathSolver *solver, Vertex head, Arcs arcs,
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

/* The best of an offer and of what reached neighbors give its vertex. Any thread may call. */
KERNEL Offer
kernel_pull(const IncgraphProgram *program, const PathSolver *solver, Offer best, Arcs arcs,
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

/* Dijkstra's algorithm within a community, from a row's entry and from the members in the heap. */
KERNEL void
kernel_search_row(const IncgraphProgram *program, const PathSolver *solver,
				  PathTableBuilder *builder, uint32_t tail, double value)
{
	const LocalGraph local = builder->local;
	double *values = builder->values.items;

	for (;;)
	{
		uint32_t end = local.starts.items[tail + 1];

		builder->activations += end - local.starts.items[tail] + ROW_VERTEX_WORK;
		for (uint32_t i = local.starts.items[tail]; i < end; i++)
		{
			Hop head = local.ends.items[i];
			double extended = paths_extend(program, value, local.weights.items[i]);

			if (extended >= values[head])
				continue;

			/* This edge breaks the rules, but the view only fails if a real path reaches it. */
			if (!(extended >= value))
			{
				builder->breaks_rules = true;
				return;
			}
			values[head] = extended;
			builder->hops.items[head] = tail;
			if (head < local.members)
				heap_push(solver->shortcuts->tables.memory, &builder->heap,
						  (HeapEntry){extended, head, 0});
		}
		do
		{
			if (builder->heap.count == 0)
				return;

			HeapEntry next = heap_pop(&builder->heap);

			tail = next.item;
			value = next.priority;
		} while (value != values[tail]);
	}
}

/*
 * Offers an entry's value along its shortcuts; true if an exit took it. The exit's parent is a
 * member, which gets its label only in the last phase. The exit's level is one more than that
 * member's will be.
 */
KERNEL bool
kernel_take_shortcuts(const IncgraphProgram *program, PathSolver *solver, Vertex entry,
					  const Shortcut *shortcuts, size_t count, const Vertex *members)
{
	const double *values = solver->values;
	double value = values[entry];
	bool taken = false;

	solver->threads[0].activations += count;
	for (size_t i = 0; i < count; i++)
	{
		Vertex exit = shortcuts[i].exit;
		double extended = paths_extend(program, value, shortcuts[i].value);

		if (!kernel_improves(solver, value, extended, values[exit]))
			continue;

		TreeLink link = {members[shortcuts[i].hop],
						 extended == value ? solver->links[entry].level + 2 : 1};

		solver->threads[0].resettled += values[exit] <= solver->round_max;
		paths_accept(solver, (Offer){extended, exit, NO_VERTEX}, link);
		taken = true;
	}
	return taken;
}

/*
 * Finds the row that gives each member its best value. Blocks have a fixed size and no branches, so
 * the compiler turns them into vector code. A block goes through all rows before the next one does,
 * so that the rows stream from memory side by side.
 */
KERNEL void
kernel_fold_cells(const IncgraphProgram *program, Fold fold, bool wide_cells)
{
	size_t members = fold.table->members;
	size_t width = wide_cells ? sizeof(double) : sizeof(float);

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
				double cell = wide_cells ? ((const double *) cells)[i] : ((const float *) cells)[i];
				double extended = paths_extend(program, value, cell);
				double held = best[i];
				double winner = winners[i];
				bool wins = (extended < held) & (cell != INFINITY);

				best[i] = wins ? extended : held;
				winners[i] = wins ? number : winner;
			}
		}
		memcpy(fold.best + first, best, sizeof best);
		memcpy(fold.winners + first, winners, sizeof winners);

		/*
		 * The winners' hops are read next. Adjacent members mostly share one, so a few samples do.
		 */
		for (size_t i = 0; i < FOLD_BLOCK && fold.row_count > 0; i += FOLD_BLOCK / 3)
			__builtin_prefetch(fold.table->hops + first + i +
							   fold.rows[winners[i] > 0 ? (int) winners[i] : 0].vertex * members);
	}
}

#define FOLD_KERNEL(PROGRAM, name, attributes)                                                     \
	static attributes void name(const PathSolver *solver, const Fold *fold)                        \
	{                                                                                              \
		(void) solver;                                                                             \
		if (fold->table->wide_cells)                                                               \
			kernel_fold_cells(PROGRAM, *fold, true);                                               \
		else                                                                                       \
			kernel_fold_cells(PROGRAM, *fold, false);                                              \
	}

/*
 * Defines `kernels`, and `compute` for the Algorithm. PROGRAM is a pointer to a constant, or
 * `solver->program`; SEARCH is PathKernels.search.
 */
#define PATH_KERNELS(PROGRAM, SEARCH)                                                              \
	static void settle(PathSolver *solver, int thread, const Offer *offers, size_t count)          \
	{                                                                                              \
		kernel_settle(PROGRAM, solver, thread, offers, count, false);                              \
	}                                                                                              \
	static void settle_shared(PathSolver *solver, int thread, const Offer *offers, size_t count)   \
	{                                                                                              \
		kernel_settle(PROGRAM, solver, thread, offers, count, true);                               \
	}                                                                                              \
	static void spread(PathSolver *solver, Vertex tail, Arcs arcs, Skip skip)                      \
	{                                                                                              \
		kernel_spread(PROGRAM, solver, tail, arcs, skip);                                          \
	}                                                                                              \
	static uint32_t adopt(const PathSolver *solver, Vertex head, Arcs arcs, Skip skip)             \
	{                                                                                              \
		return kernel_adopt(PROGRAM, solver, head, arcs, skip);                                    \
	}                                                                                              \
	static Offer pull(const PathSolver *solver, Offer offer, Arcs arcs, Skip skip)                 \
	{                                                                                              \
		return kernel_pull(PROGRAM, solver, offer, arcs, skip);                                    \
	}                                                                                              \
	static double cross(const PathSolver *solver, double value, Vertex tail, double weight)        \
	{                                                                                              \
		return kernel_cross(PROGRAM, solver, value, tail, weight);                                 \
	}                                                                                              \
	static void search_row(const PathSolver *solver, PathTableBuilder *builder, uint32_t entry,    \
						   double unit)                                                            \
	{                                                                                              \
		kernel_search_row(PROGRAM, solver, builder, entry, unit);                                  \
	}                                                                                              \
	static bool take_shortcuts(PathSolver *solver, Vertex entry, const Shortcut *shortcuts,        \
							   size_t count, const Vertex *members)                                \
	{                                                                                              \
		return kernel_take_shortcuts(PROGRAM, solver, entry, shortcuts, count, members);           \
	}                                                                                              \
	FOLD_KERNEL(PROGRAM, fold_plain, )                                                             \
	FOLD_KERNEL(PROGRAM, fold_avx2, TARGET_AVX2)                                                   \
	static const PathKernels kernels = {                                                           \
		settle,     settle_shared,  spread,     adopt,     pull,   cross,                          \
		search_row, take_shortcuts, fold_plain, fold_avx2, SEARCH,                                 \
	};                                                                                             \
	static void compute(View *view)                                                                \
	{                                                                                              \
		paths_compute(view, &kernels);                                                             \
	}

#endif
