#include "engine/view/view.h"

#include <string.h>

void
view_phase(View *view, const char *name, double *since)
{
	Run *run = &view->run;
	double now = clock_ms();
	uint64_t activations = run->activations;
	int i = 0;

	for (int phase = 0; phase < run->phase_count; phase++)
		activations -= run->phases[phase].activations;
	while (i < run->phase_count && strcmp(run->phases[i].name, name) != 0)
		i++;
	if (i == run->phase_count && i < MAX_PHASES)
		run->phases[run->phase_count++] = (Phase){.name = name};
	if (i < MAX_PHASES)
	{
		run->phases[i].ms += now - *since;
		run->phases[i].activations += activations;
	}
	*since = now;
}

void
view_show_vertex_rows(View *view, const void *records, uint32_t width, uint64_t rows)
{
	Output *output = &view->output;

	output->summary.rows = rows;
	output->summary.slots = view->graph->id_limit;
	output->summary.slots_per_vertex = 1;
	output->sheets[0] = (Sheet){records, width, view->graph->id_limit, &output->changed};
}
