/*
 * communities: connected groups of high modularity, whatever the edges' directions.
 *
 * The first groups come from Louvain (Blondel et al., "Fast unfolding of communities in large
 * networks"; see cluster/louvain.c). A batch is then followed at three scales, each of which waits
 * for enough change to pay for its work:
 *
 * - A vertex moves to the best neighboring group once the weight that changed around it could have
 *   made another group better.
 * - A group is reviewed once an eighth of its weight has changed. A review runs Louvain again, here
 *   over the group's members, and takes effect only if it gains modularity.
 * - All groups are reviewed together once half of the graph's weight has changed, or modularity has
 *   fallen. This finds new groups that cut across the old ones.
 *
 * grouping.c keeps each group connected, and regroup.c runs the reviews. "Strength" is weighted
 * degree: that of a vertex, or the sum over a group or the graph.
 */
#include <float.h>
#include <math.h>

#include "engine/base/intmap.h"
#include "engine/communities/grouping.h"
#include "engine/view/builtin.h"

/* The share of its strength that has to change before a group, or the whole graph, is reviewed. */
#define GROUP_TURNOVER 0.125
#define GRAPH_TURNOVER 0.5

/*
 * All groups are reviewed when modularity has fallen by this share. The absolute floor keeps that
 * rare on a graph whose modularity is near zero.
 */
#define FALL_SHARE 0.02
#define LEAST_FALL 0.005

/* A vertex with more edges is scanned again only after this share of their weight has changed. */
#define SLACK_DEGREE 64
#define HUB_SLACK (1.0 / 32)

/* What a review has to gain to be worth its changed rows. */
#define LEAST_LOCAL_GAIN 0.001 /* of the strength of the vertices */
#define LEAST_GLOBAL_GAIN 0.01 /* of the modularity */

/* Stored groups whose modularity is this share below a fresh run's were made for another graph. */
#define FOREIGN_GAIN 0.05

/* Stored labels from here on are dropped, so that new ones cannot overflow. */
#define LABEL_LIMIT ((int64_t) 1 << 62)

enum
{
	OPTION_MAX_SIZE,
	OPTION_WEIGHTED,
};

static const IncgraphOption options[] = {
	[OPTION_MAX_SIZE] = {.name = "max_size",
						 .type = INCGRAPH_INTEGER,
						 .fallback = 0,
						 .least = 1,
						 .greatest = INT32_MAX},
	[OPTION_WEIGHTED] = {.name = "weighted", .type = INCGRAPH_BOOLEAN, .fallback = 1},
};

static Grouping *
begin_run(View *view)
{
	Grouping *grouping = grouping_provide(view);
	double max_size = view->options.values[OPTION_MAX_SIZE];

	grouping->weighted = view->options.values[OPTION_WEIGHTED] != 0;
	grouping->objective.max_size = max_size > 0 ? (uint32_t) max_size : MAX_VERTICES;
	return grouping;
}

static void
set_strength(Grouping *grouping, double strength)
{
	grouping->strength = strength;
	grouping->objective.resolution = strength > DBL_MIN ? 1 / strength : 0;
}

static void
add_strength(Grouping *grouping, Vertex vertex, double strength)
{
	grouping->members[vertex].strength += strength;
	if (grouping->group_of[vertex] != NO_GROUP)
		grouping->loads[grouping->group_of[vertex]].strength += strength;
}

/* A loop has both its ends at the vertex, though an undirected one is listed once. */
static double
sum_strength(const Grouping *grouping, Vertex vertex)
{
	double strength = 0;

	for (int side = 0; side < 2; side++)
	{
		Arcs arcs = grouping_arcs(grouping, vertex, side);

		for (uint32_t i = 0; i < arcs.degree; i++)
			strength += grouping_weight(grouping, arcs.weights[i]) *
						(arcs.ends[i] == vertex && !grouping->graph->directed ? 2 : 1);
		view_spend(grouping->view, arcs.degree / 4 + 1);
	}
	return strength;
}

/* Chooses the scale and adds up all strengths afresh, which also ends their rounding errors. */
static void
recount_strengths(Grouping *grouping)
{
	const Graph *graph = grouping->graph;
	double heaviest = 0;
	double total = 0;

	for (Vertex vertex = 0; vertex < graph->id_limit && grouping->weighted; vertex++)
	{
		Arcs arcs = grouping_arcs(grouping, vertex, 0);

		for (uint32_t i = 0; i < arcs.degree; i++)
			heaviest = arcs.weights[i] > heaviest ? arcs.weights[i] : heaviest;
		view_spend(grouping->view, arcs.degree / 4 + 1);
	}
	grouping->scale = 1 / (heaviest > DBL_MIN ? heaviest : DBL_MIN);

	for (uint32_t group = 0; group < grouping->group_limit; group++)
		grouping->loads[group].strength = 0;
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		grouping->members[vertex].strength = 0;
		add_strength(grouping, vertex, sum_strength(grouping, vertex));
		total += grouping->members[vertex].strength;
	}
	set_strength(grouping, total);
}

/* Ends a review of all groups, and sets the thresholds for the next one. */
static void
finish_full_review(Grouping *grouping, const Proposal *proposal, bool adopt)
{
	double resolution = grouping->objective.resolution;
	double modularity = (adopt ? proposal->proposed : proposal->present) * resolution;

	if (adopt)
		regroup_adopt(grouping, proposal);
	memory_destroy(proposal->memory);

	grouping->slack = grouping->strength * GRAPH_TURNOVER;
	grouping->tolerated_loss = grouping->strength * fmax(modularity * FALL_SHARE, LEAST_FALL);
	grouping->baseline = modularity;
	for (uint32_t group = 0; group < grouping->group_limit; group++)
		grouping->baseline -= pow(grouping->loads[group].strength * resolution, 2);
}

static void
communities_compute(View *view)
{
	Grouping *grouping = begin_run(view);

	/* A repair that ran out of budget may have left entries in these. */
	grouping->parentless.count = grouping->queue.count = 0;
	for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
	{
		grouping->members[vertex].queued = false;
		if (!graph_has_vertex(view->graph, vertex))
			grouping_assign(grouping, vertex, NO_GROUP);
	}
	recount_strengths(grouping);

	Proposal proposal = regroup_everything(grouping);

	finish_full_review(grouping, &proposal, true);
	grouping_publish(grouping);
}

/* Counts changed weight against the vertex's slack, and queues it once that is used up. */
static void
use_slack(Grouping *grouping, Vertex vertex, double weight)
{
	GroupMember *member = &grouping->members[vertex];

	member->slack -= weight;
	if (member->slack >= 0 || member->queued)
		return;
	member->queued = true;
	VECTOR_PUSH(grouping->view->memory, grouping->queue, vertex);
}

static void
move_vertex(Grouping *grouping, Vertex vertex, uint32_t group)
{
	GroupMember *members = grouping->members;
	Vertex parent = NO_VERTEX;

	grouping_assign(grouping, vertex, group);
	for (int side = 0; side < 2; side++)
	{
		Arcs arcs = grouping_arcs(grouping, vertex, side);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex end = arcs.ends[i];

			if (end == vertex)
				continue;
			if (members[end].parent == vertex)
				grouping_lose_parent(grouping, end);
			if (grouping->group_of[end] != group)
				use_slack(grouping, end, 2 * grouping_weight(grouping, arcs.weights[i]));
			else if (parent == NO_VERTEX || members[end].rank < members[parent].rank)
				parent = end;
		}
		view_spend(grouping->view, arcs.degree);
	}
	members[vertex].parent = parent;
	members[vertex].rank = members[parent].rank + 1;
}

static void
choose_group(Grouping *grouping, Vertex vertex)
{
	GroupMember *member = &grouping->members[vertex];
	uint32_t own = grouping->group_of[vertex];
	uint64_t degree = 0;

	/* Rounding errors in a running sum could make moves go on forever, so add it up afresh. */
	add_strength(grouping, vertex, -member->strength);
	add_strength(grouping, vertex, sum_strength(grouping, vertex));

	tally_clear(&grouping->tally);
	for (int side = 0; side < 2; side++)
	{
		Arcs arcs = grouping_arcs(grouping, vertex, side);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (arcs.ends[i] != vertex)
				tally_add(&grouping->tally, grouping->group_of[arcs.ends[i]],
						  grouping_weight(grouping, arcs.weights[i]));
		degree += arcs.degree;
	}
	view_spend(grouping->view, degree);

	GroupChoice choice = louvain_choose(&grouping->objective, grouping->loads, &grouping->tally,
										(Load){member->strength, 1, false}, own);

	member->slack = fmax(choice.margin, degree > SLACK_DEGREE ? member->strength * HUB_SLACK : 0);
	grouping->tolerated_loss += 2 * choice.gain;
	if (choice.group != own)
		move_vertex(grouping, vertex, choice.group);
}

/* False if the budget has run out. */
static bool
settle_vertices(Grouping *grouping)
{
	for (size_t i = 0; i < grouping->queue.count; i++)
	{
		Vertex vertex = grouping->queue.items[i];

		grouping->members[vertex].queued = false;
		choose_group(grouping, vertex);
		if (!view_spend(grouping->view, 1))
			return false;
	}
	VECTOR_CLEAR(grouping->view->memory, grouping->queue);
	return true;
}

static void
add_vertex(Grouping *grouping, Vertex vertex)
{
	grouping->members[vertex] = (GroupMember){.parent = vertex};
	grouping_assign(grouping, vertex, grouping_add_group(grouping));
}

/* A vertex that has lost its parent need not search its list if the batch brings it one. */
static void
offer_parent(Grouping *grouping, Vertex vertex, Vertex parent)
{
	GroupMember *members = grouping->members;

	if (members[vertex].parent == NO_VERTEX && members[parent].rank < members[vertex].rank &&
		grouping->group_of[vertex] == grouping->group_of[parent])
		members[vertex].parent = parent;
}

static void
follow_structure(Grouping *grouping, const Batch *batch)
{
	for (size_t i = 0; i < batch->added.count; i++)
		add_vertex(grouping, batch->added.items[i]);
	for (size_t i = 0; i < batch->deleted.count; i++)
	{
		Edge edge = batch->deleted.items[i];

		if (edge.from != edge.to && grouping->members[edge.from].parent == edge.to)
			grouping_lose_parent(grouping, edge.from);
		if (edge.from != edge.to && grouping->members[edge.to].parent == edge.from)
			grouping_lose_parent(grouping, edge.to);
		view_spend(grouping->view, 1);
	}
	for (size_t i = 0; i < batch->inserted.count && grouping->parentless.count > 0; i++)
	{
		offer_parent(grouping, batch->inserted.items[i].from, batch->inserted.items[i].to);
		offer_parent(grouping, batch->inserted.items[i].to, batch->inserted.items[i].from);
	}
	for (size_t i = 0; i < batch->removed.count; i++)
		grouping_assign(grouping, batch->removed.items[i], NO_GROUP);
}

static double
sum_weights(const Grouping *grouping, const EdgeVector *edges)
{
	double sum = 0;

	for (size_t i = 0; i < edges->count; i++)
		sum += grouping_weight(grouping, edges->items[i].weight);
	return sum;
}

static void
change_strength(Grouping *grouping, Vertex vertex, double weight)
{
	uint32_t index = grouping->group_of[vertex];

	if (index == NO_GROUP)
		return;
	add_strength(grouping, vertex, weight);
	use_slack(grouping, vertex, fabs(weight));

	Group *group = &grouping->groups[index];

	/* Minus infinity keeps it from being listed again before its review. */
	group->changed_weight += fabs(weight);
	if (group->changed_weight > grouping->loads[index].strength * GROUP_TURNOVER)
	{
		group->changed_weight = -INFINITY;
		VECTOR_PUSH(grouping->view->memory, grouping->due, index);
	}
}

/* To first order, what a unit of weight on this edge adds to modularity * the graph's strength. */
static double
modularity_effect(const Grouping *grouping, Edge edge)
{
	uint32_t from = grouping->group_of[edge.from];
	uint32_t to = grouping->group_of[edge.to];

	if (from == NO_GROUP || to == NO_GROUP || edge.from == edge.to)
		return 0;

	double strength = grouping->loads[from].strength + grouping->loads[to].strength;

	return 2 * ((from == to) - strength * grouping->objective.resolution - grouping->baseline);
}

static void
follow_weights(Grouping *grouping, const EdgeVector *edges, double sign)
{
	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];
		double weight = sign * grouping_weight(grouping, edge.weight);

		grouping->tolerated_loss += weight * modularity_effect(grouping, edge);
		change_strength(grouping, edge.from, weight);
		change_strength(grouping, edge.to, weight);
		view_spend(grouping->view, 2);
	}
}

static bool
gains(const Proposal *proposal, double share)
{
	return proposal->proposed - proposal->present > fabs(proposal->proposed) * share;
}

static void
review_everything(Grouping *grouping)
{
	recount_strengths(grouping);

	Proposal proposal = regroup_everything(grouping);

	finish_full_review(grouping, &proposal, gains(&proposal, LEAST_GLOBAL_GAIN));
}

static void
review_due_groups(Grouping *grouping)
{
	size_t next = 0;

	/* Most were made for a new vertex that has since joined another group, and are empty. */
	while (next < grouping->due.count && grouping->loads[grouping->due.items[next]].size == 0)
		next++;
	if (next == grouping->due.count)
		return;

	Proposal proposal = regroup_due(grouping);

	if (proposal.proposed - proposal.present > proposal.strength * LEAST_LOCAL_GAIN)
	{
		regroup_adopt(grouping, &proposal);
		grouping->tolerated_loss += proposal.proposed - proposal.present;
	}
	memory_destroy(proposal.memory);
}

static bool
communities_repair(View *view)
{
	Grouping *grouping = begin_run(view);
	const Batch *batch = &view->graph->batch;
	double gained = 2 * sum_weights(grouping, &batch->inserted);
	double lost = 2 * sum_weights(grouping, &batch->deleted);

	follow_structure(grouping, batch);

	/* A weight far above the present scale uses up the slack too, before it can swamp any sum. */
	grouping->slack -= gained + lost;
	if (grouping->slack >= 0)
	{
		set_strength(grouping, grouping->strength + gained - lost);
		follow_weights(grouping, &batch->inserted, 1);
		follow_weights(grouping, &batch->deleted, -1);
		if (!settle_vertices(grouping))
			return false;
		grouping_reconnect(grouping);
		review_due_groups(grouping);
	}
	if (grouping->slack < 0 || grouping->tolerated_loss < 0)
	{
		grouping_reconnect(grouping);
		review_everything(grouping);
	}
	grouping_publish(grouping);
	return true;
}

/* The group with this label, which is added if there is none yet. */
static uint32_t
group_for_label(Grouping *grouping, IntMap *groups, int64_t label)
{
	uint32_t *group = intmap_find(groups, label);

	if (group == NULL)
	{
		group = intmap_add(groups, label);
		*group = grouping_add_group(grouping);
		grouping->groups[*group].label = label;
	}
	return *group;
}

/* Returns the number of rows that it could use. */
static size_t
restore_groups(Grouping *grouping, const Rows *rows)
{
	IntMap groups = {0};
	int64_t next_label = 0;
	size_t used = 0;

	intmap_reset(&groups, grouping->view->memory, sizeof(uint32_t), 0);
	for (size_t i = 0; i < rows->count; i++)
	{
		Vertex vertex = rows->cells[i * rows->width].vertex;
		int64_t label = rows->cells[i * rows->width + 1].integer;

		view_spend(grouping->view, 1);
		if (label < 0 || label >= LABEL_LIMIT)
			continue;
		next_label = label < next_label ? next_label : label + 1;
		if (!graph_has_vertex(grouping->graph, vertex) || grouping->group_of[vertex] != NO_GROUP)
			continue;

		uint32_t group = group_for_label(grouping, &groups, label);

		if (grouping->loads[group].size == grouping->objective.max_size)
			continue;
		grouping_assign(grouping, vertex, group);
		grouping_orphan(grouping, vertex);
		used++;
	}
	grouping->next_label = next_label;
	VECTOR_FREE(groups.memory, groups.bytes);
	return used;
}

/*
 * The rows do not say whether the graph has changed since they were stored. If they still form
 * connected groups of all vertices and are not far behind a fresh run, they stay as they are, and
 * any review waits for the next batch. `chance` allows for two runs differing on a small graph.
 */
static void
communities_resume(View *view, const Rows *rows)
{
	Grouping *grouping = begin_run(view);
	const Graph *graph = view->graph;
	size_t used = restore_groups(grouping, rows);

	grouping_reconnect(grouping);

	bool fitting = used == rows->count && used == graph->vertices && grouping->due.count == 0;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		if (!graph_has_vertex(graph, vertex) || grouping->group_of[vertex] != NO_GROUP)
			continue;
		add_vertex(grouping, vertex);
		use_slack(grouping, vertex, 1);
	}
	recount_strengths(grouping);
	settle_vertices(grouping);
	grouping_reconnect(grouping);

	Proposal proposal = regroup_everything(grouping);
	double chance = 2 * grouping->strength / sqrt((double) graph->vertices + 1);
	bool behind = gains(&proposal, LEAST_GLOBAL_GAIN);
	bool foreign = !fitting || proposal.proposed - proposal.present >
								   fabs(proposal.proposed) * FOREIGN_GAIN + chance;

	finish_full_review(grouping, &proposal, behind && foreign);
	if (behind && !foreign)
		grouping->slack = -INFINITY;
	grouping_publish(grouping);
}

static bool
communities_read(Answer *answer, uint32_t slot, Cell *cells)
{
	cells[0].vertex = slot;
	cells[1].integer = *(const int64_t *) answer_record(answer, 0, slot);
	return cells[1].integer != NO_LABEL;
}

static void
communities_rebind(View *view)
{
	((Grouping *) view->state)->graph = view->graph;
}

const Algorithm communities_algorithm = {
	.name = "communities",
	.description = "connected groups of high modularity, with labels that last",
	.options = options,
	.option_count = sizeof options / sizeof *options,
	.columns = {{"vertex", COLUMN_KEY}, {"community", COLUMN_BIGINT}},
	.column_count = 2,
	.key_columns = 1,
	.access = {[1] = ACCESS_SLOT_BOUNDS},
	.keeps_placement = true,
	.compute = communities_compute,
	.repair = communities_repair,
	.resume = communities_resume,
	.read = communities_read,
	.rebind = communities_rebind,
	.check = check_communities,
};
