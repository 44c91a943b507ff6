#include "postgres.h"

#include <dlfcn.h>
#include <sched.h>
#include <unistd.h>

#include "miscadmin.h"

#include "shared/arena.h"
#include "shared/registry.h"
#include "support/private_memory.h"
#include "support/settings.h"
#include "worker/eviction.h"
#include "worker/host.h"
#include "worker/job.h"
#include "worker/process.h"

#define DEFAULT_MOST_THREADS 8

static pg_atomic_uint64 own_bytes;
static bool hopeless;

bool
worker_host_over_limit(void)
{
	return (int64) pg_atomic_read_u64(&registry->memory_bytes) > settings_max_memory();
}

static bool
charge(Host *host, int64_t bytes)
{
	pg_atomic_fetch_add_u64(&own_bytes, bytes);
	return (int64) pg_atomic_add_fetch_u64(&registry->memory_bytes, bytes) <= settings_max_memory();
}

/* Layers are only a speed-up, and not worth another graph. */
static void
make_room(Host *host)
{
	if (activity.optional || !eviction_make_room())
		host_raise_over_limit();
}

static void *
map_shared(Host *host, size_t bytes)
{
	return arena_alloc(bytes);
}

static void
unmap_shared(Host *host, void *block, size_t bytes)
{
	arena_free(block, bytes);
}

static void
poll_worker(Host *host)
{
	process_poll();
	job_poll();
}

static void
fail(Host *host, Failure failure, const char *message, const char *hint)
{
	hopeless = failure != FAILURE_OUT_OF_MEMORY;
	host_raise(host, failure, message, hint);
}

static Host host = {.threads = 1,
					.charge = charge,
					.make_room = make_room,
					.map_shared = map_shared,
					.unmap_shared = unmap_shared,
					.poll = poll_worker,
					.fail = fail};

static Host background_host;

Host *
worker_background_host(void)
{
	return &background_host;
}

Host *
worker_host(void)
{
	return &host;
}

bool
worker_host_take_hopeless(void)
{
	bool was = hopeless;

	hopeless = false;
	return was;
}

static int
available_cores(void)
{
#ifdef CPU_COUNT
	cpu_set_t cores;

	if (sched_getaffinity(0, sizeof cores, &cores) == 0)
		return CPU_COUNT(&cores);
#endif
	return (int) Max(sysconf(_SC_NPROCESSORS_ONLN), 1);
}

void
worker_host_configure(void)
{
	int wanted =
		settings.threads > 0 ? settings.threads : Min(available_cores(), DEFAULT_MOST_THREADS);

	host.threads = host.run_team != NULL ? wanted : 1;
}

/* Where this library was loaded from, which settings can make another folder than $libdir. */
static const char *
own_folder(void)
{
	Dl_info self;

	if (dladdr(&host, &self) == 0)
		return pkglib_path;

	char *folder = pstrdup(self.dli_fname);

	get_parent_directory(folder);
	return folder;
}

void
worker_host_start(void)
{
	pg_atomic_init_u64(&own_bytes, 0);
	background_host = host;

	/*
	 * Idle threads that spin would take the cores from the server. libgomp reads this as it loads.
	 */
	setenv("OMP_WAIT_POLICY", "passive", false);

	/* Its threads have to be like those with which openmp.c tries what the system grants. */
	unsetenv("OMP_STACKSIZE");
	unsetenv("GOMP_STACKSIZE");
	unsetenv("OMP_DYNAMIC");

	void *library = dlopen(psprintf("%s/incgraph_openmp" DLSUFFIX, own_folder()), RTLD_NOW);

	if (library != NULL)
		host.run_team = (TeamRunner) dlsym(library, "incgraph_openmp_team");
	if (host.run_team == NULL)
		ereport(LOG, errcode(ERRCODE_UNDEFINED_FILE),
				errmsg("incgraph runs on one thread: %s", dlerror()),
				errhint("Install incgraph_openmp" DLSUFFIX " beside incgraph" DLSUFFIX "."));
	worker_host_configure();
}

void
worker_host_stop(void)
{
	pg_atomic_fetch_sub_u64(&registry->memory_bytes, (int64) pg_atomic_exchange_u64(&own_bytes, 0));
}
