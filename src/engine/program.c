/*
 * Users' vertex programs. The struct comes from another extension, so all of it is checked before
 * anything is built on it. A program that keeps a minimum or maximum then runs in the solver of
 * paths/, with calls where the built-in algorithms have inlined code. One that adds up runs in that
 * of sums/.
 */
#include <string.h>

#include "engine/paths/check.h"
#include "engine/paths/kernels.h"
#include "engine/search/pairs.h"
#include "engine/sums/solver.h"

#define MAX_NAME_BYTES 63
#define MAX_OPTION_WORDS 256

PATH_KERNELS(solver->program, NULL)

static bool
is_lower_case_name(const char *name)
{
	if (name == NULL || name[0] == '\0' || strnlen(name, MAX_NAME_BYTES + 1) > MAX_NAME_BYTES)
		return false;
	return strpbrk(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == NULL;
}

static bool
is_reserved(const IncgraphProgram *program, const char *name)
{
	if (strcmp(name, "source") == 0 || strcmp(name, "strategy") == 0 ||
		strcmp(name, "direction") == 0)
		return true;
	return program->aggregate == INCGRAPH_SUM &&
		   (strcmp(name, "tolerance") == 0 || strcmp(name, "weighted") == 0);
}

static const char *
fault_in_words(const IncgraphOption *option)
{
	int count = 0;

	if (option->words == NULL || option->words[0] == NULL)
		return "An option of type INCGRAPH_WORD has no words.";
	for (; option->words[count] != NULL; count++)
	{
		if (count == MAX_OPTION_WORDS)
			return "An option has more than 256 words, or its list does not end with NULL.";
		if (!is_lower_case_name(option->words[count]))
			return "An option's words must be in lower case, and 1 to 63 bytes long.";
		for (int i = 0; i < count; i++)
			if (strcmp(option->words[i], option->words[count]) == 0)
				return "An option lists a word twice.";
	}
	if (!option->required && !(option->fallback >= 0 && option->fallback < count &&
							   option->fallback == floor(option->fallback)))
		return "The default of a word option is not the index of one of its words.";
	return NULL;
}

static const char *
fault_in_range(const IncgraphOption *option)
{
	if (!(option->exclusive ? option->least < option->greatest : option->least <= option->greatest))
		return "An option's range is empty.";
	if (option->type == INCGRAPH_INTEGER && !option->required && isfinite(option->fallback) &&
		option->fallback != floor(option->fallback))
		return "The default of an integer option is not an integer.";
	return NULL;
}

static const char *
fault_in_option(const IncgraphProgram *program, int index)
{
	const IncgraphOption *option = &program->options[index];

	if (!is_lower_case_name(option->name))
		return "An option's name must be in lower case, and 1 to 63 bytes long.";
	if (is_reserved(program, option->name))
		return "An option has the name of one that incgraph adds.";
	for (int i = 0; i < index; i++)
		if (strcmp(program->options[i].name, option->name) == 0)
			return "Two options have the same name.";

	switch (option->type)
	{
		case INCGRAPH_REAL:
		case INCGRAPH_INTEGER:
			return fault_in_range(option);
		case INCGRAPH_BOOLEAN:
			return option->required || option->fallback == 0 || option->fallback == 1
					   ? NULL
					   : "The default of a boolean option is neither 0 nor 1.";
		case INCGRAPH_WORD:
			return fault_in_words(option);
	}
	return "An option's type is not an IncgraphOptionType.";
}

static const char *
fault_in_program(const IncgraphProgram *program)
{
	if (program == NULL)
		return "The function returned no program.";
	if (program->version == 0 || program->version > INCGRAPH_PROGRAM_VERSION)
		return "The program's version is not one that this incgraph knows.";
	if ((unsigned) program->aggregate > INCGRAPH_SUM)
		return "The program's aggregate is not an IncgraphAggregate.";
	if ((unsigned) program->sources > INCGRAPH_REQUIRED_SOURCES)
		return "The program's sources field is not an IncgraphSources.";
	if (program->initial == NULL || program->edge_value == NULL || program->extend == NULL)
		return "The program lacks one of initial, edge_value and extend.";
	if (!(program->extend(program->unit, program->unit) == program->unit))
		return "The program's unit is not the unit of its extend.";
	if (program->aggregate != INCGRAPH_SUM && (program->backward || program->fixed_sources))
		return "Only a sum may set backward or fixed_sources.";
	if (program->aggregate != INCGRAPH_SUM &&
		program->unit == (program->aggregate == INCGRAPH_MIN ? INFINITY : -INFINITY))
		return "The program's unit is its worst value.";
	if (program->option_count < 0 || program->option_count > INCGRAPH_MAX_PROGRAM_OPTIONS)
		return "The program's option_count is negative or above INCGRAPH_MAX_PROGRAM_OPTIONS.";
	if (program->option_count > 0 && program->options == NULL)
		return "The program counts options, and lists none.";

	const char *fault = NULL;

	for (int i = 0; i < program->option_count && fault == NULL; i++)
		fault = fault_in_option(program, i);
	return fault;
}

/* A program that has an option of this name keeps it, and has no such form. */
static void
add_all_pairs_form(ProgramAlgorithm *result)
{
	Algorithm *algorithm = &result->algorithm;
	IncgraphOption option = ALL_PAIRS_OPTION;

	for (int i = 0; i < algorithm->option_count; i++)
		if (strcmp(result->options[i].name, option.name) == 0)
			return;
	algorithm->variants[0] = (Variant){algorithm->option_count, true, &result->all_pairs};
	result->options[algorithm->option_count++] = option;
	result->all_pairs = (Algorithm){
		.name = algorithm->name,
		.options = result->options,
		.option_count = algorithm->option_count,
		.program = algorithm->program,
		.check = check_path_program,
		ALL_PAIRS_ALGORITHM(&pairs_by_program, "value", COLUMN_REAL),
	};
}

const char *
algorithm_from_program(ProgramAlgorithm *result, const char *name, const IncgraphProgram *program)
{
	const char *fault = fault_in_program(program);
	Algorithm *algorithm = &result->algorithm;

	if (fault != NULL)
		return fault;

	*result = (ProgramAlgorithm){0};
	if (program->aggregate != INCGRAPH_SUM)
		*algorithm = (Algorithm){
			.compute = compute,
			.read = program->aggregate == INCGRAPH_MIN ? paths_read_min : paths_read_max,
			.check = check_path_program,
			PATH_ALGORITHM("value", COLUMN_REAL),
		};
	algorithm->name = name;
	algorithm->description = program->description != NULL ? program->description : "";
	algorithm->sources = program->sources;
	algorithm->program = program;
	algorithm->options = result->options;
	for (; algorithm->option_count < program->option_count; algorithm->option_count++)
		result->options[algorithm->option_count] = program->options[algorithm->option_count];

	if (program->aggregate == INCGRAPH_SUM)
		return sums_adopt(result);
	result->options[algorithm->option_count++] = (IncgraphOption) PATH_DIRECTION;
	if (program->sources != INCGRAPH_NO_SOURCES)
		add_all_pairs_form(result);
	return NULL;
}
