#include "postgres.h"

#include <math.h>

#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/lsyscache.h"
#include "utils/numeric.h"

#include "catalog/options.h"
#include "support/compat.h"
#include "support/owner.h"

static const char *const strategy_words[] = {"auto", "flat", "layered", "recompute", NULL};

/* A vertex program that has an option of this name keeps it. */
static const IncgraphOption background_option = {
	.name = "background", .type = INCGRAPH_BOOLEAN, .greatest = 1};

static const IncgraphOption strategy_option = {
	.name = "strategy", .type = INCGRAPH_WORD, .words = strategy_words};

const char *
strategy_name(Strategy strategy)
{
	return strategy_words[strategy];
}

static char *
string_of(const JsonbValue *value)
{
	return pnstrdup(value->val.string.val, value->val.string.len);
}

static JsonbValue
json_string(const char *text)
{
	return (JsonbValue){.type = jbvString,
						.val.string = {.len = (int) strlen(text), .val = unconstify(char *, text)}};
}

static char *
lowered(const JsonbValue *value)
{
	char *text = string_of(value);

	for (char *letter = text; *letter != '\0'; letter++)
		*letter = (char) pg_ascii_tolower((unsigned char) *letter);
	return text;
}

/* Later pairs replace earlier ones of the same name. */
static void
push_pair(JsonbParseState **state, const char *name, JsonbValue value)
{
	JsonbValue key = json_string(name);

	pushJsonbValue(state, WJB_KEY, &key);
	pushJsonbValue(state, WJB_VALUE, &value);
}

static JsonbIterator *
iterate_object(Jsonb *options)
{
	if (!JB_ROOT_IS_OBJECT(options))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("options must be a JSON object"),
				errhint("Write them like '{\"source\": 1}'."));
	return JsonbIteratorInit(&options->root);
}

static bool
next_pair(JsonbIterator **iterator, char **name, JsonbValue *value)
{
	JsonbIteratorToken token;

	while ((token = JsonbIteratorNext(iterator, value, true)) != WJB_KEY)
		if (token == WJB_DONE)
			return false;
	*name = lowered(value);
	JsonbIteratorNext(iterator, value, true);
	return true;
}

KeyList
keys_from_json(const KeyType *key, Jsonb *json, const char *name)
{
	/* A lone scalar is stored as an array of one. */
	int count = JB_ROOT_IS_ARRAY(json) ? (int) JB_ROOT_COUNT(json) : 0;

	if (count > MAX_SOURCES)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("\"%s\" has %d keys, and the limit is %d", name, count, MAX_SOURCES),
				errhint("Name fewer keys. To start from many vertices, link one extra vertex to "
						"them with edges of weight zero."));

	KeyList list = {.keys = palloc(count * sizeof(Datum))};

	for (; list.count < count; list.count++)
	{
		JsonbValue *item = getIthJsonbValueFromContainer(&json->root, list.count);

		if (item->type != jbvString && item->type != jbvNumeric)
			break;
		list.keys[list.count] = key_from_text(
			key, item->type == jbvString ? string_of(item)
										 : DatumGetCString(DirectFunctionCall1(
											   numeric_out, NumericGetDatum(item->val.numeric))));
	}
	if (count == 0 || list.count < count)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" must be a key or a non-empty array of keys", name),
				errhint("Write each key as a JSON number or string."));
	return list;
}

/* '01/02/2024' is one day to the creator and another to a worker, unless it is written anew. */
Jsonb *
keys_portable_json(const KeyType *key, Jsonb *json, const char *name)
{
	KeyList list = keys_from_json(key, json, name);
	JsonbParseState *state = NULL;
	JsonbValue item;
	Oid input;
	Oid parameter;

	getTypeInputInfo(key->type, &input, &parameter);
	if (func_volatile(input) == PROVOLATILE_IMMUTABLE)
		return json;

	int level = fixed_settings_enter();

	fix_text_formats();
	fix_setting("search_path", "pg_catalog, pg_temp");
	pushJsonbValue(&state, WJB_BEGIN_ARRAY, NULL);
	for (int i = 0; i < list.count; i++)
	{
		item = json_string(key_to_text(key, list.keys[i]));
		pushJsonbValue(&state, WJB_ELEM, &item);
	}
	fixed_settings_leave(level);
	return JsonbValueToJsonb(JB_ROOT_IS_SCALAR(json) ? &item
													 : pushJsonbValue(&state, WJB_END_ARRAY, NULL));
}

/* What the option takes, as the end of a sentence. */
static char *
describe_values(const IncgraphOption *option)
{
	StringInfoData text;

	if (option->type == INCGRAPH_BOOLEAN)
		return "true or false";
	initStringInfo(&text);
	if (option->type == INCGRAPH_WORD)
	{
		for (const char *const *word = option->words; *word != NULL; word++)
			appendStringInfo(&text, "%s\"%s\"", text.len > 0 ? ", " : "one of ", *word);
		return text.data;
	}
	appendStringInfo(
		&text, option->exclusive ? "%s above %.15g and below %.15g" : "%s from %.15g to %.15g",
		option->type == INCGRAPH_INTEGER ? "an integer" : "a number", option->least,
		option->greatest);
	return text.data;
}

static bool
read_value(const IncgraphOption *option, const JsonbValue *value, double *result)
{
	if (option->type == INCGRAPH_BOOLEAN)
	{
		*result = value->type == jbvBool && value->val.boolean;
		return value->type == jbvBool;
	}
	if (option->type == INCGRAPH_WORD)
	{
		for (int i = 0; value->type == jbvString && option->words[i] != NULL; i++)
		{
			*result = i;
			if (strcmp(option->words[i], lowered(value)) == 0)
				return true;
		}
		return false;
	}
	if (value->type != jbvNumeric)
		return false;

	*result = DatumGetFloat8(
		DirectFunctionCall1(numeric_float8_no_overflow, NumericGetDatum(value->val.numeric)));
	if (!isfinite(*result) || (option->type == INCGRAPH_INTEGER && *result != rint(*result)))
		return false;
	return option->exclusive ? *result > option->least && *result < option->greatest
							 : *result >= option->least && *result <= option->greatest;
}

static double
parse_value(const Algorithm *algorithm, const IncgraphOption *option, JsonbValue *value)
{
	double result = 0;

	if (!read_value(option, value, &result))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("invalid value %s for option \"%s\" of %s",
					   JsonbToCString(NULL, &JsonbValueToJsonb(value)->root, 0), option->name,
					   algorithm->name),
				errhint("It takes %s.", describe_values(option)));
	return result;
}

static int
option_index(const Algorithm *algorithm, const char *name)
{
	for (int i = 0; i < algorithm->option_count; i++)
		if (strcmp(algorithm->options[i].name, name) == 0)
			return i;
	return -1;
}

static bool
has_option(const Algorithm *algorithm, const char *name)
{
	return option_index(algorithm, name) >= 0 || strcmp(name, "strategy") == 0 ||
		   strcmp(name, "background") == 0 ||
		   (strcmp(name, "source") == 0 && algorithm->sources != INCGRAPH_NO_SOURCES);
}

static _Noreturn void
raise_unknown_option(const Algorithm *algorithm, const char *name)
{
	StringInfoData names;

	initStringInfo(&names);
	if (algorithm->sources != INCGRAPH_NO_SOURCES)
		appendStringInfoString(&names, "source, ");
	for (int i = 0; i < algorithm->option_count; i++)
		appendStringInfo(&names, "%s, ", algorithm->options[i].name);
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("%s has no option \"%s\"", algorithm->name, name),
			errhint("Its options are: %sstrategy%s.", names.data,
					option_index(algorithm, "background") < 0 ? ", background" : ""));
}

static _Noreturn void
raise_missing_option(const Algorithm *algorithm, const char *name, const char *values)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("%s needs the option \"%s\"", algorithm->name, name),
			errhint("Add it to the options. It takes %s.", values));
}

const Algorithm *
options_variant(const Algorithm *algorithm, Jsonb *options)
{
	Options chosen = {0};
	JsonbValue value;
	char *name;

	for (int i = 0; i < algorithm->option_count; i++)
		chosen.values[i] = algorithm->options[i].fallback;
	for (JsonbIterator *pairs = iterate_object(options); next_pair(&pairs, &name, &value);)
	{
		int index = option_index(algorithm, name);
		double given = 0;

		if (index >= 0 && read_value(&algorithm->options[index], &value, &given))
			chosen.values[index] = given;
	}
	return algorithm_variant(algorithm, &chosen);
}

/* The options that say where one search starts, or what is kept, mean nothing for all pairs. */
static void
refuse_for_all_pairs(const Algorithm *algorithm, const char *name)
{
	bool is_common = option_index(algorithm, name) >= algorithm->program->option_count ||
					 option_index(algorithm, name) < 0;

	if (is_common && (strcmp(name, "source") == 0 || strcmp(name, "direction") == 0 ||
					  strcmp(name, "with_origin") == 0))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("option \"%s\" does not go with \"all_pairs\"", name),
				errhint("Leave it out, and ask the view for a source or a target."));
}

ParsedOptions
options_parse(const Algorithm *algorithm, const KeyType *key, Jsonb *options)
{
	ParsedOptions parsed = {.engine.strategy = STRATEGY_AUTO};
	bool given[MAX_OPTIONS] = {0};
	JsonbValue value;
	char *name;

	for (JsonbIterator *pairs = iterate_object(options); next_pair(&pairs, &name, &value);)
	{
		int index = option_index(algorithm, name);

		if (algorithm->pairs != NULL)
			refuse_for_all_pairs(algorithm, name);
		if (!has_option(algorithm, name))
			raise_unknown_option(algorithm, name);
		if (index >= 0)
		{
			parsed.engine.values[index] =
				parse_value(algorithm, &algorithm->options[index], &value);
			given[index] = true;
		}
		else if (strcmp(name, "strategy") == 0)
			parsed.engine.strategy = (Strategy) parse_value(algorithm, &strategy_option, &value);
		else if (strcmp(name, "background") == 0)
			parsed.background = parse_value(algorithm, &background_option, &value) != 0;
		else
			parsed.sources = keys_from_json(key, JsonbValueToJsonb(&value), name);
	}

	if (algorithm->sources == INCGRAPH_REQUIRED_SOURCES && parsed.sources.count == 0)
		raise_missing_option(algorithm, "source", "a key or an array of keys");
	for (int i = 0; i < algorithm->option_count; i++)
	{
		const IncgraphOption *option = &algorithm->options[i];

		if (!given[i] && option->required)
			raise_missing_option(algorithm, option->name, describe_values(option));
		if (!given[i])
			parsed.engine.values[i] = option->fallback;
	}
	if (algorithm->pairs != NULL && parsed.background)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("option \"background\" does not go with \"all_pairs\""),
				errhint("Leave it out. Such a view delays no other."));
	if (parsed.engine.strategy == STRATEGY_LAYERED && algorithm->pairs == NULL &&
		algorithm->repair_layered == NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s has no strategy \"layered\"", algorithm->name),
				errhint("Use \"auto\", \"flat\" or \"recompute\"."));
	return parsed;
}

static JsonbValue
value_of_json(Jsonb *json)
{
	JsonbValue value;

	if (!JsonbExtractScalar(&json->root, &value))
		JsonbToJsonbValue(json, &value);
	return value;
}

Jsonb *
options_merge(Jsonb *base, Jsonb *changes, const Algorithm *algorithm, const KeyType *key)
{
	JsonbParseState *state = NULL;
	List *changed = NIL;
	JsonbValue value;
	char *name;

	pushJsonbValue(&state, WJB_BEGIN_OBJECT, NULL);
	for (JsonbIterator *pairs = iterate_object(changes); next_pair(&pairs, &name, &value);)
	{
		if (list_member(changed, makeString(name)))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("option \"%s\" is given twice", name),
					errhint("Option names ignore letter case. Give each once."));
		changed = lappend(changed, makeString(name));

		if (!has_option(algorithm, name))
			raise_unknown_option(algorithm, name);
		if (value.type == jbvNull)
			continue;
		if (strcmp(name, "source") == 0)
			value = value_of_json(keys_portable_json(key, JsonbValueToJsonb(&value), name));
		else if (value.type == jbvString)
			value = json_string(lowered(&value));
		push_pair(&state, name, value);
	}
	for (JsonbIterator *pairs = base != NULL ? iterate_object(base) : NULL;
		 next_pair(&pairs, &name, &value);)
		if (!list_member(changed, makeString(name)))
			push_pair(&state, name, value);

	Jsonb *merged = JsonbValueToJsonb(pushJsonbValue(&state, WJB_END_OBJECT, NULL));

	options_parse(options_variant(algorithm, merged), key, merged);
	return merged;
}

static JsonbValue
default_value(const IncgraphOption *option)
{
	if (option->required)
		return (JsonbValue){.type = jbvNull};
	if (option->type == INCGRAPH_BOOLEAN)
		return (JsonbValue){.type = jbvBool, .val.boolean = option->fallback != 0};
	if (option->type == INCGRAPH_WORD)
		return json_string(option->words[(int) option->fallback]);
	if (!isfinite(option->fallback) || option->fallback < option->least ||
		option->fallback > option->greatest)
		return (JsonbValue){.type = jbvNull};
	return (JsonbValue){.type = jbvNumeric,
						.val.numeric = DatumGetNumeric(
							DirectFunctionCall1(float8_numeric, Float8GetDatum(option->fallback)))};
}

Jsonb *
options_describe(const Algorithm *algorithm)
{
	JsonbParseState *state = NULL;

	pushJsonbValue(&state, WJB_BEGIN_OBJECT, NULL);
	if (algorithm->sources != INCGRAPH_NO_SOURCES)
		push_pair(&state, "source", (JsonbValue){.type = jbvNull});
	push_pair(&state, background_option.name, default_value(&background_option));
	for (int i = 0; i < algorithm->option_count; i++)
		push_pair(&state, algorithm->options[i].name, default_value(&algorithm->options[i]));
	push_pair(&state, strategy_option.name, default_value(&strategy_option));
	return JsonbValueToJsonb(pushJsonbValue(&state, WJB_END_OBJECT, NULL));
}

double
options_tolerance(const Algorithm *algorithm, const Options *options)
{
	int index = option_index(algorithm, "tolerance");

	return algorithm->accuracy != ACCURACY_EXACT && index >= 0 ? options->values[index] : 0;
}
