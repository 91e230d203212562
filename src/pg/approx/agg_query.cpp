#include "pg/approx/agg_query.h"

#include "pg/aggregate/group_key_encoder.h"
#include "pg/approx/group_numbers.h"
#include "pg/approx/inline_ctes.h"
#include "pg/approx/planner_compat.h"
#include "pg/approx/probes.h"
#include "pg/approx/top_n.h"
#include "pg/query/flat_statement.h"
#include "pg/query/nullability.h"

extern "C" {
#include "parser/parse_clause.h"
#include "parser/parse_oper.h"
}

namespace rsjoin {
namespace {

bool aggregates(const Query* query) {
  return query->hasAggs || query->groupClause != NIL || query->groupingSets != NIL ||
         query->havingQual != nullptr || query->distinctClause != NIL;
}

bool any_aggregation(Node* expression) {
  return any_node(expression,
                  [](Node* node) { return IsA(node, Query) && aggregates(castNode(Query, node)); });
}

Refusal unsupported(const char* message) { return {Refusal::kUnsupportedShape, message}; }

Refusal check_statement(Node* statement) {
  if (count_nodes(statement, kMaxStatementNodes) > kMaxStatementNodes)
    return {Refusal::kTooLarge,
            psprintf("the statement has more than %d expression nodes", kMaxStatementNodes)};
  const auto writes = [](Node* node) {
    return IsA(node, Query) && (castNode(Query, node)->commandType != CMD_SELECT ||
                                castNode(Query, node)->rowMarks != NIL);
  };
  if (any_node(statement, writes))
    return {Refusal::kNotClientsSelect, "the statement is not a read-only SELECT"};
  // The estimate would call it, and then perhaps the exact plan again.
  if (contain_volatile_functions(statement))
    return unsupported("the query calls a volatile function");
  return {};
}

// Finds the queries from the aggregation up to the statement, each of which reads only the one
// before.
Refusal find_levels(Query* query, List*& levels) {
  for (;;) {
    levels = lcons(query, levels);
    if (query->setOperations != nullptr || query->distinctClause != NIL || query->hasTargetSRFs)
      return unsupported("the query has DISTINCT, a set operation or a set-returning function");
    if (any_aggregation(as_node(query->targetList)) || any_aggregation(query->havingQual) ||
        (!aggregates(query) && any_aggregation(query->jointree->quals)))
      return unsupported("the query has a second aggregation, or one in a sublink");
    if (aggregates(query)) {
      for (const RangeTblEntry* entry : each<RangeTblEntry*>(query->rtable))
        if (entry->rtekind == RTE_SUBQUERY && has_aggregation(entry->subquery))
          return unsupported("the query has a second aggregation");
      return {};
    }
    const List* from = query->jointree->fromlist;
    const RangeTblEntry* source =
        list_length(from) == 1 && IsA(linitial(from), RangeTblRef)
            ? rt_fetch(linitial_node(RangeTblRef, from)->rtindex, query->rtable)
            : nullptr;
    if (source == nullptr || source->rtekind != RTE_SUBQUERY)
      return unsupported("the query has no aggregation, or joins the result of one");
    query = source->subquery;
  }
}

Refusal check_aggregate(const Aggref* call) {
  const char* name = get_func_name(call->aggfnoid);
  if (call->aggfnoid >= FirstGenbkiObjectId ||
      (strcmp(name, "count") != 0 && strcmp(name, "sum") != 0 && strcmp(name, "avg") != 0))
    return {Refusal::kUnsupportedAggregate,
            psprintf("the query has the aggregate %s, and only count, sum and avg are estimated",
                     name)};
  if (call->aggdistinct != NIL || call->aggorder != NIL)
    return {Refusal::kUnsupportedAggregate,
            psprintf("the query has %s with DISTINCT or ORDER BY", name)};
  return {};
}

int position_in(const List* list, const Node* node) {
  for (int i = 0; i < list_length(list); i++)
    if (equal(list_nth(list, i), node)) return i;
  return -1;
}

// Fills in an AggQuery from its aggregation, and turns that into a query over the groups.
class Splitter {
 public:
  Splitter(AggQuery& agg, Query* query) : agg_(agg), query_(query) {
    query->targetList = castNode(List, compat::over_tables(query, as_node(query->targetList)));
    query->havingQual = compat::over_tables(query, query->havingQual);
    above_ = lappend(lappend(NIL, query->targetList), query->havingQual);
  }

  Refusal find_columns() {
    constexpr int kMostAggregates = 500;
    Refusal refusal{};
    agg_.group_clause = query_->groupClause;
    agg_.grouping_sets = query_->groupingSets;
    agg_.are_sets_distinct = query_->groupDistinct;
    for (SortGroupClause* clause : each<SortGroupClause*>(query_->groupClause))
      add_key(copy_of(get_sortgroupclause_tle(clause, query_->targetList)));
    replace_nodes(as_node(above_), [&](Node* node, Index depth) -> Node* {
      if (refusal) return node;
      if (IsA(node, Aggref) || IsA(node, GroupingFunc)) {
        List*& calls = IsA(node, Aggref) ? agg_.measures : agg_.groupings;
        calls = list_append_unique(calls, node);
        if (depth != 0)
          refusal = unsupported("the query has an aggregate in a sublink");
        else if (list_length(calls) > kMostAggregates)
          refusal = {Refusal::kTooLarge,
                     psprintf("the query has more than %d aggregates", kMostAggregates)};
        else if (IsA(node, Aggref))
          refusal = check_aggregate(castNode(Aggref, node));
        return node;
      }
      Node* own = own_expression(node, depth);
      if (own != nullptr && list_member(columns_, own)) return node;
      if (is_column_at(node, depth)) refusal = add_dependent(own);
      return nullptr;
    });
    if (refusal) return refusal;
    if (agg_.measures == NIL)
      return {Refusal::kUnsupportedAggregate, "the query has no count, sum or avg"};
    for (int i = 0; i < list_length(agg_.keys); i++)
      if (!GroupKeyEncoder::takes(list_nth_node(SortGroupClause, agg_.group_clause, i)->eqop))
        return unsupported(
            psprintf("the query groups by type %s, which cannot be hashed",
                     format_type_be(exprType(static_cast<Node*>(list_nth(columns_, i))))));
    agg_.rows = rows();
    columns_ = list_concat(list_concat(columns_, agg_.groupings), agg_.measures);
    return {};
  }

  void read_groups() {
    above_ =
        castNode(List, replace_nodes(as_node(above_), [&](Node* node, Index depth) -> Node* {
                   const int position = position_in(columns_, own_expression(node, depth));
                   if (position < 0) return nullptr;
                   return as_node(makeVar(1, static_cast<AttrNumber>(position + 1), exprType(node),
                                          exprTypmod(node), exprCollation(node), depth));
                 }));
    RangeTblRef* source = makeNode(RangeTblRef);
    source->rtindex = 1;
    Query* rest = makeNode(Query);
    rest->commandType = CMD_SELECT;
    rest->canSetTag = true;
    rest->rtable = lappend(NIL, groups());
    rest->jointree = makeFromExpr(lappend(NIL, source), static_cast<Node*>(lsecond(above_)));
    rest->targetList = static_cast<List*>(linitial(above_));
    rest->hasSubLinks = query_->hasSubLinks;
    rest->hasWindowFuncs = query_->hasWindowFuncs;
    rest->windowClause = query_->windowClause;
    rest->sortClause = query_->sortClause;
    rest->limitOffset = query_->limitOffset;
    rest->limitCount = query_->limitCount;
    rest->limitOption = query_->limitOption;
    *query_ = *rest;
  }

 private:
  // The node as the aggregation itself would have it. In a sublink only columns can be keys, and a
  // constant needs no column.
  static Node* own_expression(Node* node, Index depth) {
    if (depth == 0) return IsA(node, Const) ? nullptr : node;
    if (!is_column_at(node, depth)) return nullptr;
    Var* column = copy_of(castNode(Var, node));
    column->varlevelsup = 0;
    return as_node(column);
  }

  void add_key(TargetEntry* key) {
    agg_.keys = lappend(agg_.keys, key);
    columns_ = lappend(columns_, key->expr);
  }

  // A column that is no key must follow from a primary key that is one, so it splits no group.
  Refusal add_dependent(Node* column) {
    if (query_->constraintDeps == NIL || query_->groupingSets != NIL)
      return unsupported("the query has grouping sets, and selects a column that is not in them");
    SortGroupClause* clause = makeNode(SortGroupClause);
    get_sort_group_operators(exprType(column), false, true, false, &clause->sortop, &clause->eqop,
                             nullptr, &clause->hashable);
    TargetEntry* key = makeTargetEntry(reinterpret_cast<Expr*>(column), 0, nullptr, false);
    clause->tleSortGroupRef = assignSortGroupRef(key, agg_.keys);
    agg_.group_clause = lappend(agg_.group_clause, clause);
    add_key(key);
    return {};
  }

  // A count needs to know only where its argument is NULL, which a sample may tell without it.
  Query* rows() const {
    List* inputs = list_copy(columns_);
    for (const Aggref* call : each<Aggref*>(agg_.measures)) {
      Node* argument =
          call->aggstar ? nullptr : as_node(linitial_node(TargetEntry, call->args)->expr);
      if (measure_of(call) == Measure::kCount)
        argument = argument != nullptr ? as_node(null_test(argument, IS_NOT_NULL))
                                       : makeBoolConst(true, false);
      inputs = lappend(inputs, argument);
      inputs = lappend(inputs, make_ands_explicit(make_ands_implicit(call->aggfilter)));
    }
    Query* join = &(*makeNode(Query) = *query_);
    join->hasAggs = join->hasWindowFuncs = false;
    join->groupClause = join->groupingSets = join->targetList = NIL;
    join->havingQual = join->limitCount = join->limitOffset = nullptr;
    for (Expr* input : each<Expr*>(inputs))
      join->targetList = lappend(join->targetList, makeTargetEntry(input, 0, nullptr, false));
    return join;
  }

  RangeTblEntry* groups() {
    constexpr double kUsualGroups = 100;
    RangeTblEntry* entry = makeNode(RangeTblEntry);
    entry->rtekind = RTE_NAMEDTUPLESTORE;
    entry->enrname = pstrdup(kGroupsName);
    entry->enrtuples = kUsualGroups;
    entry->eref = makeAlias(kGroupsName, NIL);
    const auto add = [&](Oid type, int32 typmod, Oid collation) {
      entry->eref->colnames = lappend(entry->eref->colnames, makeString(pstrdup("column")));
      agg_.columns = lappend(agg_.columns, makeNullConst(type, typmod, collation));
      entry->coltypes = lappend_oid(entry->coltypes, type);
      entry->coltypmods = lappend_int(entry->coltypmods, typmod);
      entry->colcollations = lappend_oid(entry->colcollations, collation);
    };
    for (Node* column : each<Node*>(columns_))
      add(exprType(column), exprTypmod(column), exprCollation(column));

    add(INT8OID, -1, InvalidOid);
    return entry;
  }

  AggQuery& agg_;
  Query* query_;
  List* above_;          // the select list and HAVING
  List* columns_ = NIL;  // of the groups, as far as the rest reads them
};

bool may_hide_groups(const List* levels) {
  for (const Query* query : each<Query*>(levels))
    if (query->jointree->quals != nullptr || query->limitCount != nullptr ||
        query->limitOffset != nullptr)
      return true;
  return false;
}

}  // namespace

Measure measure_of(const Aggref* call) {
  const char* name = get_func_name(call->aggfnoid);
  Assert(!check_aggregate(call));
  return strcmp(name, "count") == 0 ? Measure::kCount
         : strcmp(name, "sum") == 0 ? Measure::kSum
                                    : Measure::kAvg;
}

bool has_aggregation(const Query* statement) {
  if (statement->hasAggs) return true;
  check_stack_depth();
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(statement->rtable))
    if (entry->rtekind == RTE_SUBQUERY && has_aggregation(entry->subquery)) return true;
  for (const CommonTableExpr* cte : each<CommonTableExpr*>(statement->cteList))
    if (has_aggregation(castNode(Query, cte->ctequery))) return true;
  return false;
}

Refusal analyze_aggregation(Query* statement, AggQuery& agg) {
  if (const Refusal refusal = check_statement(as_node(statement))) return refusal;
  agg.rest = copy_of(statement);
  agg.rest->queryId = 0;  // so that pg_stat_statements counts the statement once
  if (const Refusal refusal = inline_ctes(agg.rest)) return refusal;
  List* levels = NIL;
  if (const Refusal refusal = find_levels(agg.rest, levels)) return refusal;
  Splitter splitter(agg, linitial_node(Query, levels));
  if (const Refusal refusal = splitter.find_columns()) return refusal;
  find_ranking(agg, levels);
  splitter.read_groups();
  for (int level = 1; level < list_length(levels); level++)
    expand_whole_rows(list_nth_node(Query, levels, level));
  if (may_hide_groups(levels)) agg.visible = select_with_number(agg.rest, NIL);
  if (const Refusal refusal = find_probes(agg, levels)) return refusal;
  break_ties(agg.rest);
  return {};
}

}  // namespace rsjoin
