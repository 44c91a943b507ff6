#include "postgres.h"

#include "access/sysattr.h"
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

#include "catalog/survey.h"
#include "commands/expression.h"
#include "support/owner.h"

typedef struct Argument
{
	Relation table;
	const char *name;
	const char *text;
} Argument;

static const char *const field_names[FIELD_COUNT] = {"source",         "target", "weight",
													 "reverse_weight", "id",     "filter"};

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
	errcontext("argument \"%s\" of incgraph.create_graph()", argument->name);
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
parse_one_expression(const Argument *argument)
{
	List *statements = raw_parser(argument->text, RAW_PARSE_PLPGSQL_EXPR);
	SelectStmt *select = castNode(SelectStmt, linitial_node(RawStmt, statements)->stmt);
	SelectStmt *bare = makeNode(SelectStmt);

	bare->targetList = select->targetList;
	if (list_length(select->targetList) != 1 || !equal(select, bare) ||
		linitial_node(ResTarget, select->targetList)->name != NULL ||
		is_star(linitial_node(ResTarget, select->targetList)->val))
		ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR),
				errmsg("\"%s\" is not exactly one expression", argument->text));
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
										 : parse_one_expression(argument),
									 EXPR_KIND_INDEX_EXPRESSION);

	assign_expr_collations(parser, expression);
	error_context_stack = callback.previous;
	return expression;
}

/* An assignment would round an id that is no integer. */
static Node *
cast(ParseState *parser, Node *expression, Oid type, GraphField field)
{
	Node *result = coerce_to_target_type(
		parser, expression, exprType(expression), type, -1,
		field == FIELD_ID ? COERCION_IMPLICIT : COERCION_ASSIGNMENT, COERCE_EXPLICIT_CAST, -1);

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

void
expression_check(Node *expression, GraphField field, Relation table)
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

static void
cast_fields(ParseState *parser, Node *fields[FIELD_COUNT])
{
	Oid key = common_key_type(parser, fields);
	Oid types[FIELD_COUNT] = {key, key, FLOAT8OID, FLOAT8OID, INT8OID, BOOLOID};

	for (int field = 0; field < FIELD_COUNT; field++)
		if (fields[field] != NULL)
			fields[field] = cast(parser, fields[field], types[field], field);

	if (!key_layout_is_fixed(fields[FIELD_SOURCE], fields[FIELD_TARGET]))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a key of type %s has to come from a column", format_type_be(key)),
				errhint("Keep the composite value in a column, or join its parts into text."));

	Oid collation = select_common_collation(
		parser, list_make2(fields[FIELD_SOURCE], fields[FIELD_TARGET]), false);

	for (int field = FIELD_SOURCE; field <= FIELD_TARGET; field++)
	{
		if (exprCollation(fields[field]) == collation)
			continue;

		CollateExpr *collate = makeNode(CollateExpr);

		collate->arg = (Expr *) fields[field];
		collate->collOid = collation;
		collate->location = -1;
		fields[field] = (Node *) collate;
	}
}

bool
expressions_to_sql(Relation table, char *const texts[FIELD_COUNT], char *sql[FIELD_COUNT])
{
	ParseState *parser = make_parsestate(NULL);
	Node *fields[FIELD_COUNT] = {0};
	Survey survey = {0};

	addNSItemToQuery(
		parser, addRangeTableEntryForRelation(parser, table, AccessShareLock, NULL, false, true),
		true, true, true);
	for (int field = 0; field < FIELD_COUNT; field++)
		if (texts[field] != NULL)
			fields[field] =
				read_argument(parser, &(Argument){table, field_names[field], texts[field]});
	parser->p_sourcetext = NULL;
	cast_fields(parser, fields);
	for (int field = 0; field < FIELD_COUNT; field++)
	{
		if (fields[field] != NULL)
			expression_check(fields[field], field, table);
		survey_expression(&survey, fields[field]);
	}

	/* A name comes out qualified unless the caller's search_path leads back to the same object. */
	int level = fixed_settings_enter();
	List *names = deparse_context_for(EDGE_ALIAS, RelationGetRelid(table));

	fix_text_formats();
	for (int field = 0; field < FIELD_COUNT; field++)
		if (fields[field] != NULL)
			sql[field] = deparse_expression(fields[field], names, true, true);
	fixed_settings_leave(level);
	return survey.runs_user_code;
}
