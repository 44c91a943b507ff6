#include "postgres.h"

#include "shared/queue.h"

void
queue_init(Queue *queue, size_t size, int tranche)
{
	LWLockInitialize(&queue->lock, tranche);
	queue->size = size;
	pg_atomic_init_u64(&queue->head, 0);
	pg_atomic_init_u64(&queue->tail, 0);
}

static void
copy_in(Queue *queue, uint64 position, const void *source, size_t bytes)
{
	size_t offset = position % queue->size;
	size_t first = Min(bytes, queue->size - offset);

	memcpy(queue->bytes + offset, source, first);
	memcpy(queue->bytes, (const char *) source + first, bytes - first);
}

static void
copy_out(const Queue *queue, uint64 position, void *target, size_t bytes)
{
	size_t offset = position % queue->size;
	size_t first = Min(bytes, queue->size - offset);

	memcpy(target, queue->bytes + offset, first);
	memcpy((char *) target + first, queue->bytes, bytes - first);
}

bool
queue_append(Queue *queue, const Chunk *chunk, const char *changes)
{
	size_t bytes = sizeof(Chunk) + chunk->bytes;

	LWLockAcquire(&queue->lock, LW_EXCLUSIVE);

	uint64 head = pg_atomic_read_u64(&queue->head);
	bool fits = head - pg_atomic_read_u64(&queue->tail) + bytes <= queue->size;

	if (fits)
	{
		pg_memory_barrier();
		copy_in(queue, head, chunk, sizeof(Chunk));
		if (chunk->bytes > 0)
			copy_in(queue, head + sizeof(Chunk), changes, chunk->bytes);
		pg_write_barrier();
		pg_atomic_write_u64(&queue->head, head + bytes);
	}
	LWLockRelease(&queue->lock);
	return fits;
}

bool
queue_peek(Queue *queue, Chunk *chunk)
{
	uint64 tail = pg_atomic_read_u64(&queue->tail);

	if (pg_atomic_read_u64(&queue->head) == tail)
		return false;
	pg_read_barrier();
	copy_out(queue, tail, chunk, sizeof(Chunk));
	return true;
}

void
queue_take(Queue *queue, const Chunk *chunk, char *changes)
{
	if (changes != NULL)
		copy_out(queue, pg_atomic_read_u64(&queue->tail) + sizeof(Chunk), changes, chunk->bytes);
	/* A full barrier, so the bytes are read before a writer may reuse them. */
	pg_atomic_fetch_add_u64(&queue->tail, (int64) (sizeof(Chunk) + chunk->bytes));
}

double
queue_fill(Queue *queue)
{
	uint64 tail = pg_atomic_read_u64(&queue->tail);

	return (double) (pg_atomic_read_u64(&queue->head) - tail) / (double) queue->size;
}
