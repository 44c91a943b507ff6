/*
 * A layered run of a sum (Layph, section V). Its first phase, update, has turned the batch into
 * residuals. The other three are here:
 *
 *   upload   each community settles its own members, and passes what leaves it to the upper layer;
 *   upper    upper vertices push along their edges to each other, and along shortcuts to exits;
 *   assign   the entries' steps reach the members through the tables.
 *
 * The members of a community without a current table count as upper vertices.
 *
 * In the upper phase, a boundary vertex's step goes to other upper vertices at once. Towards a
 * community with a table it is kept pending, and each exit gets an advance: what the table says
 * will come out there. In the assign phase the advances are taken back and the pending steps are
 * sent along the real edges. So an inexact table costs time, but never accuracy.
 */
#include "engine/sums/layered.h"

/* Each pass of upper and assign leaves about a millionth of the residuals that it found. */
#define MAX_PASSES 3

/* Residuals within so many thresholds die out before they cross a community, and need no pass. */
#define NEAR_ENOUGH 64

/* The upper layer is left to sum_settle() after this many rounds, or this much growth. */
#define MAX_UPPER_ROUNDS 20000
#define MAX_UPPER_GROWTH 1e3

static LayeredScratch *
prepare(SumShortcuts *shortcuts)
{
	Memory *memory = shortcuts->tables.memory;

	if (shortcuts->scratch == NULL)
		shortcuts->scratch = memory_zeroed(memory, sizeof(LayeredScratch));

	LayeredScratch *scratch = shortcuts->scratch;

	while (scratch->pending.count < shortcuts->tables.layers->boundary_limit)
		VECTOR_PUSH(memory, scratch->pending, 0);
	marks_reserve(&scratch->senders, memory, shortcuts->tables.layers->boundary_limit);
	marks_reserve(&scratch->communities, memory, shortcuts->tables.layers->community_limit);
	return scratch;
}

/* Takes the members out of the queue and settles their communities. Waiting hubs queue again. */
static void
upload(Sum *sum)
{
	const SumShortcuts *shortcuts = sum->shortcuts;
	size_t kept = 0;

	for (size_t i = 0; i < sum->hubs.count; i++)
		VECTOR_PUSH(sum->view->memory, sum->queue, sum->hubs.items[i]);
	sum->hubs.count = 0;
	for (size_t i = 0; i < sum->queue.count; i++)
	{
		Vertex vertex = sum->queue.items[i];
		uint32_t community = layers_place(shortcuts->tables.layers, vertex).community;

		if (community == NO_COMMUNITY)
		{
			sum->queue.items[kept++] = vertex;
			continue;
		}
		sum->flags[vertex] &= ~FLAG_QUEUED;
		marks_add(&shortcuts->scratch->communities, community);
	}
	sum->queue.count = kept;
	sum_settle_members(sum, false);
}

/* Notes that the wave has come to a community, and evaluates its table's reference edges. */
static void
reach(Sum *sum, uint32_t index)
{
	const SumShortcuts *shortcuts = sum->shortcuts;

	if (!marks_add(&shortcuts->scratch->communities, index))
		return;

	const Community *community = &shortcuts->tables.layers->communities[index];
	SumTable *table = sum_table(shortcuts, index);
	Flow side = sum->program->backward ? flow_reverse(shortcuts->flow) : shortcuts->flow;

	for (uint32_t port = 0; port < community->entry_count[side]; port++)
	{
		Vertex tail = community->entries[side][port];

		table->scales[port] =
			sum_edge_value(sum, table->references[port], sum->totals[tail], sum->flags[tail]);
	}
}

/* Adds to each exit's residual what the table says it will get of a step at this entry. */
static void
advance_exits(Sum *sum, Port port, double step)
{
	const SumShortcuts *shortcuts = sum->shortcuts;
	const SumTable *table = sum_table(shortcuts, port.community);
	const Vertex *exits = shortcuts->tables.layers->communities[port.community]
							  .entries[flow_reverse(shortcuts->flow)];
	const float *cells = sum_table_row(table, port.entry) + table->members;
	bool backward = sum->program->backward;
	double amount = backward ? step : step * table->scales[port.entry];

	VECTOR_RESERVE(sum->view->memory, sum->queue, sum->queue.count + table->exits);

	Arrivals arrivals = sum_begin_arrivals(sum);

	for (uint32_t exit = 0; exit < table->exits; exit++)
		sum_arrive(&arrivals, exits[exit],
				   amount * cells[exit] * (backward ? table->scales[exit] : 1), true);
	sum_end_arrivals(sum, &arrivals);
	view_spend(sum->view, table->exits);
}

/*
 * Sends along the arcs that lead into communities with tables if `downward`, or else along the
 * others. Members are not queued, since their community will look at all of them.
 */
SUM_KERNEL void
send_some(int form, Sum *sum, Vertex sender, Arcs arcs, double step, bool downward)
{
	const SumShortcuts *shortcuts = sum->shortcuts;
	double amount = step * sum_sender_part(form, sum, sender);

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex receiver = arcs.ends[i];

		if (sum_has_table(shortcuts, layers_place(shortcuts->tables.layers, receiver).community) !=
			downward)
			continue;

		double share = amount * sum_arc_part(form, sum, sender, receiver, &arcs.weights[i]);

		if (!downward)
			sum_add_residual(sum, receiver, share);
		else
			sum->rounding += fabs(sum->residuals[receiver] += share) + 4 * fabs(share);
	}
	view_spend(sum->view, arcs.degree);
}

/* Sends an upper vertex's step over the upper layer. */
SUM_KERNEL void
send_upper(int form, Sum *sum, Vertex vertex, double step)
{
	SumShortcuts *shortcuts = sum->shortcuts;
	UpperEdges edges = layers_upper_edges(shortcuts->tables.layers, shortcuts->flow, vertex);
	uint32_t held = 0;

	for (uint32_t i = 0; i < edges.port_count; i++)
		if (sum_has_table(shortcuts, edges.ports[i].community))
		{
			reach(sum, edges.ports[i].community);
			advance_exits(sum, edges.ports[i], step);
			held++;
		}
	if (held == 0)
	{
		sum_send(sum, vertex, step);
		return;
	}

	uint32_t index = layers_place(shortcuts->tables.layers, vertex).index;

	marks_add(&shortcuts->scratch->senders, index);
	sum->rounding += fabs(shortcuts->scratch->pending.items[index] += step);
	send_some(form, sum, vertex,
			  held == edges.port_count ? edges.arcs : adjacency_arcs(sum->downstream, vertex), step,
			  false);
}

/* The upper phase. False if it gave up, and left the queue to sum_settle(). */
SUM_KERNEL bool
iterate_upper(int form, Sum *sum)
{
	Overrelaxation relaxation = sum_overrelaxation(sum, sum->rounding);
	double first_wave = INFINITY;

	for (int rounds = 0; sum->queue.count > 0; rounds++)
	{
		double rounding = sum->rounding;

		if (rounds == MAX_UPPER_ROUNDS || !view_spend(sum->view, 0) || sum_prefers_sweeps(sum))
			return false;
		sum_begin_round(sum);
		for (size_t i = 0; i < sum->round.count; i++)
		{
			Vertex vertex = sum->round.items[i];
			double gain = sum_gain(sum, vertex, relaxation.overshoot);

			/* A hub that will have to send anyway does so now, while shortcuts can carry it. */
			if (sum_is_hub(sum, vertex) && sum_hubs_may_withhold(sum, vertex))
			{
				VECTOR_PUSH(sum->view->memory, sum->hubs, vertex);
				continue;
			}
			sum->flags[vertex] &= ~FLAG_QUEUED;
			if (gain == 0)
				sum->residuals[vertex] = 0;
			else if (sum_is_active(sum, vertex, ROUNDING_FLOOR))
				send_upper(form, sum, vertex, sum_move(sum, vertex, gain * sum->residuals[vertex]));
		}
		sum_review_overrelaxation(&relaxation, sum->rounding);
		if (rounds == 0)
			first_wave = sum->rounding - rounding;
		if (!(sum->rounding - rounding <= MAX_UPPER_GROWTH * first_wave))
			return false;
	}
	return true;
}

SUM_KERNEL void
assign(int form, Sum *sum)
{
	const SumShortcuts *shortcuts = sum->shortcuts;
	LayeredScratch *scratch = shortcuts->scratch;

	for (size_t i = 0; i < scratch->senders.list.count; i++)
	{
		uint32_t index = scratch->senders.list.items[i];
		Vertex vertex = shortcuts->tables.layers->boundary[index].vertex;
		UpperEdges edges = layers_upper_edges(shortcuts->tables.layers, shortcuts->flow, vertex);
		double pending = scratch->pending.items[index];

		for (uint32_t port = 0; port < edges.port_count; port++)
			if (sum_has_table(shortcuts, edges.ports[port].community))
				advance_exits(sum, edges.ports[port], -pending);
		send_some(form, sum, vertex, adjacency_arcs(sum->downstream, vertex), pending, true);
	}
	sum_settle_members(sum, true);
	for (size_t i = 0; i < scratch->senders.list.count; i++)
		scratch->pending.items[scratch->senders.list.items[i]] = 0;
	marks_clear(&scratch->senders);
}

/*
 * Drops the vertices that are no longer active from the queue. Returns the greatest residual left.
 */
static double
sift_queue(Sum *sum)
{
	double greatest = 0;
	size_t kept = 0;

	for (size_t i = 0; i < sum->queue.count; i++)
	{
		Vertex vertex = sum->queue.items[i];

		if (sum_is_active(sum, vertex, ROUNDING_FLOOR))
		{
			greatest = sum_max(greatest, fabs(sum->residuals[vertex]));
			sum->queue.items[kept++] = vertex;
		}
		else
			sum->flags[vertex] &= ~FLAG_QUEUED;
	}
	sum->queue.count = kept;
	return greatest;
}

bool
sum_settle_layered(Sum *sum, double *since)
{
	View *view = sum->view;
	int form = sum_form(sum);
	bool going = !sum->residuals_void && isfinite(sum->rounding);

	prepare(sum->shortcuts);
	if (going)
		upload(sum);
	view_phase(view, "upload", since);
	for (int turn = 0; turn < MAX_PASSES && going; turn++)
	{
		going = SUM_DISPATCH(form, iterate_upper, sum);
		view_phase(view, "upper", since);
		SUM_DISPATCH(form, assign, sum);
		going &= sift_queue(sum) > NEAR_ENOUGH * sum->threshold;
		view_phase(view, "assign", since);
	}
	return view_spend(view, 0);
}
