#include "postgres.h"

#include "miscadmin.h"

#include "engine/search/row_search.h"
#include "read/matches.h"
#include "shared/locks.h"
#include "support/private_memory.h"
#include "support/settings.h"

/* A search's step takes about as long as a scan's over so many slots, and its start so many steps.
 */
#define SLOTS_PER_STEP 4
#define STEPS_PER_SEARCH 32
#define SLOTS_PER_MS 200000.0

/* However small the view, so many steps are not worth avoiding. */
#define LEAST_STEPS 4096

/* A group with this share of all slots is scanned for, at a constant cost for each member. */
#define LARGE_SHARE 32

#define NO_SLOT UINT32_MAX

typedef enum Way
{
	WAY_LIST, /* search.found */
	WAY_SCAN,
	WAY_INDEX,
} Way;

struct Matches
{
	Reader *reader;
	ViewResult *result;
	MemoryContext context;
	Oid graph;
	Oid view;
	uint64 fingerprint;
	bool is_eventual;
	uint32 slots;
	uint64 reads;

	RowSearch search;
	bool has_found;
	Patch *whole;        /* over a private graph */
	SharedPatch *shared; /* for rows that are read as they were published */
	Aim aim;
	bool has_given_up; /* on searches */

	/* The index: a chain of slots for each tag modulo `slots`. */
	uint32 *heads;
	uint32 *links;

	Way way;
	uint32 next;
};

Matches *
matches_create(Reader *reader, const ViewDefinition *view, ViewResult *result, int column)
{
	Matches *matches = palloc(sizeof(Matches));

	*matches = (Matches){
		.reader = reader,
		.result = result,
		.context = CurrentMemoryContext,
		.graph = view->declared.graph,
		.view = view->declared.view,
		.fingerprint = view->fingerprint,
		.is_eventual = settings.consistency == CONSISTENCY_EVENTUAL || view->options.background,
		.slots = result_summary(result)->slots,
		.search = row_search_make(view->algorithm, &view->options.engine, &result->sheets.answer,
								  column, private_memory_create(CurrentMemoryContext))};
	return matches;
}

uint64
matches_reads(const Matches *matches)
{
	return matches->reads + matches->search.steps;
}

static void
search_graph(Patch *graph, KeyReader *keys, void *context)
{
	Matches *matches = context;

	matches->search.steps += STEPS_PER_SEARCH;
	matches->has_found =
		row_search_run(&matches->search, graph, LEAST_STEPS + matches->slots / SLOTS_PER_STEP);
}

static void
search_private(Matches *matches)
{
	const Graph *graph = matches->result->graph;

	if (matches->whole == NULL)
	{
		matches->whole = MemoryContextAlloc(matches->context, sizeof(Patch));
		patch_init(matches->whole, matches->search.memory, graph->directed, graph->id_limit);
	}

	/* Computing another view on the graph may have moved its arrays. */
	matches->whole->base = patch_base_of(graph);
	search_graph(matches->whole, NULL, matches);
}

static void
search_own_patch(void *context)
{
	search_graph(&((Matches *) context)->shared->patch, NULL, context);
}

/* The transaction's patches may start from another version, and so have other ids than the rows. */
static bool
search_published(Matches *matches)
{
	const Pin *pin = reader_pin(matches->reader);

	if (matches->shared == NULL)
	{
		const Version *as_of =
			version_view(pin->version, matches->view, matches->fingerprint)->as_of;

		as_of = as_of != NULL ? mapping_reach(pin->mapping, as_of) : pin->version;
		matches->aim = (Aim){.pin = pin, .through = as_of->history_end};
		matches->shared = MemoryContextAlloc(matches->context, sizeof(SharedPatch));
		shared_patch_init(matches->shared, graph_definition_get(matches->graph), &matches->aim,
						  matches->context);
	}

	/* One who does not wait for fresh rows should not wait out a long batch for this. */
	if (matches->is_eventual &&
		!search_lock_comes_free(matches->graph, matches->slots / SLOTS_PER_MS))
		return false;
	return shared_patch_run(matches->shared, &matches->aim, true, search_own_patch, matches) ==
		   PATCH_DONE;
}

static bool
find_by_search(Matches *matches)
{
	bool is_sound = true;

	if (matches->result->graph != NULL)
		search_private(matches);
	else if (matches->result->overlay != NULL)
		is_sound = patched_search_in_place(matches->reader->patched, search_graph, matches);
	else
		is_sound = search_published(matches);
	return is_sound && matches->has_found;
}

static void
build_index(Matches *matches)
{
	const RowSearch *search = &matches->search;

	MEMORY_EXTEND(search->memory, matches->heads, 0, matches->slots, 0xFF);
	matches->links = memory_alloc(search->memory, matches->slots * sizeof(uint32));
	for (uint32 slot = matches->slots; slot-- > 0;)
	{
		uint32 tag = row_search_tag(search, slot);

		CHECK_FOR_INTERRUPTS();
		if (tag == NO_TAG)
			continue;
		matches->links[slot] = matches->heads[tag % matches->slots];
		matches->heads[tag % matches->slots] = slot;
	}
	matches->reads += matches->slots;
}

static Way
choose_way(Matches *matches)
{
	RowSearch *search = &matches->search;

	if (search->start == NO_VERTEX || matches->slots == 0)
		return WAY_LIST;
	if (search->size == 1)
	{
		VECTOR_PUSH(search->memory, search->found, search->start);
		return WAY_LIST;
	}
	if (matches->links != NULL)
		return WAY_INDEX;
	if (search->size <= matches->slots / LARGE_SHARE && !matches->has_given_up)
	{
		if (find_by_search(matches))
			return WAY_LIST;
		matches->has_given_up = true;
	}
	if (matches->reads < matches->slots)
		return WAY_SCAN;
	build_index(matches);
	return WAY_INDEX;
}

static void
begin(Matches *matches)
{
	matches->way = choose_way(matches);
	matches->next =
		matches->way == WAY_INDEX ? matches->heads[matches->search.tag % matches->slots] : 0;
}

void
matches_begin(Matches *matches, Cell value)
{
	row_search_aim(&matches->search, value);
	begin(matches);
}

void
matches_begin_group(Matches *matches, Vertex member)
{
	row_search_aim_at_group(&matches->search, row_search_tag(&matches->search, member));
	begin(matches);
}

static inline uint32
next_candidate(Matches *matches)
{
	const VertexVector *found = &matches->search.found;
	uint32 next = matches->next;

	if (matches->way == WAY_LIST)
		return next < found->count ? found->items[matches->next++] : NO_SLOT;
	if (matches->way == WAY_SCAN)
		return next < matches->slots ? matches->next++ : NO_SLOT;
	if (next != NO_SLOT)
		matches->next = matches->links[next];
	return next;
}

bool
matches_next(Matches *matches, Cell *cells)
{
	for (uint32 slot; (slot = next_candidate(matches)) != NO_SLOT;)
	{
		CHECK_FOR_INTERRUPTS();
		matches->reads++;
		if (matches->way == WAY_LIST ||
			row_search_tag(&matches->search, slot) == matches->search.tag)
			return result_read(matches->result, slot, cells);
	}
	return false;
}
