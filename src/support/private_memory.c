#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"

#include "support/private_memory.h"
#include "support/settings.h"

typedef struct PrivateHost
{
	Host host;
	int64 bytes;
	Memory *memory;
	MemoryContextCallback on_reset;
} PrivateHost;

static int
failure_sqlstate(Failure failure)
{
	switch (failure)
	{
		case FAILURE_OUT_OF_MEMORY:
			return ERRCODE_OUT_OF_MEMORY;
		case FAILURE_TOO_MANY_STEPS:
			return ERRCODE_CONFIGURATION_LIMIT_EXCEEDED;
		case FAILURE_TOO_LARGE:
			return ERRCODE_PROGRAM_LIMIT_EXCEEDED;
		case FAILURE_DIVERGES:
			return ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE;
		case FAILURE_BAD_PROGRAM:
			return ERRCODE_INVALID_FUNCTION_DEFINITION;
	}
	return ERRCODE_INTERNAL_ERROR;
}

void
host_raise(Host *host, Failure failure, const char *message, const char *hint)
{
	ereport(ERROR, errcode(failure_sqlstate(failure)), errmsg("%s", message), errhint("%s", hint));
}

void
host_raise_over_limit(void)
{
	ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			errmsg("more memory is needed than incgraph.max_memory (%s) allows",
				   GetConfigOptionByName("incgraph.max_memory", NULL, false)),
			errhint(SETTINGS_HINT("incgraph.max_memory")));
}

static bool
charge(Host *host, int64_t bytes)
{
	return (((PrivateHost *) host)->bytes += bytes) <= settings_max_memory();
}

static void
make_room(Host *host)
{
	host_raise_over_limit();
}

static void *
map_block(Host *host, size_t bytes)
{
	void *block = aligned_alloc(SHARED_PAGE_BYTES, bytes);

	if (block == NULL)
		host_fail(host, FAILURE_OUT_OF_MEMORY, "Lower incgraph.max_private_edges, or add memory.",
				  "out of memory on a request for %zu bytes", bytes);
	return block;
}

static void
unmap_block(Host *host, void *block, size_t bytes)
{
	free(block);
}

static void
serve_interrupts(Host *host)
{
	CHECK_FOR_INTERRUPTS();
}

static void
destroy_memory(void *argument)
{
	memory_destroy(((PrivateHost *) argument)->memory);
}

Memory *
private_memory_create(MemoryContext context)
{
	PrivateHost *self = MemoryContextAllocZero(context, sizeof(PrivateHost));

	self->host = (Host){.threads = 1,
						.charge = charge,
						.make_room = make_room,
						.map_shared = map_block,
						.unmap_shared = unmap_block,
						.poll = serve_interrupts,
						.fail = host_raise};
	self->on_reset = (MemoryContextCallback){.func = destroy_memory, .arg = self};
	MemoryContextRegisterResetCallback(context, &self->on_reset);
	self->memory = memory_create(&self->host);
	return self->memory;
}
