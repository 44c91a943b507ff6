#include "engine/partition/growth.h"

#include "engine/base/parallel.h"

/*
 * Parts that grow at the same time cut more where they meet. So this asks far more of each thread
 * than parallel_pays() does: so many arcs to scan, and so many parts to grow.
 */
#define ARCS_PER_THREAD 200000
#define PARTS_PER_THREAD 4

Growth *
growth_begin(Partition *partition, Placement *placement)
{
	View *view = partition->view;

	if (partition->growth == NULL)
		partition->growth = memory_zeroed(view->memory, sizeof(Growth));

	Growth *growth = partition->growth;

	MEMORY_COVER(view->memory, growth->states, view->graph->capacity, 0);
	growth->partition = partition;
	growth->placement = placement;
	growth->first.frontier.memory = view->memory;
	growth->shared = false;
	growth->next_part = 0;
	return growth;
}

static bool
is_waiting(const Growth *growth, Vertex vertex)
{
	return RELAXED_LOAD(growth->states[vertex].waiting) > 0;
}

static void
grower_start(Grower *grower, Growth *growth, size_t first_vertex)
{
	grower->growth = growth;
	grower->part = NO_PART;
	grower->frontier.memory = growth->partition->view->memory;
	grower->work = 0;
	grower->next_vertex = first_vertex;
	grower->vertices_left = growth->vertex_count;
	grower->done = false;
}

/* Every part grows at once: each vertex of the frontier goes to the part that suits it best. */
static void
grow_into_gaps(Grower *grower)
{
	Growth *growth = grower->growth;

	grower->cap = growth->placement->limit;
	while (!bucket_queue_is_empty(&grower->frontier))
	{
		Vertex vertex = bucket_queue_pop(&grower->frontier);

		if (!is_waiting(growth, vertex))
			continue;
		grower->part = growth->rules->choose(growth, vertex);
		if (grower->part != NO_PART)
		{
			grower->size = growth->placement->sizes[grower->part];
			growth->rules->expand(grower, vertex);
		}
		view_spend(growth->partition->view, grower->work + 1);
		grower->work = 0;
	}
	grower->part = NO_PART;
}

/* The next waiting vertex, or NO_VERTEX. It is returned again for as long as it waits. */
static Vertex
find_seed(Grower *grower)
{
	const Growth *growth = grower->growth;

	for (; grower->vertices_left > 0; grower->vertices_left--)
	{
		if (is_waiting(growth, growth->vertices[grower->next_vertex]))
			return growth->vertices[grower->next_vertex];
		if (++grower->next_vertex == growth->vertex_count)
			grower->next_vertex = 0;
	}
	return NO_VERTEX;
}

/* False if a draft has no part left. The goals add up to its rows, so then no row is left. */
static bool
open_part(Grower *grower)
{
	Growth *growth = grower->growth;
	Placement *placement = growth->placement;

	if (!placement->draft)
	{
		grower->part = placement_lightest(placement);
		grower->size = placement->sizes[grower->part];
		grower->goal = grower->cap = placement->soft_limit;
		return true;
	}

	uint32_t part = __atomic_fetch_add(&growth->next_part, 1, __ATOMIC_RELAXED);

	if (part >= placement->parts)
		return false;
	grower->part = (Part) part;
	grower->size = 0;
	grower->goal = placement->rows / placement->parts + (part < placement->rows % placement->parts);
	grower->cap = placement_draft_limit(placement);
	grower->taken = placement->members[part];
	return true;
}

static void
close_part(Grower *grower)
{
	Placement *placement = grower->growth->placement;

	if (placement->draft)
	{
		placement->members[grower->part] = grower->taken;
		placement->sizes[grower->part] = grower->size;
	}
	grower->part = NO_PART;
	bucket_queue_clear(&grower->frontier);
}

/* The vertex that the open part is to take, or NO_VERTEX if it is complete. */
static Vertex
next_vertex(Grower *grower)
{
	BucketQueue *frontier = &grower->frontier;
	bool wanting = grower->size < grower->goal;

	if (grower->size >= grower->cap)
		return NO_VERTEX;
	while (!bucket_queue_is_empty(frontier) &&
		   (wanting || bucket_queue_least(frontier) <= ZERO_BUCKET))
	{
		Vertex vertex = bucket_queue_pop(frontier);

		if (is_waiting(grower->growth, vertex))
			return vertex;
	}
	return wanting ? find_seed(grower) : NO_VERTEX;
}

static void
grow_from_seeds(Grower *grower)
{
	Growth *growth = grower->growth;
	uint64_t next_poll = grower->work + POLL_INTERVAL;

	while (!grower->done)
	{
		if (grower->part == NO_PART && (find_seed(grower) == NO_VERTEX || !open_part(grower)))
		{
			grower->done = true;
			break;
		}

		Vertex vertex = next_vertex(grower);

		if (vertex == NO_VERTEX)
			close_part(grower);
		else
			growth->rules->expand(grower, vertex);
		if (++grower->work >= next_poll)
		{
			next_poll = grower->work + POLL_INTERVAL;
			host_poll(growth->partition->view->host);
			if (parallel_should_pause())
				break;
		}
	}
}

static Grower *
grower_of(Growth *growth, size_t index)
{
	return index == 0 ? &growth->first : &growth->others[index - 1];
}

static void
run_growers(void *context, size_t first, size_t end, int thread)
{
	(void) thread;
	for (size_t i = first; i < end; i++)
		grow_from_seeds(grower_of(context, i));
}

static size_t
count_growers(const Growth *growth, uint64_t arcs)
{
	uint64_t count = (uint64_t) growth->partition->view->host->threads;

	if (count > arcs / ARCS_PER_THREAD)
		count = arcs / ARCS_PER_THREAD;
	if (count > growth->placement->parts / PARTS_PER_THREAD)
		count = growth->placement->parts / PARTS_PER_THREAD;
	return growth->placement->draft && count > 1 ? count : 1;
}

void
growth_run(Growth *growth, uint64_t arcs)
{
	View *view = growth->partition->view;
	size_t count = count_growers(growth, arcs);

	growth->shared = count > 1;
	growth->others = count > 1 ? memory_zeroed(view->memory, (count - 1) * sizeof(Grower)) : NULL;
	for (size_t i = 0; i < count; i++)
		grower_start(grower_of(growth, i), growth, growth->vertex_count * i / count);

	grow_into_gaps(&growth->first);
	for (size_t i = 0; i < count; i++)
		while (!grower_of(growth, i)->done)
			parallel_for(view->host, count, 1, run_growers, growth);

	for (size_t i = 0; i < count; i++)
	{
		Grower *grower = grower_of(growth, i);

		view_spend(view, grower->work);
		if (i == 0)
			VECTOR_CLEAR(view->memory, grower->frontier.entries);
		else
			VECTOR_FREE(view->memory, grower->frontier.entries);
	}
	memory_free(view->memory, growth->others);

	/* A racing thread may have overwritten a zero with an older count. */
	if (growth->shared)
		for (size_t i = 0; i < growth->vertex_count; i++)
			growth->states[growth->vertices[i]].waiting = 0;
}
