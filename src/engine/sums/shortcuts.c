/*
 * Keeps a sum's shortcut tables in step with the layers: which are stale, their memory, and when
 * they are made again.
 */
#include "engine/sums/shortcuts.h"

#include "engine/base/parallel.h"

#define IDLE_ACTIVATIONS 400000
#define POLL_ACTIVATIONS 1000000

/* Less work than this, in edges of the communities, stays on one thread. */
#define PARALLEL_EDGES 4000

static Shortcuts *
create(Sum *sum, const Layers *layers)
{
	Memory *memory = memory_create_child(sum->view->memory);
	Shortcuts *shortcuts = memory_zeroed(memory, sizeof(Shortcuts));

	shortcuts->memory = memory;
	shortcuts->epoch = layers->epoch;
	shortcuts->flow = sum->downstream == &sum->graph->out ? FLOW_OUT : FLOW_IN;
	shortcuts->shops = memory_zeroed(memory, MAX_THREADS * sizeof(Workshop));
	shortcuts->old = layers->clock;
	return shortcuts;
}

Shortcuts *
shortcuts_follow(Sum *sum, const Layers *layers)
{
	if (sum->shortcuts != NULL && (layers == NULL || layers->epoch != sum->shortcuts->epoch))
	{
		memory_destroy(sum->shortcuts->memory);
		sum->shortcuts = NULL;
	}
	if (layers == NULL)
		return NULL;
	if (sum->shortcuts == NULL)
		sum->shortcuts = create(sum, layers);

	Shortcuts *shortcuts = sum->shortcuts;
	uint32_t community;

	shortcuts->layers = layers;
	while (shortcuts->tables.count < layers->community_limit)
		VECTOR_PUSH(shortcuts->memory, shortcuts->tables, (SumTable){0});
	marks_reserve(&shortcuts->stale, shortcuts->memory, layers->community_limit);
	while (layers_next_stamped(layers, &shortcuts->cursor, &community))
		if (!shortcuts_hold(shortcuts, community))
			marks_add(&shortcuts->stale, community);
	return shortcuts;
}

/* Gives the table a block of the community's size. False if no table is to be made for now. */
static bool
provide_block(const Sum *sum, uint32_t index)
{
	Shortcuts *shortcuts = sum->shortcuts;
	const Community *community = &shortcuts->layers->communities[index];
	SumTable *table = &shortcuts->tables.items[index];

	if (community->open && community->member_count > 0)
		return false;

	SumTable sized = {.members = community->member_count,
					  .entries = community->entry_count[shortcuts->flow],
					  .exits = community->entry_count[flow_reverse(shortcuts->flow)]};
	size_t tails = sum->program->backward ? sized.exits : sized.entries;

	if (table->cells != NULL && table->members == sized.members &&
		table->entries == sized.entries && table->exits == sized.exits)
		return true;
	memory_free_shared(shortcuts->memory, table->probes, table->bytes);
	shortcuts->bytes -= table->bytes;
	*table = (SumTable){0};

	sized.bytes = 2 * tails * sizeof(double) +
				  (size_t) sized.entries * (sized.members + sized.exits) * sizeof(float);
	if (sized.members == 0 || sized.entries == 0 ||
		shortcuts->bytes + sized.bytes > shortcuts->layers->shortcut_bytes)
		return false;
	sized.probes = memory_alloc_shared(shortcuts->memory, sized.bytes);
	sized.scales = sized.probes + tails;
	sized.cells = (float *) (sized.scales + tails);
	shortcuts->bytes += sized.bytes;
	*table = sized;
	return true;
}

typedef struct Repair
{
	const Sum *sum;
	VECTOR(uint32_t) communities;
} Repair;

static void
make_tables(void *context, size_t first, size_t end, int thread)
{
	const Repair *repair = context;
	Workshop *shop = &repair->sum->shortcuts->shops[thread];

	for (size_t i = first; i < end; i++)
	{
		workshop_begin(shop, repair->sum, repair->communities.items[i]);
		while (!workshop_continue(shop, repair->sum, POLL_ACTIVATIONS))
			host_poll(repair->sum->view->host);
	}
}

static uint32_t
take_stale(Shortcuts *shortcuts, size_t place)
{
	Marks *stale = &shortcuts->stale;
	uint32_t community = stale->list.items[place];

	stale->list.items[place] = stale->list.items[--stale->list.count];
	stale->bits[community / 64] &= ~((uint64_t) 1 << (community % 64));
	return community;
}

void
shortcuts_repair(Sum *sum)
{
	Shortcuts *shortcuts = sum->shortcuts;
	const Community *communities = shortcuts->layers->communities;
	Host *host = sum->view->host;
	Repair repair = {.sum = sum};
	uint64_t edges = 0;

	if (shortcuts->shops[0].stamp != 0)
		marks_add(&shortcuts->stale, shortcuts->shops[0].community);
	shortcuts->shops[0].stamp = 0;
	for (size_t place = shortcuts->stale.list.count; place-- > 0;)
	{
		if (communities[shortcuts->stale.list.items[place]].stamp > shortcuts->old)
			continue;

		uint32_t community = take_stale(shortcuts, place);

		if (provide_block(sum, community))
		{
			VECTOR_PUSH(shortcuts->memory, repair.communities, community);
			edges += communities[community].edges;
		}
	}
	parallel_for(host, repair.communities.count,
				 edges < PARALLEL_EDGES ? repair.communities.count : 1, make_tables, &repair);
	VECTOR_FREE(shortcuts->memory, repair.communities);
	for (int thread = 0; thread < host->threads; thread++)
	{
		view_spend(sum->view, shortcuts->shops[thread].activations);
		shortcuts->shops[thread].activations = 0;
	}
	shortcuts->complete = true;
}

bool
shortcuts_repair_some(Sum *sum)
{
	Shortcuts *shortcuts = sum->shortcuts;
	Workshop *shop = &shortcuts->shops[0];

	/* If a batch has touched the community since, it is among the stale ones again. */
	if (shop->stamp != 0 && shop->stamp != shortcuts->layers->communities[shop->community].stamp)
		shop->stamp = 0;
	while (shop->activations < IDLE_ACTIVATIONS)
	{
		if (shop->stamp != 0)
			workshop_continue(shop, sum, IDLE_ACTIVATIONS - shop->activations);
		else if (shortcuts->stale.list.count > 0)
		{
			uint32_t community = take_stale(shortcuts, shortcuts->stale.list.count - 1);

			shop->activations += IDLE_ACTIVATIONS / 1000;
			if (!shortcuts_hold(shortcuts, community) && provide_block(sum, community))
				workshop_begin(shop, sum, community);
		}
		else
			break;
	}
	shop->activations = 0;

	bool more = shop->stamp != 0 || shortcuts->stale.list.count > 0;

	shortcuts->complete |= !more;
	return more;
}
