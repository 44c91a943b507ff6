/*
 * The view has as many rows as its vertices reach, and each vertex is a source and a target. From
 * those statistics the planner works out joins as for any table. A path costs the vertices that its
 * searches visit, so the whole view is dear, and so is a search from the wide end of a hierarchy.
 */
#include "postgres.h"

#include <math.h>

#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "engine/search/pairs.h"
#include "read/fdw_clauses.h"
#include "read/pairs_plan.h"
#include "read/pairs_scan.h"
#include "read/reach.h"
#include "shared/registry.h"
#include "support/compat.h"

#define VALUE_COLUMN 2

/* In operators: taking the search lock, and finding a key. */
#define SEARCH_SETUP 24

/* Pushes visit a vertex about this often before the default tolerance is met. */
#define PUSHES_PER_VERTEX 20

/* Below so many rows for a vertex, a guess at what a limit leaves of them does no harm. */
#define FEWEST_WORTH_SAMPLING 1e3
#define FEWEST_WORTH_SAMPLING_ALONE 1e6

/* So many arcs of the routing index are read in the time that a search takes for a vertex. */
#define INDEX_ARCS_PER_VISIT 100

typedef struct PairRelation
{
	ViewDefinition view;
	Reach reach;
	double fixed_reach[2]; /* by Flow: from each key of the relation's own condition; or 0 */
	double share;          /* of a search's rows, those that a limit lets through */
	double index_visits;   /* what one end of a query on the routing index is worth; or INFINITY */
	HeapTuple statistics;
} PairRelation;

/* What a path asks for. */
typedef struct PairAccess
{
	Condition ends[2];
	Condition limit;
	bool best_first;
} PairAccess;

static Condition
find_limit(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	bool from_above = pairs_prefer_greater(((PairRelation *) rel->fdw_private)->view.algorithm);
	ListCell *cell;

	foreach (cell, clauses)
	{
		Condition limit = condition_on(root, rel, lfirst(cell), VALUE_COLUMN);

		if (limit.clause != NULL && !limit.is_array &&
			(from_above ? limit.strategy >= BTEqualStrategyNumber
						: limit.strategy <= BTEqualStrategyNumber))
			return limit;
	}
	return (Condition){0};
}

/* `ordered_end` is -1, or the one end that an ordered search starts from. */
static PairAccess
choose_access(PlannerInfo *root, RelOptInfo *rel, List *clauses, int ordered_end)
{
	PairAccess access = {.limit = find_limit(root, rel, clauses), .best_first = ordered_end >= 0};

	for (int end = 0; end < 2; end++)
		if (ordered_end < 0 || end == ordered_end)
			access.ends[end] = best_equality(root, rel, clauses, end);
	return access;
}

/* Such a query has nothing to choose from, and is spared probes. */
static bool
is_alone(const PlannerInfo *root)
{
	return root->parent_root == NULL && root->simple_rel_array_size <= 2;
}

static double
reach_of_condition(PlannerInfo *root, RelOptInfo *rel, Flow flow, Condition condition)
{
	const PairRelation *pairs = rel->fdw_private;
	const KeyType *key = &pairs->view.key;

	if (condition.is_array)
		return pairs->reach.mean;
	if (is_alone(root))
		return pairs->reach.typical[flow];

	const Const *value = (Const *) estimate_expression_value(root, (Node *) condition.value);

	if (!IsA(value, Const) || value->constisnull)
		return pairs->reach.typical[flow];
	return reach_of_key(pairs->view.declared.graph, &pairs->reach, flow,
						key_from_value(key, value->constvalue,
									   key->integer ? getBaseType(value->consttype) : key->type));
}

static double
share_within(PlannerInfo *root, const PairRelation *pairs, const PairAccess *access)
{
	double mean = pairs->reach.mean;

	if (access->limit.clause == NULL || pairs->view.algorithm->pairs->solve != NULL ||
		mean < (is_alone(root) ? FEWEST_WORTH_SAMPLING_ALONE : FEWEST_WORTH_SAMPLING))
		return DEFAULT_INEQ_SEL;

	const Const *value = (Const *) estimate_expression_value(root, (Node *) access->limit.value);

	if (!IsA(value, Const) || value->constisnull)
		return DEFAULT_INEQ_SEL;

	double limit =
		pair_scan_limit(value->constvalue, getBaseType(value->consttype), access->limit.strategy);

	return fmin(reach_within(&pairs->view, &pairs->reach, limit) / mean, DEFAULT_INEQ_SEL);
}

/* A plan that was made for a small graph is made again when ANALYZE finds its tables grown. */
static void
depend_on_tables(PlannerInfo *root, const GraphDefinition *graph)
{
	for (int i = 0; i < graph->table_count; i++)
		root->glob->relationOids = lappend_oid(root->glob->relationOids, graph->tables[i].oid);
}

void
pairs_describe_end(const RelOptInfo *rel, VariableStatData *data)
{
	give_statistics(((const PairRelation *) rel->fdw_private)->statistics, data);
}

static double
count_index_visits(const ViewDefinition *view)
{
	uint64 arcs = view->algorithm->pairs->adds_weights
					  ? slot_figures(view->declared.graph).index.search_arcs
					  : 0;

	return arcs > 0 ? (double) arcs / INDEX_ARCS_PER_VISIT : INFINITY;
}

void
pairs_estimate_size(PlannerInfo *root, RelOptInfo *rel, double guessed_vertices)
{
	PairRelation *pairs = palloc0(sizeof(PairRelation));

	pairs->view = *(const ViewDefinition *) rel->fdw_private;
	pairs->reach = reach_of_graph(pairs->view.declared.graph, guessed_vertices);
	pairs->index_visits = count_index_visits(&pairs->view);
	pairs->statistics = make_statistics(pairs->reach.vertices);
	rel->fdw_private = pairs;
	rel->tuples = pairs->reach.vertices * pairs->reach.mean;

	PairAccess access = choose_access(root, rel, rel->baserestrictinfo, -1);
	bool has_both = access.ends[0].clause != NULL && access.ends[1].clause != NULL;

	/* The view is taken to be as large as it would be if every vertex reached as far as these. */
	for (int end = 0; end < 2; end++)
	{
		if (access.ends[end].clause == NULL)
			continue;
		pairs->fixed_reach[end] = has_both ? pairs->reach.typical[end]
										   : reach_of_condition(root, rel, end, access.ends[end]);
		if (!has_both)
			rel->tuples = pairs->reach.vertices * pairs->fixed_reach[end];
	}

	/* The planner has no statistics on the value, and takes a default share for the limit. */
	pairs->share = share_within(root, pairs, &access);
	rel->tuples = Max(rel->tuples * pairs->share / DEFAULT_INEQ_SEL, pairs->reach.vertices);
	depend_on_tables(root, graph_definition_get(pairs->view.declared.graph));
	set_baserel_size_estimates(root, rel);
}

static double
count_keys(PlannerInfo *root, RelOptInfo *rel, Condition condition)
{
	const PairRelation *pairs = rel->fdw_private;

	if (condition.clause == NULL)
		return pairs->reach.vertices;
	return condition.is_array ? compat_array_length(root, (Node *) condition.value) : 1;
}

/* The vertices that the searches visit, and the rows that they give before any filter. */
static double
count_visits(PlannerInfo *root, RelOptInfo *rel, const PairAccess *access, double *rows)
{
	const PairRelation *pairs = rel->fdw_private;
	bool pushes = pairs->view.algorithm->pairs->solve != NULL;
	bool has_source = access->ends[FLOW_OUT].clause != NULL;
	bool has_target = access->ends[FLOW_IN].clause != NULL;
	double share = access->limit.clause != NULL && !pushes ? pairs->share : 1;
	double keys[2];
	double reach[2];

	for (int end = 0; end < 2; end++)
	{
		bool is_fixed = list_member_ptr(rel->baserestrictinfo, access->ends[end].clause);

		keys[end] = count_keys(root, rel, access->ends[end]);
		reach[end] = Max(1, share * (is_fixed ? pairs->fixed_reach[end] : pairs->reach.mean));
	}

	Flow flow = has_target && !has_source ? FLOW_IN : FLOW_OUT;
	double pair_count = keys[FLOW_OUT] * keys[FLOW_IN];

	*rows = has_source && has_target ? pair_count : keys[flow] * reach[flow];
	if (pushes)
		return PUSHES_PER_VERTEX * reach[FLOW_OUT] * (flow == FLOW_IN ? *rows : keys[FLOW_OUT]);
	if (!has_source || !has_target)
		return *rows;

	/* The end with fewer keys keeps its search from pair to pair. */
	flow = keys[FLOW_IN] < keys[FLOW_OUT] ? FLOW_IN : FLOW_OUT;
	reach[!flow] = Min(reach[!flow], pairs->reach.meeting);
	return pair_count + Min(Min(keys[flow] * reach[flow], pair_count * reach[!flow]),
							(keys[FLOW_OUT] + keys[FLOW_IN]) * pairs->index_visits);
}

/* An ordered scan holds the searches of all its keys at once. Only a LIMIT makes that pay. */
static bool
can_order(const PlannerInfo *root, const PairRelation *pairs, Condition end)
{
	return end.clause != NULL && (!end.is_array || (pairs->view.algorithm->pairs->solve == NULL &&
													root->parse->limitCount != NULL));
}

/*
 * Any search beats the whole view of a graph that is not known, which may be without end. In a
 * subquery, the search would be a correlated subplan.
 */
static bool
is_needless_risk(const PlannerInfo *root, const RelOptInfo *rel, const PairAccess *access)
{
	return ((const PairRelation *) rel->fdw_private)->reach.is_guess &&
		   access->ends[FLOW_OUT].clause == NULL && access->ends[FLOW_IN].clause == NULL &&
		   (rel->has_eclass_joins || rel->joininfo != NIL || root->parent_root != NULL);
}

static void
add_pair_path(PlannerInfo *root, RelOptInfo *rel, Relids outer, int ordered_end)
{
	const PairRelation *pairs = rel->fdw_private;
	ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, outer);
	PairAccess access = choose_access(root, rel, clauses_given(root, rel, outer), ordered_end);
	double rows;

	if (access.best_first && !can_order(root, pairs, access.ends[ordered_end]))
		return;

	Cost search =
		count_visits(root, rel, &access, &rows) * (1 + pairs->reach.degree) * cpu_operator_cost;
	Cost startup = rel->baserestrictcost.startup + SEARCH_SETUP * cpu_operator_cost;
	Cost total = startup + search + rows * (cpu_tuple_cost + rel->baserestrictcost.per_tuple);

	if (is_needless_risk(root, rel, &access))
		total *= pairs->reach.vertices;
	if (pairs->view.algorithm->pairs->solve != NULL)
		startup += search / (access.best_first ? 1 : count_keys(root, rel, access.ends[FLOW_OUT]));
	add_path(rel, (Path *) compat_foreign_path(
					  root, rel, parameters != NULL ? parameters->ppi_rows : rel->rows, startup,
					  total, access.best_first ? list_make1(linitial(root->query_pathkeys)) : NIL,
					  outer, list_make1_int(ordered_end)));
}

/* A source, a target and a limit may each come from other relations. */
static List *
combine_outer_sets(PlannerInfo *root, RelOptInfo *rel)
{
	List *sets = list_make1(rel->lateral_relids);
	ListCell *cell;

	for (int column = 0; column <= VALUE_COLUMN; column++)
	{
		int before = list_length(sets);

		foreach (cell, outer_sets_for(root, rel, column))
			for (int i = 0; i < before; i++)
				if (!bms_is_subset(lfirst(cell), list_nth(sets, i)))
					sets = lappend(sets, bms_union(lfirst(cell), list_nth(sets, i)));
	}
	return sets;
}

void
pairs_add_paths(PlannerInfo *root, RelOptInfo *rel)
{
	const Algorithm *algorithm = ((PairRelation *) rel->fdw_private)->view.algorithm;
	bool descends;
	ListCell *cell;

	foreach (cell, combine_outer_sets(root, rel))
		add_pair_path(root, rel, lfirst(cell), -1);
	if (order_column(root, rel, &descends) != VALUE_COLUMN ||
		descends != pairs_prefer_greater(algorithm))
		return;
	add_pair_path(root, rel, rel->lateral_relids, FLOW_OUT);
	if (algorithm->pairs->solve == NULL)
		add_pair_path(root, rel, rel->lateral_relids, FLOW_IN);
}

ForeignScan *
pairs_make_plan(PlannerInfo *root, RelOptInfo *rel, const ForeignPath *path, List *targets,
				List *clauses)
{
	PairAccess access = choose_access(root, rel, clauses, linitial_int(path->fdw_private));
	List *details = list_make3_int(SCAN_PAIRS, 0, 0);
	List *filters = list_copy(clauses);
	List *expressions = NIL;
	List *rechecks = NIL;

	for (const Condition *end = access.ends; end < access.ends + 2; end++)
	{
		details = lappend_int(details, end->clause == NULL ? SCAN_ALL
									   : end->is_array     ? SCAN_KEYS
														   : SCAN_KEY);
		if (end->clause == NULL)
			continue;
		if (!end->is_loose)
			filters = list_delete_ptr(filters, end->clause);
		expressions = lappend(expressions, copyObject(end->value));
		rechecks = lappend(rechecks, end->clause->clause);
	}
	if (access.limit.clause != NULL)
		expressions = lappend(expressions, copyObject(access.limit.value));
	details = lappend_int(lappend_int(details, access.limit.strategy), access.best_first);
	return make_foreignscan(targets, extract_actual_clauses(filters, false), rel->relid,
							expressions, details, NIL, rechecks, NULL);
}
