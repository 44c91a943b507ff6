/*
 * Loading the library.
 */
#include "postgres.h"

#include "acyclic/constraint.h"
#include "fmgr.h"
#include "miscadmin.h"

#include "capture/buffer.h"
#include "read/reading.h"
#include "shared/launch.h"
#include "support/settings.h"
#include "worker/warm.h"

PG_MODULE_MAGIC;

extern PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	if (launch_is_by_first_release())
		return;
	settings_define();
	constraint_register_callbacks();
	buffer_register_callbacks();
	reading_register_callbacks();
	if (process_shared_preload_libraries_in_progress)
		warm_register();
}
