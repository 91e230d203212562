#include "pg/statement/query_tree.h"

#include "pg/statement/planner_compat.h"
#include "pg/support/calls.h"

extern "C" {
#include "access/nbtree.h"
#include "nodes/pathnodes.h"
#include "utils/typcache.h"
}

namespace rsjoin {
namespace {

// Calls `visit` with each node and the number of queries that were entered to reach it, until that
// returns true. It leaves out the lists of what a join's columns stand for.
template <class Visit>
bool any_node_at(Node* tree, int depth, Visit visit) {
  struct Walker {
    Visit& visit;
    int depth;

    static bool walk(Node* node, void* context) {
      if (node == nullptr) return false;
      Walker& self = *static_cast<Walker*>(context);
      if (self.visit(node, self.depth)) return true;
      if (!IsA(node, Query))
        return expression_tree_walker(node, compat::tree_callback(walk), context);
      Walker inner{self.visit, self.depth + 1};
      return query_tree_walker(castNode(Query, node), compat::tree_callback(walk), &inner,
                               QTW_IGNORE_JOINALIASES);
    }
  } walker{visit, depth};
  return Walker::walk(tree, &walker);
}

Bitmapset* add_used(Bitmapset* used, Query* query, int entry, Node* tree, int depth) {
  any_node_at(tree, depth, [&](Node* node, int levels) {
    if (!IsA(node, Var) || static_cast<int>(castNode(Var, node)->varlevelsup) != levels)
      return false;
    const Var* var = castNode(Var, node);
    const RangeTblEntry* source = rt_fetch(var->varno, query->rtable);
    if (var->varno == entry)
      used = bms_add_member(used, std::max<int>(var->varattno, 0));
    else if (source->rtekind == RTE_JOIN)
      used = add_used(used, query, entry,
                      var->varattno == 0
                          ? as_node(source->joinaliasvars)
                          : static_cast<Node*>(list_nth(source->joinaliasvars, var->varattno - 1)),
                      0);
    return false;
  });
  return used;
}

}  // namespace

bool reads_aggregation(const Query* query) {
  check_stack_depth();
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(query->rtable))
    if (entry->rtekind == RTE_SUBQUERY && reads_aggregation(entry->subquery)) return true;
  return query->hasAggs;
}

bool has_aggregation(const Query* query) {
  if (query->hasAggs) return true;
  check_stack_depth();
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(query->rtable))
    if (entry->rtekind == RTE_SUBQUERY && has_aggregation(entry->subquery)) return true;
  for (const CommonTableExpr* cte : each<CommonTableExpr*>(query->cteList))
    if (has_aggregation(castNode(Query, cte->ctequery))) return true;
  return query->hasSubLinks &&
         any_node(as_node(query->targetList), [](Node* node) { return IsA(node, Aggref); });
}

bool is_correlated(Query* query) {
  return any_node_at(as_node(query), -1, [](Node* node, int depth) {
    const Index levels = IsA(node, Var)            ? castNode(Var, node)->varlevelsup
                         : IsA(node, Aggref)       ? castNode(Aggref, node)->agglevelsup
                         : IsA(node, GroupingFunc) ? castNode(GroupingFunc, node)->agglevelsup
                                                   : 0;
    return static_cast<int>(levels) > std::max(depth, 0);
  });
}

int only_subquery(const Query* query) {
  const List* from = query->jointree->fromlist;
  if (list_length(from) != 1 || !IsA(linitial(from), RangeTblRef)) return 0;
  const int entry = linitial_node(RangeTblRef, from)->rtindex;
  return rt_fetch(entry, query->rtable)->rtekind == RTE_SUBQUERY ? entry : 0;
}

Bitmapset* used_columns(Query* query, int entry) {
  return add_used(nullptr, query, entry, as_node(query), -1);
}

Bitmapset* used_columns(Query* query, int entry, Node* within) {
  return add_used(nullptr, query, entry, within, 0);
}

bool is_unique_on(const Query* query, const Bitmapset* columns,
                  bool (*accepts)(int, SortGroupClause*, void*), void* argument) {
  // For each column of the first query, the one of the present query that it passes on; or 0.
  List* sources = NIL;
  for (int column = 1; column <= list_length(query->targetList); column++)
    sources = lappend_int(sources, bms_is_member(column, columns) ? column : 0);
  for (; !aggregates(query); query = rt_fetch(only_subquery(query), query->rtable)->subquery) {
    if (query->hasTargetSRFs || query->setOperations != nullptr) return false;
    if (query->jointree->fromlist == NIL) return true;
    if (only_subquery(query) == 0) return false;
    for (int i = 0; i < list_length(sources); i++) {
      int& column = lfirst_int(list_nth_cell(sources, i));
      Node* passed = column != 0 ? output_of(query, column) : nullptr;
      column = passed != nullptr && is_column_at(passed, 0) ? castNode(Var, passed)->varattno : 0;
    }
  }
  if (query->groupingSets != NIL || query->hasTargetSRFs) return false;
  for (SortGroupClause* key : each<SortGroupClause*>(query->groupClause)) {
    const int wanted = get_sortgroupclause_tle(key, query->targetList)->resno;
    bool is_covered = false;
    for (int i = 0; i < list_length(sources); i++)
      is_covered |= list_nth_int(sources, i) == wanted &&
                    (accepts == nullptr || accepts(i + 1, key, argument));
    if (!is_covered) return false;
  }
  return true;
}

// The equalimage function of the type's B-tree operator class tells. Numerics of a fixed scale and
// the fields of a time are safe too.
bool is_equal_only_if_same(Node* expression) {
  int32 typmod = exprTypmod(expression);
  const Oid type = getBaseTypeAndTypmod(exprType(expression), &typmod);
  if (type == NUMERICOID && typmod >= 0) return true;
  if (is_funcclause(expression) && is_built_in(function_of(expression), {"extract", "date_part"}))
    return true;
  if (type == BPCHAROID) return false;
  const TypeCacheEntry* entry = lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY);
  const Oid input = entry->btree_opintype;
  const Oid test = get_opfamily_proc(entry->btree_opf, input, input, BTEQUALIMAGE_PROC);
  const Oid collation = exprCollation(expression);
  return OidIsValid(test) && (OidIsValid(collation) || !type_is_collatable(type)) &&
         DatumGetBool(OidFunctionCall1Coll(test, collation, ObjectIdGetDatum(input)));
}

// A user's function in a sample's condition may run only as the sample's owner, so folding must not
// call it.
Node* folded(Node* expression, ParamListInfo parameters) {
  if (any_function(expression, [](Oid function) { return function >= FirstNormalObjectId; }))
    return expression;
  PlannerInfo* planner = makeNode(PlannerInfo);
  planner->glob = makeNode(PlannerGlobal);
  planner->glob->boundParams = parameters;
  return eval_const_expressions(planner, expression);
}

Node* if_true(Node* condition, Node* value) {
  if (conjuncts(condition) == NIL) return value;
  CaseWhen* arm = makeNode(CaseWhen);
  arm->expr = reinterpret_cast<Expr*>(condition);
  arm->result = reinterpret_cast<Expr*>(value);
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = exprType(value);
  choice->args = lappend(NIL, arm);
  choice->defresult = &makeNullConst(choice->casetype, -1, InvalidOid)->xpr;
  arm->location = choice->location = -1;
  return as_node(choice);
}

Node* int8_constant(int64 value) {
  return as_node(
      makeConst(INT8OID, -1, InvalidOid, sizeof value, Int64GetDatum(value), false, true));
}

List* conjuncts(Node* condition) {
  if (!is_andclause(condition)) return make_ands_implicit(reinterpret_cast<Expr*>(condition));
  check_stack_depth();
  List* all = NIL;
  for (Node* part : each<Node*>(castNode(BoolExpr, condition)->args))
    all = list_concat(all, conjuncts(part));
  return all;
}

Node* conjunction(List* conditions) {
  return conditions != NIL ? as_node(make_ands_explicit(conditions)) : nullptr;
}

int position_in(const List* list, const Node* node) {
  for (int i = 0; i < list_length(list); i++)
    if (equal(list_nth(list, i), node)) return i;
  return -1;
}

Query* select_from(RangeTblEntry* entry) {
  Query* query = makeNode(Query);
  query->commandType = CMD_SELECT;
  query->canSetTag = true;
  query->limitOption = LIMIT_OPTION_COUNT;
  query->jointree = makeFromExpr(NIL, nullptr);
  if (entry != nullptr) add_to_from(query, entry);
  return query;
}

TargetEntry* add_target(Query* query, Node* expression, const char* name) {
  const auto number = static_cast<AttrNumber>(list_length(query->targetList) + 1);
  TargetEntry* target =
      makeTargetEntry(reinterpret_cast<Expr*>(expression), number, pstrdup(name), false);
  query->targetList = lappend(query->targetList, target);
  return target;
}

int add_to_from(Query* query, RangeTblEntry* entry) {
  RangeTblRef* reference = makeNode(RangeTblRef);
  query->rtable = lappend(query->rtable, entry);
  query->jointree->fromlist = lappend(query->jointree->fromlist, reference);
  return reference->rtindex = list_length(query->rtable);
}

RangeTblEntry* subquery_entry(Query* subquery, const char* name) {
  RangeTblEntry* entry = makeNode(RangeTblEntry);
  entry->rtekind = RTE_SUBQUERY;
  entry->subquery = subquery;
  entry->eref = makeAlias(name, NIL);
  for (int i = ExecCleanTargetListLength(subquery->targetList); i > 0; i--)
    entry->eref->colnames = lappend(entry->eref->colnames, makeString(pstrdup("column")));
  return entry;
}

RangeTblEntry* named_table(const char* name, const List* columns) {
  constexpr double kUsualRows = 100;
  RangeTblEntry* entry = makeNode(RangeTblEntry);
  entry->rtekind = RTE_NAMEDTUPLESTORE;
  entry->enrname = pstrdup(name);
  entry->enrtuples = kUsualRows;
  entry->eref = makeAlias(name, NIL);
  for (const Node* column : each<Node*>(columns)) {
    entry->eref->colnames = lappend(entry->eref->colnames, makeString(pstrdup("column")));
    entry->coltypes = lappend_oid(entry->coltypes, exprType(column));
    entry->coltypmods = lappend_int(entry->coltypmods, exprTypmod(column));
    entry->colcollations = lappend_oid(entry->colcollations, exprCollation(column));
  }
  return entry;
}

List* columns_of(const Query* query) {
  List* columns = NIL;
  for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
    if (!target->resjunk) columns = lappend(columns, null_like(as_node(target->expr)));
  return columns;
}

void resolve_aliases(Query* query) {
  query->targetList = castNode(List, compat::over_tables(query, as_node(query->targetList)));
  query->havingQual = compat::over_tables(query, query->havingQual);
  query->jointree = castNode(FromExpr, compat::over_tables(query, as_node(query->jointree)));
}

// As the planner does, it leaves a column that the subquery itself sorts or groups by.
void prune_subqueries(Query* query) {
  check_stack_depth();
  for (int entry = 1; entry <= list_length(query->rtable); entry++) {
    Query* subquery = rt_fetch(entry, query->rtable)->subquery;
    if (rt_fetch(entry, query->rtable)->rtekind != RTE_SUBQUERY || !has_aggregation(subquery))
      continue;
    if (query->setOperations == nullptr && subquery->setOperations == nullptr &&
        !subquery->hasTargetSRFs) {
      const Bitmapset* used = used_columns(query, entry);
      for (TargetEntry* target : each<TargetEntry*>(subquery->targetList))
        if (target->ressortgroupref == 0 && !bms_is_member(0, used) &&
            !bms_is_member(target->resno, used))
          target->expr = reinterpret_cast<Expr*>(null_like(as_node(target->expr)));
    }
    prune_subqueries(subquery);
  }
}

Node* as_own_expression(Node* node, Index depth) {
  if (depth == 0) return IsA(node, Const) ? nullptr : node;
  if (!is_column_at(node, depth)) return nullptr;
  Var* column = copy_of(castNode(Var, node));
  column->varlevelsup = 0;
  return as_node(column);
}

Query* split_above(Query* query, RangeTblEntry* table, const List* columns, List* targets,
                   Node* conditions) {
  const auto over_table = [&](Node* node, Index depth) -> Node* {
    const int position = position_in(columns, as_own_expression(node, depth));
    return position >= 0 ? column_like(node, 1, position + 1, depth) : nullptr;
  };
  Query* above = select_from(table);
  Query* below = &(*makeNode(Query) = *query);
  above->targetList = castNode(List, replace_nodes(as_node(targets), over_table));
  above->jointree->quals = replace_nodes(conditions, over_table);
  above->hasSubLinks = below->hasSubLinks;
  above->hasWindowFuncs = std::exchange(below->hasWindowFuncs, false);
  above->windowClause = std::exchange(below->windowClause, NIL);
  above->sortClause = std::exchange(below->sortClause, NIL);
  above->limitOffset = std::exchange(below->limitOffset, nullptr);
  above->limitCount = std::exchange(below->limitCount, nullptr);
  above->limitOption = std::exchange(below->limitOption, LIMIT_OPTION_COUNT);
  below->targetList = NIL;
  below->havingQual = nullptr;
  *query = *above;
  return below;
}

}  // namespace rsjoin
