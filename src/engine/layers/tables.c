#include "engine/layers/tables.h"

#include "engine/base/parallel.h"

/*
 * Tables are built in parallel in groups of this size. The first group is small, since a build may
 * show that tables need another layout (BUILD_AGAIN), and little should be allocated before that.
 */
#define TABLE_GROUP 128
#define FIRST_TABLE_GROUP 4

typedef struct TableGroup
{
	TableSet *set;
	size_t count;
	uint32_t communities[TABLE_GROUP];
	BuildStatus statuses[TABLE_GROUP];
	uint64_t work[TABLE_GROUP];
} TableGroup;

static TableHead *
head_of(const TableSet *set, uint32_t community)
{
	return (TableHead *) ((char *) set->items + community * set->methods->table_bytes);
}

void *
tables_create(View *view, const TableMethods *methods, const Layers *layers)
{
	Memory *memory = memory_create_child(view->memory);
	TableSet *set = memory_zeroed(memory, methods->set_bytes);

	*set = (TableSet){methods, view, memory, layers, layers->epoch, .building = NO_COMMUNITY};
	return tables_follow(set, layers);
}

void *
tables_follow(void *solver_set, const Layers *layers)
{
	TableSet *set = solver_set;

	if (set == NULL)
		return NULL;
	if (layers == NULL || layers->epoch != set->epoch)
	{
		memory_destroy(set->memory);
		return NULL;
	}
	set->layers = layers;
	set->count = layers->community_limit;
	if (set->count > set->capacity)
	{
		uint32_t capacity = set->count + set->count / 4;

		set->items = memory_extend(set->memory, set->items, set->methods->table_bytes,
								   set->capacity, capacity, 0);
		set->capacity = capacity;
	}
	return set;
}

/* Adds what the allocator may waste: a quarter of a small block, or a page of a large one. */
static size_t
charged_bytes(size_t bytes)
{
	return bytes + (bytes / 4 < SHARED_PAGE_BYTES ? bytes / 4 : SHARED_PAGE_BYTES);
}

void *
tables_allocate(TableSet *set, uint32_t community, size_t bytes)
{
	TableHead *head = head_of(set, community);

	if (set->bytes + charged_bytes(bytes) > set->layers->shortcut_bytes)
		return NULL;
	head->block = memory_alloc_shared(set->memory, bytes);
	head->bytes = bytes;
	head->shape = set->layers->communities[community].shape;
	set->bytes += charged_bytes(bytes);
	set->allocated++;
	return head->block;
}

static void
free_block(TableSet *set, TableHead *head)
{
	if (head->block == NULL)
		return;
	memory_free_shared(set->memory, head->block, head->bytes);
	set->bytes -= charged_bytes(head->bytes);
	set->allocated--;
	*head = (TableHead){.queued = head->queued};
}

void
tables_invalidate(TableSet *set, uint32_t community)
{
	TableHead *head = head_of(set, community);

	if (!head->queued)
		VECTOR_PUSH(set->memory, set->queue, community);
	head->queued = true;
	head->stamp = 0;
	if (set->building == community)
		set->building = NO_COMMUNITY;
}

/* Queues the tables of the communities that have been restamped since the last call. */
static void
collect_outdated(TableSet *set)
{
	const Community *communities = set->layers->communities;

	if (set->building != NO_COMMUNITY && set->building_stamp != communities[set->building].stamp)
		set->building = NO_COMMUNITY;
	for (uint32_t index; layers_next_stamped(set->layers, &set->cursor, &index);)
		if (head_of(set, index)->stamp != communities[index].stamp && index != set->building)
			tables_invalidate(set, index);
	set->postponed = 0;
}

/* Gives the table a block that fits the community. False if it is not to be built for now. */
static bool
provide_block(TableSet *set, uint32_t index)
{
	const Community *community = &set->layers->communities[index];
	TableHead *head = head_of(set, index);

	if (head->shape != community->shape)
		free_block(set, head);
	if (community->member_count == 0 || community->dirty)
		return false;
	return head->block != NULL || set->methods->allocate(set->view, index);
}

/* Takes from the queue the next table that can be built; NO_COMMUNITY if there is none. */
static uint32_t
take_next(TableSet *set)
{
	while (set->queue.count > set->postponed)
	{
		uint32_t *last = &set->queue.items[set->queue.count - 1];
		uint32_t community = *last;

		if (set->methods->is_touched(set->view, community))
		{
			*last = set->queue.items[set->postponed];
			set->queue.items[set->postponed++] = community;
			continue;
		}
		set->queue.count--;
		head_of(set, community)->queued = false;
		if (provide_block(set, community))
			return community;
	}
	set->complete = true;
	return NO_COMMUNITY;
}

static void
end_build(TableSet *set, uint32_t community, BuildStatus status)
{
	TableHead *head = head_of(set, community);

	if (status == BUILD_DONE)
	{
		head->stamp = set->layers->communities[community].stamp;
		head->filled = true;
	}
	else
		free_block(set, head);
	if (status == BUILD_AGAIN)
		tables_invalidate(set, community);
	if (set->methods->ended != NULL)
		set->methods->ended(set->view, community, status);
}

static void
build_range(void *context, size_t first, size_t end, int thread)
{
	TableGroup *group = context;
	const TableMethods *methods = group->set->methods;
	View *view = group->set->view;

	for (size_t i = first; i < end; i++)
	{
		BuildStatus status = BUILD_UNFINISHED;
		uint64_t work = 0;

		methods->begin(view, group->communities[i], thread, &work);
		while (status == BUILD_UNFINISHED)
		{
			uint64_t before = work;

			status = methods->advance(view, thread, &work);
			if (before / POLL_INTERVAL != work / POLL_INTERVAL)
				host_poll(view->host);
		}
		group->statuses[i] = status;
		group->work[i] = work;
	}
}

uint64_t
tables_build_all(TableSet *set)
{
	TableGroup group = {.set = set};
	uint64_t work = 0;

	if (set->building != NO_COMMUNITY)
		tables_invalidate(set, set->building);
	collect_outdated(set);
	for (size_t most = FIRST_TABLE_GROUP;; most = TABLE_GROUP)
	{
		uint64_t edges = 0;
		uint32_t community;

		group.count = 0;
		while (group.count < most && (community = take_next(set)) != NO_COMMUNITY)
		{
			group.communities[group.count++] = community;
			edges += set->layers->communities[community].edges;
		}
		if (group.count == 0)
			return work;

		/* A build reads each edge many times. */
		parallel_for_work(set->view->host, edges * WORK_PER_VERTEX, group.count, 1, build_range,
						  &group);
		for (size_t i = 0; i < group.count; i++)
		{
			end_build(set, group.communities[i], group.statuses[i]);
			work += group.work[i];
		}
	}
}

/* A large table takes several calls, and starts over if a batch changes its community meanwhile. */
bool
tables_build_some(TableSet *set)
{
	collect_outdated(set);
	for (uint64_t work = 0; work < set->methods->step_work;)
	{
		if (set->building == NO_COMMUNITY)
		{
			set->building = take_next(set);
			if (set->building == NO_COMMUNITY)
				return false;
			set->building_stamp = set->layers->communities[set->building].stamp;
			set->methods->begin(set->view, set->building, 0, &work);
			continue;
		}

		uint32_t community = set->building;
		BuildStatus status = set->methods->advance(set->view, 0, &work);

		if (status != BUILD_UNFINISHED)
		{
			set->building = NO_COMMUNITY;
			end_build(set, community, status);
		}
	}
	return true;
}
