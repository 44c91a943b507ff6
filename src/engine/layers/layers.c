#include "engine/layers/layers.h"

#include <string.h>

bool
layers_next_stamped(const Layers *layers, LayersCursor *cursor, uint32_t *community)
{
	if (cursor->epoch != layers->epoch ||
		(cursor->sweep == 0 && layers->clock - cursor->seen > LAYERS_LOG_SIZE))
		*cursor = (LayersCursor){layers->epoch, layers->clock, layers->community_limit};

	if (cursor->sweep > 0)
	{
		*community = --cursor->sweep;
		return true;
	}
	while (cursor->seen < layers->clock)
	{
		*community = layers->log[++cursor->seen % LAYERS_LOG_SIZE];
		if (layers->communities[*community].stamp == cursor->seen)
			return true;
	}
	return false;
}

static void
resize_edges(LocalGraph *local, Memory *memory, size_t count)
{
	VECTOR_RESERVE(memory, local->ends, count);
	VECTOR_RESERVE(memory, local->weights, count);
	local->ends.count = local->weights.count = count;
}

static void
fill_member_rows(const Layers *layers, const Community *community, Flow flow, LocalGraph *local,
				 Memory *memory)
{
	const Vertex *exits = community->entries[flow_reverse(flow)];
	uint32_t count = 0;

	for (uint32_t member = 0; member < local->members; member++)
	{
		Arcs arcs = adjacency_arcs(flow_adjacency(layers->graph, flow), community->members[member]);

		local->starts.items[member] = count;
		resize_edges(local, memory, (size_t) count + arcs.degree);
		for (uint32_t i = 0; i < arcs.degree; i++, count++)
		{
			Place place = layers->places[arcs.ends[i]];

			local->ends.items[count] =
				place.community != NO_COMMUNITY
					? place.index
					: local->members + find_port(exits, local->exits, arcs.ends[i]);
			local->weights.items[count] = arcs.weights[i];
		}
	}
	local->starts.items[local->members] = count;
}

/*
 * One pass of a counting sort of the edges from entries to members. It reads them at the members,
 * because an entry may be a hub. It advances the entry's count, and with `store` puts the edge
 * where the count was.
 */
static void
visit_entry_edges(const Layers *layers, const Community *community, Flow flow, LocalGraph *local,
				  uint32_t *counts, bool store)
{
	const Adjacency *back = flow_adjacency(layers->graph, flow_reverse(flow));

	for (uint32_t member = 0; member < local->members; member++)
	{
		Arcs arcs = adjacency_arcs(back, community->members[member]);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			if (layers->places[arcs.ends[i]].community != NO_COMMUNITY)
				continue;

			uint32_t at =
				counts[find_port(community->entries[flow], local->entries, arcs.ends[i])]++;

			if (store)
			{
				local->ends.items[at] = member;
				local->weights.items[at] = arcs.weights[i];
			}
		}
	}
}

void
layers_local_graph(const Layers *layers, uint32_t community, Flow flow, LocalGraph *local,
				   Memory *memory)
{
	const Community *source = &layers->communities[community];

	local->members = source->member_count;
	local->entries = source->entry_count[flow];
	local->exits = source->entry_count[flow_reverse(flow)];
	VECTOR_RESERVE(memory, local->starts, (size_t) local->members + local->entries + 1);
	local->starts.count = (size_t) local->members + local->entries + 1;
	fill_member_rows(layers, source, flow, local, memory);

	/* Each cell holds in turn its row's length, its start, and its end: the next row's start. */
	uint32_t *cells = local->starts.items + local->members + 1;
	uint32_t count = cells[-1];

	memset(cells, 0, local->entries * sizeof(uint32_t));
	visit_entry_edges(layers, source, flow, local, cells, false);
	for (uint32_t entry = 0; entry < local->entries; entry++)
	{
		uint32_t length = cells[entry];

		cells[entry] = count;
		count += length;
	}
	resize_edges(local, memory, count);
	visit_entry_edges(layers, source, flow, local, cells, true);
}
