#include "report.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "host.h"

void
report_header(void)
{
	progress_clear();
	puts("graph\tvertices\tedges\tsystem\talgorithm\tstrategy\tthreads\tstep\tsamples\t"
		 "median_ms\tmean_ms\tp99_ms\tcheck\terror\tapply_ms\tidle_ms\tactivations\tchanged_rows\t"
		 "memory_bytes\tcommunities\tupper_vertices\tupper_edges\tproxies\tchosen\tphases\t"
		 "quality\timbalance\tmoved");
}

void
step_add_run(Step *step, const Run *run)
{
	Run *sum = &step->runs;

	step->chosen[run->strategy]++;
	sum->activations += run->activations;
	sum->changed_rows += run->changed_rows;
	for (const Phase *phase = run->phases; phase < run->phases + run->phase_count; phase++)
	{
		int i = 0;

		while (i < sum->phase_count && strcmp(sum->phases[i].name, phase->name) != 0)
			i++;
		if (i == MAX_PHASES)
			continue;
		sum->phase_count += i == sum->phase_count;
		sum->phases[i] = (Phase){.name = phase->name, .ms = sum->phases[i].ms + phase->ms};
	}
}

static int
compare_times(const void *a, const void *b)
{
	double left = *(const double *) a;
	double right = *(const double *) b;

	return (left > right) - (left < right);
}

static void
print_times(double *times, size_t count)
{
	double total = 0;

	qsort(times, count, sizeof(double), compare_times);
	for (size_t i = 0; i < count; i++)
		total += times[i];
	printf("\t%zu\t%.5g\t%.5g\t%.5g", count, (times[(count - 1) / 2] + times[count / 2]) / 2,
		   total / (double) count, times[(size_t) ceil(0.99 * (double) count) - 1]);
}

static void
print_engine_figures(const Step *step)
{
	double count = (double) step->samples.count;
	LayerCounts layers = engine_layer_counts(step->graph);
	const char *comma = "";

	printf("\t%.5g\t%.5g\t%.1f\t%.1f\t%zu", step->apply_ms / count, step->idle_ms / count,
		   (double) step->runs.activations / count, (double) step->runs.changed_rows / count,
		   memory_bytes(step->graph->memory));
	printf("\t%llu\t%llu\t%llu\t%llu\t", (unsigned long long) layers.communities,
		   (unsigned long long) layers.upper_vertices, (unsigned long long) layers.upper_edges,
		   (unsigned long long) layers.proxies);
	for (int strategy = 0; strategy <= STRATEGY_RECOMPUTE; strategy++)
		if (step->chosen[strategy] > 0)
		{
			printf("%s%s=%u", comma, strategy_names[strategy], step->chosen[strategy]);
			comma = ",";
		}
	putchar('\t');
	for (int i = 0; i < step->runs.phase_count; i++)
		printf("%s%s=%.4g", i > 0 ? "," : "", step->runs.phases[i].name,
			   step->runs.phases[i].ms / count);
}

static void
print_grade(Grade grade)
{
	const double figures[] = {grade.quality, grade.imbalance, grade.moved};

	for (size_t i = 0; i < sizeof figures / sizeof *figures; i++)
	{
		putchar('\t');
		if (grade.graded && !isnan(figures[i]))
			printf("%.*g", i == 0 ? 8 : 3, figures[i]);
	}
}

void
report_step(Trial *trial, Step *step)
{
	const char *slash = strrchr(trial->settings->graph, '/');
	Verdict verdict = step->verdict;

	if (step->samples.count == 0)
		return;
	progress_clear();
	printf("%s\t%u\t%zu\t%s\t%s\t%s\t%d\t%s", slash != NULL ? slash + 1 : trial->settings->graph,
		   trial->script->loaded_vertices, trial->script->loaded_rows, step->system,
		   trial->query->text, step->strategy != NULL ? step->strategy : "", trial->threads,
		   step->name);
	print_times(step->samples.items, step->samples.count);
	printf("\t%s\t", !verdict.checked ? "" : verdict.wrong ? "wrong" : "ok");
	if (verdict.has_error)
		printf("%.2g", verdict.error);
	if (step->graph != NULL)
		print_engine_figures(step);
	else
		fputs("\t\t\t\t\t\t\t\t\t\t\t", stdout);
	print_grade(step->grade);
	putchar('\n');
	fflush(stdout);
	trial->wrong |= verdict.wrong;
	VECTOR_FREE(trial->memory, step->samples);
}
