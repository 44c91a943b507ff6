#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "parser/parse_expr.h"
#include "parser/parse_relation.h"
#include "parser/parser.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"

#include "catalog/kept_settings.h"
#include "commands/expression.h"
#include "keys/keys.h"
#include "support/owner.h"

typedef struct Argument
{
	Relation table;
	const char *function;
	const char *name;
	const char *text;
} Argument;

/* Positions in errors are about the argument, not about the statement that made the call. */
static void
explain_argument(void *context)
{
	const Argument *argument = context;

	if (geterrposition() > 0)
	{
		internalerrposition(geterrposition());
		internalerrquery(argument->text);
		errposition(0);
	}
	if (geterrcode() == ERRCODE_UNDEFINED_COLUMN)
		errhint(
			"Give \"%s\" the exact name of a column of \"%s\", or an expression over its columns.",
			argument->name, RelationGetRelationName(argument->table));
	else if (geterrcode() == ERRCODE_SYNTAX_ERROR)
		errhint("Give \"%s\" a column's exact name, or exactly one expression.", argument->name);
	errcontext("argument \"%s\" of incgraph.%s()", argument->name, argument->function);
}

/* A star stands for a list of columns, and only a SELECT's own code can expand it. */
static bool
is_star(const Node *node)
{
	const List *names = IsA(node, ColumnRef)       ? ((const ColumnRef *) node)->fields
						: IsA(node, A_Indirection) ? ((const A_Indirection *) node)->indirection
												   : NIL;

	return names != NIL && IsA(llast(names), A_Star);
}

/* This mode of the parser takes all of a SELECT but its first word. */
static Node *
parse_one_expression(const char *text)
{
	List *statements = raw_parser(text, RAW_PARSE_PLPGSQL_EXPR);
	SelectStmt *select = castNode(SelectStmt, linitial_node(RawStmt, statements)->stmt);
	SelectStmt *bare = makeNode(SelectStmt);

	bare->targetList = select->targetList;
	if (list_length(select->targetList) != 1 || !equal(select, bare) ||
		linitial_node(ResTarget, select->targetList)->name != NULL ||
		is_star(linitial_node(ResTarget, select->targetList)->val))
		ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR),
				errmsg("\"%s\" is not exactly one expression", text));
	return linitial_node(ResTarget, select->targetList)->val;
}

static Node *
read_argument(ParseState *parser, const Argument *argument)
{
	ErrorContextCallback callback = {error_context_stack, explain_argument,
									 unconstify(Argument *, argument)};
	ColumnRef *column = makeNode(ColumnRef);

	column->fields = list_make1(makeString(pstrdup(argument->text)));
	column->location = -1;
	parser->p_sourcetext = argument->text;
	error_context_stack = &callback;

	/* The rules of an index: no subqueries, aggregates or sets. */
	Node *expression = transformExpr(parser,
									 attnameAttNum(argument->table, argument->text, false) > 0
										 ? (Node *) column
										 : parse_one_expression(argument->text),
									 EXPR_KIND_INDEX_EXPRESSION);

	assign_expr_collations(parser, expression);
	error_context_stack = callback.previous;
	return expression;
}

static Node *
cast(ParseState *parser, Node *expression, Oid type, GraphField field, CoercionContext context)
{
	Node *result = coerce_to_target_type(parser, expression, exprType(expression), type, -1,
										 context, COERCE_EXPLICIT_CAST, -1);

	if (result == NULL)
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("\"%s\" has type %s, not %s", field_names[field],
					   format_type_be(exprType(expression)), format_type_be(type)),
				errhint("Give it an expression with a cast."));
	assign_expr_collations(parser, result);
	return result;
}

/* A domain's constraints are for the table's rows; a result column has to hold NULL too. */
static Oid
common_key_type(ParseState *parser, Node *const fields[FIELD_COUNT])
{
	Oid types[] = {exprType(fields[FIELD_SOURCE]), exprType(fields[FIELD_TARGET])};
	KeyType key;

	if (getBaseType(types[0]) != getBaseType(types[1]) && types[0] != UNKNOWNOID &&
		types[1] != UNKNOWNOID && !can_coerce_type(1, &types[0], &types[1], COERCION_IMPLICIT) &&
		!can_coerce_type(1, &types[1], &types[0], COERCION_IMPLICIT))
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("source type %s and target type %s have no common type",
					   format_type_be(types[0]), format_type_be(types[1])),
				errhint("Cast one of them, as in target => 'to_id::text'."));

	Oid type = getBaseType(select_common_type(
		parser, list_make2(fields[FIELD_SOURCE], fields[FIELD_TARGET]), "source and target", NULL));

	if (!key_type_init(&key, type, InvalidOid))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("type %s cannot be a graph's key", format_type_be(type)),
				errdetail("A key needs default operator classes for hash and btree."),
				errhint("Cast source and target, for instance to text."));
	return type;
}

static void
check_expression(Node *expression, GraphField field, Relation table)
{
	Bitmapset *columns = NULL;

	if (contain_mutable_functions((Node *) expression_planner(copyObject((Expr *) expression))))
		ereport(
			ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
			errmsg("the expression for \"%s\" is not immutable", field_names[field]),
			errhint(
				"Use only functions that are marked IMMUTABLE, or keep the value in a column."));

	pull_varattnos(expression, 1, &columns);
	for (int member = -1; (member = bms_next_member(columns, member)) >= 0;)
	{
		int column = member + FirstLowInvalidHeapAttributeNumber;

		/* 'v' marks a virtual generated column, of which a trigger sees nothing. */
		if (column < 0 ||
			(column > 0 && TupleDescAttr(RelationGetDescr(table), column - 1)->attgenerated == 'v'))
			ereport(
				ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				errmsg(
					"the expression for \"%s\" uses column \"%s\", which is not stored in the row",
					field_names[field], get_attname(RelationGetRelid(table), column, false)),
				errhint("Use the table's ordinary columns."));
	}
}

void
rule_check(const EdgeRule *rule, Oid owner)
{
	Relation table = table_open(rule->table, AccessShareLock);
	OwnerScope scope = owner_enter(owner, rule->settings);

	for (int field = 0; field < FIELD_COUNT; field++)
		if (rule->fields[field] != NULL)
			check_expression((Node *) rule->fields[field], field, table);
	owner_leave(scope);
	table_close(table, NoLock);
}

/* The parser keeps only the outer of two COLLATE clauses, so the rule would change on a replay. */
static Node *
collate(Node *expression, Oid collation)
{
	if (exprCollation(expression) == collation)
		return expression;
	while (IsA(expression, CollateExpr))
		expression = (Node *) ((CollateExpr *) expression)->arg;

	CollateExpr *collated = makeNode(CollateExpr);

	collated->arg = (Expr *) expression;
	collated->collOid = collation;
	collated->location = -1;
	return (Node *) collated;
}

static void
cast_keys(ParseState *parser, Node *fields[FIELD_COUNT], GraphKind *kind)
{
	bool is_first = !OidIsValid(kind->key_type);

	if (is_first)
		kind->key_type = common_key_type(parser, fields);
	for (int field = FIELD_SOURCE; field <= FIELD_TARGET; field++)
		fields[field] = cast(parser, fields[field], kind->key_type, field,
							 is_first ? COERCION_ASSIGNMENT : COERCION_IMPLICIT);

	if (!key_layout_is_fixed(fields[FIELD_SOURCE], fields[FIELD_TARGET]))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("a key of type %s has to come from a column", format_type_be(kind->key_type)),
			errhint("Keep the composite value in a column, or join its parts into text."));

	if (is_first)
		kind->collation = select_common_collation(
			parser, list_make2(fields[FIELD_SOURCE], fields[FIELD_TARGET]), false);
	for (int field = FIELD_SOURCE; field <= FIELD_TARGET; field++)
		fields[field] = collate(fields[field], kind->collation);
}

static Node *
default_weight(void)
{
	return (Node *) makeConst(INT4OID, -1, InvalidOid, sizeof(int32), Int32GetDatum(1), false,
							  true);
}

/* An assignment would round an id that is no integer. */
static void
cast_values(ParseState *parser, Node *fields[FIELD_COUNT])
{
	static const Oid types[FIELD_COUNT] = {[FIELD_WEIGHT] = FLOAT8OID, FLOAT8OID, INT8OID, BOOLOID};

	if (fields[FIELD_WEIGHT] == NULL)
		fields[FIELD_WEIGHT] = default_weight();
	for (int field = FIELD_WEIGHT; field < FIELD_COUNT; field++)
		if (fields[field] != NULL)
			fields[field] = cast(parser, fields[field], types[field], field,
								 field == FIELD_ID ? COERCION_IMPLICIT : COERCION_ASSIGNMENT);
}

static ParseState *
parser_over(Relation table, Alias *alias)
{
	ParseState *parser = make_parsestate(NULL);

	addNSItemToQuery(
		parser, addRangeTableEntryForRelation(parser, table, AccessShareLock, alias, false, true),
		true, true, true);
	return parser;
}

EdgeRule *
rule_parse(const RuleCall *call, GraphKind *kind, Oid owner)
{
	Relation table = table_open(call->table, NoLock);
	ParseState *parser = parser_over(table, NULL);
	EdgeRule *rule = palloc0(sizeof(EdgeRule));
	Node *fields[FIELD_COUNT] = {0};

	for (int field = 0; field < FIELD_COUNT; field++)
		if (call->texts[field] != NULL)
			fields[field] = read_argument(
				parser, &(Argument){table, call->function, field_names[field], call->texts[field]});
	parser->p_sourcetext = NULL;
	cast_keys(parser, fields, kind);
	cast_values(parser, fields);
	table_close(table, NoLock);

	rule->table = call->table;
	for (int field = 0; field < FIELD_COUNT; field++)
		rule->fields[field] = (Expr *) fields[field];
	kind->has_ids |= fields[FIELD_ID] != NULL;
	edge_rule_finish(rule);
	if (rule->survey.runs_user_code)
		rule->kept_settings = call->settings;

	/* The rule is younger than any schema on its path. */
	rule->settings = kept_settings_read(rule->kept_settings, OID_MAX, owner, NIL);
	rule_check(rule, owner);
	return rule;
}

/* A name comes out qualified unless the caller's search_path leads back to the same object. */
static char *
deparse(Node *expression, Oid table, const char *alias)
{
	int level = fixed_settings_enter();

	fix_text_formats();

	char *sql = deparse_expression(
		expression, deparse_context_for(alias != NULL ? alias : get_rel_name(table), table),
		alias != NULL, true);

	fixed_settings_leave(level);
	return sql;
}

char *
rule_field_sql(const EdgeRule *rule, GraphField field)
{
	return deparse((Node *) rule->fields[field], rule->table, EDGE_ALIAS);
}

/* What is left without a cast at the top that the parser would add by itself. */
static Node *
without_implicit_cast(Node *expression)
{
	Node *inner = expression;

	if (IsA(expression, RelabelType))
		inner = (Node *) ((RelabelType *) expression)->arg;
	else if (IsA(expression, FuncExpr) && list_length(((FuncExpr *) expression)->args) == 1 &&
			 ((FuncExpr *) expression)->funcformat == COERCE_EXPLICIT_CAST)
		inner = linitial(((FuncExpr *) expression)->args);

	Oid from = exprType(inner);
	Oid to = exprType(expression);

	return exprTypmod(expression) < 0 && can_coerce_type(1, &from, &to, COERCION_IMPLICIT)
			   ? inner
			   : expression;
}

/* Whether the two would give the key type by themselves. */
static bool
have_common_type(Node *source, Node *target, Oid type)
{
	return TypeCategory(exprType(source)) == TypeCategory(exprType(target)) &&
		   getBaseType(select_common_type(NULL, list_make2(source, target), NULL, NULL)) == type;
}

void
rule_texts(const EdgeRule *rule, bool gives_key_type, char *texts[FIELD_COUNT])
{
	Node *const *whole = (Node *const *) rule->fields;
	Node *bare[FIELD_COUNT] = {0};

	for (int field = 0; field < FIELD_COUNT; field++)
		if (whole[field] != NULL)
			bare[field] = without_implicit_cast(whole[field]);
	if (gives_key_type &&
		!have_common_type(bare[FIELD_SOURCE], bare[FIELD_TARGET], exprType(whole[FIELD_SOURCE])))
	{
		bare[FIELD_SOURCE] = whole[FIELD_SOURCE];
		bare[FIELD_TARGET] = whole[FIELD_TARGET];
	}
	if (equal(bare[FIELD_WEIGHT], default_weight()))
		bare[FIELD_WEIGHT] = NULL;
	for (int field = 0; field < FIELD_COUNT; field++)
		texts[field] = bare[field] != NULL ? deparse(bare[field], rule->table, NULL) : NULL;
}

/*
 * An expression changes its form when it is first written out and read again: BETWEEN, for one,
 * merges with the AND around it. This gives the form that it has from then on.
 */
static char *
settled_sql(const EdgeRule *rule, GraphField field)
{
	if (rule->fields[field] == NULL)
		return "";

	Relation table = table_open(rule->table, AccessShareLock);
	Node *again = transformExpr(parser_over(table, makeAlias(EDGE_ALIAS, NIL)),
								parse_one_expression(rule_field_sql(rule, field)),
								EXPR_KIND_INDEX_EXPRESSION);

	table_close(table, NoLock);
	return deparse(again, rule->table, EDGE_ALIAS);
}

bool
rules_equal(const EdgeRule *a, const EdgeRule *b)
{
	bool same = a->table == b->table;

	for (int field = 0; same && field < FIELD_COUNT; field++)
		same = strcmp(settled_sql(a, field), settled_sql(b, field)) == 0;
	return same;
}
