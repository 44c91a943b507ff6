#include "postgres.h"

#include "storage/ipc.h"

#include "shared/pin.h"

static dlist_head taken_pins = DLIST_STATIC_INIT(taken_pins);

void
pin_release(Pin *pin)
{
	if (pin->version == NULL)
		return;
	pg_atomic_fetch_sub_u32(&pin->version->pins, 1);
	pin->version = NULL;
	dlist_delete(&pin->node);
	mapping_release(pin->mapping);
}

static void
release_on_reset(void *pin)
{
	pin_release(pin);
}

static void
release_on_exit(int code, Datum argument)
{
	while (!dlist_is_empty(&taken_pins))
		pin_release(dlist_head_element(Pin, node, &taken_pins));
}

Pin *
pin_create(MemoryContext context)
{
	Pin *pin = MemoryContextAllocZero(context, sizeof(Pin));

	pin->on_reset = (MemoryContextCallback){.func = release_on_reset, .arg = pin};
	MemoryContextRegisterResetCallback(context, &pin->on_reset);
	return pin;
}

void
pin_copy(Pin *pin, const Pin *other)
{
	static bool guards_exit;

	if (!guards_exit)
		before_shmem_exit(release_on_exit, (Datum) 0);
	guards_exit = true;

	pin->mapping = other->mapping;
	pin->version = other->version;
	pg_atomic_fetch_add_u32(&pin->version->pins, 1);
	mapping_hold(pin->mapping);
	dlist_push_head(&taken_pins, &pin->node);
}

void
pin_take(Pin *pin, const GraphSlot *slot, Version *version)
{
	Mapping *mapping = mapping_of(slot);

	pin_copy(pin, &(Pin){.version = mapping_reach(mapping, version), .mapping = mapping});
}
