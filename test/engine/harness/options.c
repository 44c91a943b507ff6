/*
 * A view's options from text.
 */
#include <string.h>

#include "harness/grow.h"
#include "harness/world.h"

const char *const strategy_words[] = {"auto", "flat", "layered", "recompute", NULL};

static int
word_index(const char *const *words, const char *word)
{
	for (int i = 0; words[i] != NULL; i++)
		if (strcmp(words[i], word) == 0)
			return i;
	FAIL("\"%s\" is none of the option's words", word);
}

static double
parse_value(const IncgraphOption *option, const char *text)
{
	static const char *const booleans[] = {"false", "true", NULL};

	if (option->type == INCGRAPH_WORD)
		return word_index(option->words, text);
	if (option->type == INCGRAPH_BOOLEAN)
		return word_index(booleans, text);

	char *end;
	double value = strtod(text, &end);
	bool inside = option->exclusive ? value > option->least && value < option->greatest
									: value >= option->least && value <= option->greatest;

	EXPECT_THAT(*end == '\0' && inside, "option %s cannot be %s", option->name, text);
	return value;
}

static void
parse_sources(Options *options, char *text, Table *table, Memory *memory)
{
	Vertex *sources = memory_alloc(memory, strlen(text) * sizeof(Vertex));

	for (char *key; (key = strsep(&text, ",")) != NULL;)
		sources[options->source_count++] = table_pin(table, strtoll(key, NULL, 10));
	options->sources = sources;
}

static int
option_index(const Algorithm *algorithm, const char *name)
{
	for (int i = 0; i < algorithm->option_count; i++)
		if (strcmp(algorithm->options[i].name, name) == 0)
			return i;
	FAIL("%s has no option %s", algorithm->name, name);
}

Options
options_parse(const Algorithm *algorithm, const char *text, Table *table, Memory *memory)
{
	size_t bytes = strlen(text) + 1;
	char *rest = memcpy(memory_alloc(memory, bytes), text, bytes);
	Options options = {0};
	bool given[MAX_OPTIONS] = {0};

	for (char *value; (value = strsep(&rest, " ")) != NULL;)
	{
		const char *name = strsep(&value, "=");

		if (*name == '\0')
			continue;
		EXPECT_THAT(value != NULL, "option %s has no value", name);
		if (strcmp(name, "strategy") == 0)
			options.strategy = (Strategy) word_index(strategy_words, value);
		else if (strcmp(name, "source") == 0 && algorithm->sources != INCGRAPH_NO_SOURCES)
			parse_sources(&options, value, table, memory);
		else
		{
			int i = option_index(algorithm, name);

			options.values[i] = parse_value(&algorithm->options[i], value);
			given[i] = true;
		}
	}
	for (int i = 0; i < algorithm->option_count; i++)
		if (!given[i])
		{
			EXPECT_THAT(!algorithm->options[i].required, "%s needs the option %s", algorithm->name,
						algorithm->options[i].name);
			options.values[i] = algorithm->options[i].fallback;
		}
	EXPECT(algorithm_variant(algorithm, &options)->sources != INCGRAPH_REQUIRED_SOURCES ||
		   options.source_count > 0);
	return options;
}
