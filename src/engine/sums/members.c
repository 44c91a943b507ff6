/*
 * Settles the members of communities, for the upload and assign phases of a layered run. A thread
 * writes only to the members of the community that it is visiting, so it needs no lock. What
 * members owe to vertices outside is sent afterwards, by the main thread.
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

/* What is still active after so many rounds is left to sum_settle(), which knows when to stop. */
#define MAX_MEMBER_ROUNDS 2000

/* Bits of MemberScratch.states. */
#define MEMBER_QUEUED 1
#define MEMBER_MOVED 2
#define MEMBER_SENDS_OUT 4

typedef struct MemberTask
{
	Sum *sum;
	int form;
	bool assigning;
} MemberTask;

/* One thread's visit to one community. */
typedef struct CommunityVisit
{
	const Sum *sum;
	const Layers *layers;
	MemberScratch *scratch;
	uint32_t index;
	const Community *community;
	uint32_t *queue; /* of members' indexes */
	uint32_t queued;
	double rounding;
} CommunityVisit;

/* sum_move() and sum_send() for a member, with the community's own queue, and only within it. */
SUM_KERNEL void
take_step(int form, CommunityVisit *visit, uint32_t member, double step, bool queueing)
{
	const Sum *sum = visit->sum;
	MemberScratch *scratch = visit->scratch;
	uint8_t *states = scratch->states.items;
	double *residuals = sum->residuals;
	Vertex sender = visit->community->members[member];
	Arcs arcs = adjacency_arcs(sum->downstream, sender);
	double before = sum->values[sender];

	sum->values[sender] = before + step;
	step = sum->values[sender] - before;
	residuals[sender] -= step;
	if (!(states[member] & MEMBER_MOVED))
		scratch->moved.items[scratch->moved.count++] = member;
	states[member] |= MEMBER_MOVED;
	scratch->taken.items[member] += step;
	scratch->activations += arcs.degree + 1;

	double amount = step * sum_sender_part(form, sum, sender);
	double rounding = 6 * fabs(step) + fabs(scratch->taken.items[member]);
	double threshold = sum->threshold;
	uint32_t queued = visit->queued;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex receiver = arcs.ends[i];
		Place place = layers_place(visit->layers, receiver);

		if (place.community != visit->index)
		{
			states[member] |= MEMBER_SENDS_OUT;
			continue;
		}

		double share = amount * sum_arc_part(form, sum, sender, receiver, &arcs.weights[i]);
		double residual = residuals[receiver] += share;

		rounding += fabs(residual) + (form & (FORM_BACKWARD | FORM_GENERAL) ? 4 * fabs(share) : 0);
		if (queueing)
		{
			unsigned joins = (fabs(residual) > threshold) & ~states[place.index];

			states[place.index] |= joins;
			visit->queue[queued] = place.index;
			queued += joins;
		}
	}
	if (queueing && fabs(residuals[sender]) > threshold && !(states[member] & MEMBER_QUEUED))
	{
		states[member] |= MEMBER_QUEUED;
		visit->queue[queued++] = member;
	}
	visit->queued = queued;
	visit->rounding += rounding;
}

/* An entry's pending steps, as the factor for its row of the table. */
static double
pending_at(const CommunityVisit *visit, const SumTable *table, uint32_t entry)
{
	const SumShortcuts *shortcuts = visit->sum->shortcuts;
	Vertex vertex = visit->community->entries[shortcuts->flow][entry];
	uint32_t index = layers_place(visit->layers, vertex).index;
	double pending = index != NO_BOUNDARY ? shortcuts->scratch->pending.items[index] : 0;

	return visit->sum->program->backward ? pending : pending * table->scales[entry];
}

/*
 * Multiplies the table by the entries' pending steps, into MemberScratch.proposed. Floats have too
 * small a range for steps, so the results are in units of the greatest one, which it returns.
 */
static double
propose(CommunityVisit *visit)
{
	const SumTable *table = sum_table(visit->sum->shortcuts, visit->index);
	float *proposed = visit->scratch->proposed.items;
	double unit = 0;

	for (uint32_t entry = 0; entry < table->entries; entry++)
		unit = sum_max(unit, fabs(pending_at(visit, table, entry)));
	memset(proposed, 0, table->members * sizeof(float));
	for (uint32_t entry = 0; entry < table->entries; entry++)
	{
		double share = pending_at(visit, table, entry) / unit;

		if (!(fabs(share) > LEAST_ENTRY_SHARE))
			continue;

		const float *row = sum_table_row(table, entry);

#pragma omp simd
		for (uint32_t member = 0; member < table->members; member++)
			proposed[member] += (float) share * row[member];
		visit->scratch->cells += table->members;
	}
	return unit;
}

SUM_KERNEL void
assign(int form, CommunityVisit *visit)
{
	const float *proposed = visit->scratch->proposed.items;
	double least = LEAST_STEP_SHARE * visit->sum->threshold;
	double unit = propose(visit);

	for (uint32_t member = 0; member < visit->community->member_count; member++)
	{
		double step = unit * proposed[member];

		if (fabs(step) > least && visit->sum->gains[visit->community->members[member]] != 0)
			take_step(form, visit, member, step, false);
	}
}

SUM_KERNEL void
push(int form, CommunityVisit *visit)
{
	const Sum *sum = visit->sum;
	const Vertex *members = visit->community->members;
	MemberScratch *scratch = visit->scratch;
	uint8_t *states = scratch->states.items;
	Overrelaxation relaxation = sum_overrelaxation(sum, visit->rounding);

	/* The list may hold former members, which are some other thread's by now. */
	for (uint32_t member = 0; member < visit->community->member_count; member++)
		if (layers_place(visit->layers, members[member]).community == visit->index &&
			fabs(sum->residuals[members[member]]) > sum->threshold)
		{
			states[member] |= MEMBER_QUEUED;
			visit->queue[visit->queued++] = member;
		}
	for (int turn = 1; visit->queued > 0; turn++)
	{
		const uint32_t *round = visit->queue;
		uint32_t count = visit->queued;

		visit->queue = scratch->queues[turn % 2].items;
		visit->queued = 0;
		for (uint32_t i = 0; i < count; i++)
		{
			Vertex vertex = members[round[i]];
			double gain = sum_gain(sum, vertex, relaxation.overshoot);

			states[round[i]] &= ~MEMBER_QUEUED;
			if (gain == 0)
				sum->residuals[vertex] = 0;
			else if (turn > MAX_MEMBER_ROUNDS)
				VECTOR_PUSH(sum->shortcuts->tables.memory, scratch->active, vertex);
			else if (sum_is_active(sum, vertex, ROUNDING_FLOOR))
				take_step(form, visit, round[i], gain * sum->residuals[vertex], true);
		}
		sum_review_overrelaxation(&relaxation, visit->rounding);
		if (turn % 16 == 0)
			host_poll(sum->view->host);
	}
}

static void
make_room(MemberScratch *scratch, Memory *memory, size_t members)
{
	size_t old = scratch->taken.count;

	if (members <= old)
		return;
	VECTOR_RESERVE(memory, scratch->proposed, members);
	VECTOR_RESERVE(memory, scratch->moved, members);
	VECTOR_RESERVE(memory, scratch->queues[0], members + 1);
	VECTOR_RESERVE(memory, scratch->queues[1], members + 1);
	MEMORY_EXTEND(memory, scratch->taken.items, old, members, 0);
	MEMORY_EXTEND(memory, scratch->states.items, old, members, 0);
	scratch->taken.count = members;
}

SUM_KERNEL void
visit_community(int form, const MemberTask *task, uint32_t index, MemberScratch *scratch)
{
	const SumShortcuts *shortcuts = task->sum->shortcuts;
	CommunityVisit visit = {.sum = task->sum,
							.layers = shortcuts->tables.layers,
							.scratch = scratch,
							.index = index,
							.community = &shortcuts->tables.layers->communities[index]};

	make_room(scratch, shortcuts->tables.memory, visit.community->member_count);
	visit.queue = scratch->queues[0].items;
	if (task->assigning)
		assign(form, &visit);
	push(form, &visit);

	for (size_t i = 0; i < scratch->moved.count; i++)
	{
		uint32_t member = scratch->moved.items[i];
		MemberStep step = {visit.community->members[member],
						   (scratch->states.items[member] & MEMBER_SENDS_OUT) != 0,
						   scratch->taken.items[member]};

		VECTOR_PUSH(shortcuts->tables.memory, scratch->steps, step);
		scratch->states.items[member] = 0;
		scratch->taken.items[member] = 0;
	}
	scratch->moved.count = 0;
	scratch->rounding += visit.rounding;
}

static void
visit_range(void *context, size_t first, size_t end, int thread)
{
	const MemberTask *task = context;
	LayeredScratch *layered = task->sum->shortcuts->scratch;

	for (size_t i = first; i < end; i++)
		SUM_DISPATCH(task->form, visit_community, task, layered->communities.list.items[i],
					 &layered->threads[thread]);
}

SUM_KERNEL void
send_outside(int form, Sum *sum, MemberStep step)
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

/*
 * On the main thread: enters one thread's steps in the Sum, and sends what leaves the communities.
 */
static void
collect(const MemberTask *task, MemberScratch *scratch)
{
	Sum *sum = task->sum;

	for (size_t i = 0; i < scratch->steps.count; i++)
	{
		MemberStep step = scratch->steps.items[i];

		compensated_add(&sum->mass, step.size);
		sum_mark(sum, step.vertex);
		if (step.sends_out)
			SUM_DISPATCH(task->form, send_outside, sum, step);
	}
	for (size_t i = 0; i < scratch->active.count; i++)
		sum_enqueue(sum, scratch->active.items[i]);
	sum->rounding += scratch->rounding;
	view_spend(sum->view, scratch->activations);
	view_spend_cells(sum->view, scratch->cells, SUM_CELLS_PER_EDGE);
	scratch->steps.count = scratch->active.count = 0;
	scratch->rounding = 0;
	scratch->activations = scratch->cells = 0;
}

void
sum_settle_members(Sum *sum, bool assigning)
{
	LayeredScratch *layered = sum->shortcuts->scratch;
	Host *host = sum->view->host;
	MemberTask task = {sum, sum_form(sum), assigning};
	size_t count = layered->communities.list.count;
	size_t members = 0;

	for (size_t i = 0; i < count; i++)
		members += sum->shortcuts->tables.layers->communities[layered->communities.list.items[i]]
					   .member_count;
	parallel_for_work(host, members * WORK_PER_VERTEX, count, 1, visit_range, &task);
	for (int thread = 0; thread < host->threads; thread++)
		collect(&task, &layered->threads[thread]);
	marks_clear(&layered->communities);
}
