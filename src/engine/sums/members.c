/*
 * Work inside communities. A thread writes only to the members of the community that it has taken,
 * so it needs no lock. What members owe to vertices outside is sent afterwards, by the main thread.
 */
#include <string.h>

#include "engine/base/parallel.h"
#include "engine/sums/layered.h"

/* So many cells of a table are multiplied in about the time of following one edge. */
#define SUM_CELLS_PER_EDGE 16

/* A proposed step below this share of the threshold is not worth sending. */
#define LEAST_STEP_SHARE 0.25

/* An entry's step below this share of the greatest one would be lost in a float. */
#define LEAST_ENTRY_SHARE 1e-8

/* Whatever still moves after so many rounds is left to sum_settle(), which knows when to stop. */
#define MAX_INSIDE_ROUNDS 2000

/* Bits of Insider.states. */
#define STATE_QUEUED 1
#define STATE_MOVED 2
#define STATE_LEAVES 4

typedef struct Job
{
	Sum *sum;
	int form;
	bool assigning;
} Job;

/* One thread's visit to one community. */
typedef struct Stay
{
	const Sum *sum;
	const Layers *layers;
	Insider *insider;
	uint32_t index;
	const Community *community;
	uint32_t *queue; /* of members' indexes */
	uint32_t queued;
	double noise;
} Stay;

SUM_KERNEL void
take_step(int form, Stay *stay, uint32_t member, double step, bool queueing)
{
	const Sum *sum = stay->sum;
	Insider *insider = stay->insider;
	uint8_t *states = insider->states.items;
	double *residuals = sum->residuals;
	Vertex sender = stay->community->members[member];
	Arcs arcs = adjacency_arcs(sum->downstream, sender);
	double before = sum->values[sender];

	sum->values[sender] = before + step;
	step = sum->values[sender] - before;
	residuals[sender] -= step;
	if (!(states[member] & STATE_MOVED))
		insider->moved.items[insider->moved.count++] = member;
	states[member] |= STATE_MOVED;
	insider->taken.items[member] += step;
	insider->activations += arcs.degree + 1;

	double amount = step * sum_sender_part(form, sum, sender);
	double noise = 6 * fabs(step) + fabs(insider->taken.items[member]);
	double threshold = sum->threshold;
	uint32_t queued = stay->queued;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex receiver = arcs.ends[i];
		Place place = layers_place(stay->layers, receiver);

		if (place.community != stay->index)
		{
			states[member] |= STATE_LEAVES;
			continue;
		}

		double share = amount * sum_arc_part(form, sum, sender, receiver, &arcs.weights[i]);
		double residual = residuals[receiver] += share;

		noise += fabs(residual) + (form & (FORM_BACKWARD | FORM_GENERAL) ? 4 * fabs(share) : 0);
		if (queueing)
		{
			unsigned joins = (fabs(residual) > threshold) & ~states[place.index];

			states[place.index] |= joins;
			stay->queue[queued] = place.index;
			queued += joins;
		}
	}
	if (queueing && fabs(residuals[sender]) > threshold && !(states[member] & STATE_QUEUED))
	{
		states[member] |= STATE_QUEUED;
		stay->queue[queued++] = member;
	}
	stay->queued = queued;
	stay->noise += noise;
}

static double
pending_at(const Stay *stay, const SumTable *table, uint32_t entry)
{
	const SumShortcuts *shortcuts = stay->sum->shortcuts;
	Vertex vertex = stay->community->entries[shortcuts->flow][entry];
	uint32_t gate = layers_place(stay->layers, vertex).index;
	double pending = gate != NO_BOUNDARY ? shortcuts->scratch->pending.items[gate] : 0;

	return stay->sum->program->backward ? pending : pending * table->scales[entry];
}

/* Fills Insider.proposed, in units of what it returns. */
static double
propose(Stay *stay)
{
	const SumTable *table = sum_table(stay->sum->shortcuts, stay->index);
	float *proposed = stay->insider->proposed.items;
	double unit = 0;

	for (uint32_t entry = 0; entry < table->entries; entry++)
		unit = sum_max(unit, fabs(pending_at(stay, table, entry)));
	memset(proposed, 0, table->members * sizeof(float));
	for (uint32_t entry = 0; entry < table->entries; entry++)
	{
		double share = pending_at(stay, table, entry) / unit;

		if (!(fabs(share) > LEAST_ENTRY_SHARE))
			continue;

		const float *row = sum_table_row(table, entry);

#pragma omp simd
		for (uint32_t member = 0; member < table->members; member++)
			proposed[member] += (float) share * row[member];
		stay->insider->cells += table->members;
	}
	return unit;
}

SUM_KERNEL void
assign(int form, Stay *stay)
{
	const float *proposed = stay->insider->proposed.items;
	double least = LEAST_STEP_SHARE * stay->sum->threshold;
	double unit = propose(stay);

	for (uint32_t member = 0; member < stay->community->member_count; member++)
	{
		double step = unit * proposed[member];

		if (fabs(step) > least && stay->sum->gains[stay->community->members[member]] != 0)
			take_step(form, stay, member, step, false);
	}
}

SUM_KERNEL void
push(int form, Stay *stay)
{
	const Sum *sum = stay->sum;
	const Vertex *members = stay->community->members;
	Insider *insider = stay->insider;
	uint8_t *states = insider->states.items;
	Boost boost = sum_boost(sum, stay->noise);

	/* The list may hold former members, which are some other thread's by now. */
	for (uint32_t member = 0; member < stay->community->member_count; member++)
		if (layers_place(stay->layers, members[member]).community == stay->index &&
			fabs(sum->residuals[members[member]]) > sum->threshold)
		{
			states[member] |= STATE_QUEUED;
			stay->queue[stay->queued++] = member;
		}
	for (int turn = 1; stay->queued > 0; turn++)
	{
		const uint32_t *round = stay->queue;
		uint32_t count = stay->queued;

		stay->queue = insider->queues[turn % 2].items;
		stay->queued = 0;
		for (uint32_t i = 0; i < count; i++)
		{
			Vertex vertex = members[round[i]];
			double gain = sum_gain(sum, vertex, boost.share);

			states[round[i]] &= ~STATE_QUEUED;
			if (gain == 0)
				sum->residuals[vertex] = 0;
			else if (turn > MAX_INSIDE_ROUNDS)
				VECTOR_PUSH(sum->shortcuts->tables.memory, insider->restless, vertex);
			else if (sum_is_restless(sum, vertex, ROUNDING_FLOOR))
				take_step(form, stay, round[i], gain * sum->residuals[vertex], true);
		}
		sum_review_boost(&boost, stay->noise);
		if (turn % 16 == 0)
			host_poll(sum->view->host);
	}
}

static void
make_room(Insider *insider, Memory *memory, size_t members)
{
	size_t old = insider->taken.count;

	if (members <= old)
		return;
	VECTOR_RESERVE(memory, insider->proposed, members);
	VECTOR_RESERVE(memory, insider->moved, members);
	VECTOR_RESERVE(memory, insider->queues[0], members + 1);
	VECTOR_RESERVE(memory, insider->queues[1], members + 1);
	MEMORY_EXTEND(memory, insider->taken.items, old, members, 0);
	MEMORY_EXTEND(memory, insider->states.items, old, members, 0);
	insider->taken.count = members;
}

SUM_KERNEL void
visit(int form, const Job *job, uint32_t index, Insider *insider)
{
	const SumShortcuts *shortcuts = job->sum->shortcuts;
	Stay stay = {.sum = job->sum,
				 .layers = shortcuts->tables.layers,
				 .insider = insider,
				 .index = index,
				 .community = &shortcuts->tables.layers->communities[index]};

	make_room(insider, shortcuts->tables.memory, stay.community->member_count);
	stay.queue = insider->queues[0].items;
	if (job->assigning)
		assign(form, &stay);
	push(form, &stay);

	for (size_t i = 0; i < insider->moved.count; i++)
	{
		uint32_t member = insider->moved.items[i];
		Step step = {stay.community->members[member],
					 (insider->states.items[member] & STATE_LEAVES) != 0,
					 insider->taken.items[member]};

		VECTOR_PUSH(shortcuts->tables.memory, insider->steps, step);
		insider->states.items[member] = 0;
		insider->taken.items[member] = 0;
	}
	insider->moved.count = 0;
	insider->noise += stay.noise;
}

static void
visit_range(void *context, size_t first, size_t end, int thread)
{
	const Job *job = context;
	LayeredScratch *ascent = job->sum->shortcuts->scratch;

	for (size_t i = first; i < end; i++)
		SUM_DISPATCH(job->form, visit, job, ascent->communities.list.items[i],
					 &ascent->insiders[thread]);
}

SUM_KERNEL void
send_outside(int form, Sum *sum, Step step)
{
	const Layers *layers = sum->shortcuts->tables.layers;
	uint32_t community = layers_place(layers, step.vertex).community;
	Arcs arcs = adjacency_arcs(sum->downstream, step.vertex);
	double amount = step.size * sum_sender_part(form, sum, step.vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
		if (layers_place(layers, arcs.ends[i]).community != community)
			sum_add_residual(
				sum, arcs.ends[i],
				amount * sum_arc_part(form, sum, step.vertex, arcs.ends[i], &arcs.weights[i]));
	view_spend(sum->view, arcs.degree);
}

static void
collect(const Job *job, Insider *insider)
{
	Sum *sum = job->sum;

	for (size_t i = 0; i < insider->steps.count; i++)
	{
		Step step = insider->steps.items[i];

		tally_add(&sum->mass, step.size);
		sum_mark(sum, step.vertex);
		if (step.leaves)
			SUM_DISPATCH(job->form, send_outside, sum, step);
	}
	for (size_t i = 0; i < insider->restless.count; i++)
		sum_enqueue(sum, insider->restless.items[i]);
	sum->noise += insider->noise;
	view_spend(sum->view, insider->activations);
	view_spend_cells(sum->view, insider->cells, SUM_CELLS_PER_EDGE);
	insider->steps.count = insider->restless.count = 0;
	insider->noise = 0;
	insider->activations = insider->cells = 0;
}

void
sum_settle_inside(Sum *sum, bool assigning)
{
	LayeredScratch *ascent = sum->shortcuts->scratch;
	Host *host = sum->view->host;
	Job job = {sum, sum_form(sum), assigning};
	size_t count = ascent->communities.list.count;
	size_t members = 0;

	for (size_t i = 0; i < count; i++)
		members += sum->shortcuts->tables.layers->communities[ascent->communities.list.items[i]]
					   .member_count;
	parallel_for_work(host, members * WORK_PER_VERTEX, count, 1, visit_range, &job);
	for (int thread = 0; thread < host->threads; thread++)
		collect(&job, &ascent->insiders[thread]);
	marks_clear(&ascent->communities);
}
