/*
 * Running Louvain over some of a grouping's vertices, and carrying labels over to the result.
 */
#include "engine/base/parallel.h"
#include "engine/communities/grouping.h"

typedef struct Review
{
	const Grouping *grouping;
	const Proposal *proposal;
} Review;

static Load
load_of(const Review *review, uint32_t node)
{
	const Proposal *proposal = review->proposal;
	size_t count = proposal->vertices.count;

	if (node < count)
		return (Load){review->grouping->members[proposal->vertices.items[node]].strength, 1, false};

	Load load = review->grouping->loads[proposal->pinned.items[node - count]];

	load.pinned = true;
	return load;
}

static Load
describe_node(void *context, uint32_t node, Tally *links)
{
	const Review *review = context;
	const Grouping *grouping = review->grouping;

	for (int side = 0; side < 2 && node < review->proposal->vertices.count; side++)
	{
		Arcs arcs = grouping_arcs(grouping, review->proposal->vertices.items[node], side);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint32_t other = grouping->node_of[arcs.ends[i]];

			if (other == NO_NODE)
				other = grouping->groups[grouping->group_of[arcs.ends[i]]].node;
			tally_add(links, other, grouping_weight(grouping, arcs.weights[i]));
		}
	}
	return load_of(review, node);
}

/* Modularity times the graph's strength. Loops are left out, since no choice affects them. */
static double
score(const Review *review, const LinkRow *rows, const uint32_t *choices, Memory *memory)
{
	const Proposal *proposal = review->proposal;
	size_t nodes = proposal->vertices.count + proposal->pinned.count;
	double *strengths = memory_zeroed(memory, nodes * sizeof(double));
	double sum = 0;

	for (uint32_t node = 0; node < nodes; node++)
	{
		strengths[choices[node]] += load_of(review, node).strength;
		for (uint32_t i = 0; i < rows[node].degree; i++)
		{
			Link link = rows[node].links[i];

			/* A link to a pinned node is listed at one end only. */
			if (choices[link.end] == choices[node])
				sum += link.end < proposal->vertices.count ? link.weight : 2.0 * link.weight;
		}
		view_spend(review->grouping->view, rows[node].degree / 4 + 1);
	}
	for (size_t i = 0; i < nodes; i++)
		sum -= strengths[i] * (strengths[i] * review->grouping->objective.resolution);
	return sum;
}

/* The groups as they are, each named by one of its nodes. A vertex without one is alone. */
static uint32_t *
present_choices(const Grouping *grouping, const Proposal *proposal)
{
	size_t count = proposal->vertices.count;
	size_t nodes = count + proposal->pinned.count;
	uint32_t *choices = memory_alloc(proposal->memory, nodes * sizeof(uint32_t));

	for (uint32_t node = 0; node < nodes; node++)
	{
		uint32_t group =
			node < count ? grouping->group_of[proposal->vertices.items[node]] : NO_GROUP;

		choices[node] = group != NO_GROUP ? grouping->node_of[grouping->groups[group].first] : node;
	}
	return choices;
}

static void
add_vertex(Grouping *grouping, Proposal *proposal, Vertex vertex)
{
	grouping->node_of[vertex] = proposal->vertices.count;
	VECTOR_PUSH(proposal->memory, proposal->vertices, vertex);
	proposal->strength += grouping->members[vertex].strength;
	view_spend(grouping->view, 1);
}

static void
solve(Grouping *grouping, Proposal *proposal)
{
	View *view = grouping->view;
	Review review = {grouping, proposal};
	uint32_t nodes = proposal->vertices.count + proposal->pinned.count;
	bool parallel = parallel_pays(view->host, (uint64_t) nodes * WORK_PER_VERTEX);
	Louvain *louvain = louvain_create(proposal->memory, nodes, grouping->objective,
									  parallel ? view->host->threads : 1, describe_node, &review);

	louvain_run(louvain);
	view_spend(view, louvain_work(louvain));
	proposal->choices = louvain_groups(louvain);
	proposal->proposed = score(&review, louvain_rows(louvain), proposal->choices, proposal->memory);
	proposal->present = score(&review, louvain_rows(louvain), present_choices(grouping, proposal),
							  proposal->memory);

	for (size_t i = 0; i < proposal->vertices.count; i++)
		grouping->node_of[proposal->vertices.items[i]] = NO_NODE;
	for (size_t i = 0; i < proposal->pinned.count; i++)
		grouping->groups[proposal->pinned.items[i]].node = NO_NODE;
}

Proposal
regroup_everything(Grouping *grouping)
{
	Proposal proposal = {.memory = memory_create_child(grouping->view->memory)};

	VECTOR_RESERVE(proposal.memory, proposal.vertices, grouping->graph->vertices);
	for (Vertex vertex = 0; vertex < grouping->graph->id_limit; vertex++)
		if (graph_has_vertex(grouping->graph, vertex))
			add_vertex(grouping, &proposal, vertex);
	for (uint32_t group = 0; group < grouping->group_limit; group++)
		grouping->groups[group].changed_weight = 0;
	solve(grouping, &proposal);
	return proposal;
}

static void
pin_groups_around(Grouping *grouping, Proposal *proposal, Vertex vertex)
{
	for (int side = 0; side < 2; side++)
	{
		Arcs arcs = grouping_arcs(grouping, vertex, side);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint32_t group = grouping->group_of[arcs.ends[i]];

			if (grouping->node_of[arcs.ends[i]] != NO_NODE ||
				grouping->groups[group].node != NO_NODE)
				continue;
			grouping->groups[group].node = proposal->vertices.count + proposal->pinned.count;
			VECTOR_PUSH(proposal->memory, proposal->pinned, group);
		}
		view_spend(grouping->view, arcs.degree);
	}
}

Proposal
regroup_due(Grouping *grouping)
{
	Proposal proposal = {.memory = memory_create_child(grouping->view->memory)};

	for (size_t i = 0; i < grouping->due.count; i++)
	{
		Group *group = &grouping->groups[grouping->due.items[i]];

		group->changed_weight = 0;
		for (Vertex vertex = group->first;
			 vertex != NO_VERTEX && grouping->node_of[vertex] == NO_NODE;
			 vertex = grouping->members[vertex].next)
			add_vertex(grouping, &proposal, vertex);
	}
	for (size_t i = 0; i < proposal.vertices.count; i++)
		pin_groups_around(grouping, &proposal, proposal.vertices.items[i]);
	solve(grouping, &proposal);
	return proposal;
}

/* A new group, while it is being matched. */
typedef struct Match
{
	uint32_t first;   /* of the list of its nodes */
	uint32_t group;   /* the old one that it continues, or NO_GROUP */
	uint32_t overlap; /* the vertices that they have in common */
} Match;

/* Matches a new group with the old one that it overlaps most, unless another overlaps that more. */
static void
claim_group(Grouping *grouping, const Proposal *proposal, Match *matches, const uint32_t *nexts,
			uint32_t choice)
{
	Tally *tally = &grouping->tally;
	Subtotal best = {NO_GROUP, 0};

	tally_clear(tally);
	for (uint32_t node = matches[choice].first; node != NO_NODE; node = nexts[node])
		if (grouping->group_of[proposal->vertices.items[node]] != NO_GROUP)
			tally_add(tally, grouping->group_of[proposal->vertices.items[node]], 1);
	for (size_t i = 0; i < tally->sums.count; i++)
	{
		Subtotal sum = tally->sums.items[i];
		uint32_t rival = grouping->groups[sum.key].node;

		if (sum.weight > best.weight && (rival == NO_NODE || sum.weight > matches[rival].overlap))
			best = sum;
	}
	if (best.key == NO_GROUP)
		return;

	Group *group = &grouping->groups[best.key];

	if (group->node != NO_NODE)
		matches[group->node].group = NO_GROUP;
	group->node = choice;
	matches[choice].group = best.key;
	matches[choice].overlap = (uint32_t) best.weight;
}

static Match *
match_groups(Grouping *grouping, const Proposal *proposal)
{
	size_t count = proposal->vertices.count;
	size_t nodes = count + proposal->pinned.count;
	Match *matches = memory_extend(proposal->memory, NULL, sizeof(Match), 0, nodes, 0xff);
	uint32_t *nexts = memory_alloc(proposal->memory, count * sizeof(uint32_t));

	for (uint32_t node = 0; node < count; node++)
	{
		nexts[node] = matches[proposal->choices[node]].first;
		matches[proposal->choices[node]].first = node;
	}
	for (size_t i = 0; i < proposal->pinned.count; i++)
		matches[proposal->choices[count + i]].group = proposal->pinned.items[i];
	for (uint32_t choice = 0; choice < nodes; choice++)
	{
		if (matches[choice].first != NO_NODE && matches[choice].group == NO_GROUP)
			claim_group(grouping, proposal, matches, nexts, choice);
		view_spend(grouping->view, 2);
	}
	for (uint32_t choice = 0; choice < nodes; choice++)
		if (matches[choice].group != NO_GROUP)
			grouping->groups[matches[choice].group].node = NO_NODE;
	return matches;
}

void
regroup_adopt(Grouping *grouping, const Proposal *proposal)
{
	Match *matches = match_groups(grouping, proposal);

	for (size_t node = 0; node < proposal->vertices.count; node++)
	{
		Vertex vertex = proposal->vertices.items[node];
		Match *match = &matches[proposal->choices[node]];

		if (match->group == NO_GROUP)
			match->group = grouping_add_group(grouping);
		grouping_assign(grouping, vertex, match->group);
		grouping_orphan(grouping, vertex);
		grouping->members[vertex].slack = 0;
		view_spend(grouping->view, 1);
	}
	grouping_reconnect(grouping);
}
