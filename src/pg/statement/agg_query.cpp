#include "pg/statement/agg_query.h"

#include "pg/aggregate/cross_products.h"
#include "pg/aggregate/group_key_encoder.h"
#include "pg/format/number.h"
#include "pg/query/nullability.h"
#include "pg/statement/probes.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/rollups.h"
#include "pg/statement/top_n.h"
#include "pg/support/calls.h"

extern "C" {
#include "parser/parse_clause.h"
#include "parser/parse_oper.h"
#include "utils/array.h"
}

namespace rsjoin {
namespace {

bool is_percentile(const Aggref* call) {
  return is_built_in(call->aggfnoid, {"percentile_cont", "percentile_disc"});
}

Refusal check_aggregate(const Aggref* call) {
  const char* name = get_func_name(call->aggfnoid);
  const auto refuse = [](const char* why) { return Refusal{Refusal::kUnsupportedAggregate, why}; };
  if (!is_percentile(call)) {
    if (!is_built_in(call->aggfnoid, {"count", "sum", "avg"}))
      return refuse(psprintf(
          "the query has the aggregate %s, and only count, sum, avg and percentiles are estimated",
          name));
    if (call->aggdistinct != NIL && !is_built_in(call->aggfnoid, {"count"}))
      return refuse(psprintf("the query has %s with DISTINCT", name));
    if (call->aggorder != NIL) return refuse(psprintf("the query has %s with ORDER BY", name));
    return {};
  }
  const Oid type = exprType(as_node(linitial_node(TargetEntry, call->args)->expr));
  if (!is_number_type(getBaseType(type)) ||
      linitial_node(SortGroupClause, call->aggorder)->sortop >= FirstGenbkiObjectId)
    return refuse(psprintf("the query has %s of type %s, and not of numbers in their usual order",
                           name, format_type_be(type)));
  Node* fraction = static_cast<Node*>(linitial(call->aggdirectargs));
  if (exprType(fraction) != FLOAT8OID ||
      any_node(fraction, [](Node* node) { return IsA(node, Var) || IsA(node, SubLink); }))
    return refuse(
        psprintf("the fraction of %s is neither a constant nor a plain list of such", name));
  return {};
}

// An array of percentiles, as an array of one call for each. Null for any other node.
Node* one_call_for_each(Node* node, ParamListInfo parameters) {
  if (!IsA(node, Aggref) || !is_percentile(castNode(Aggref, node))) return nullptr;
  const Aggref* call = castNode(Aggref, node);
  const Const* list =
      constant(folded(static_cast<Node*>(linitial(call->aggdirectargs)), parameters));
  if (list == nullptr || list->consttype != FLOAT8ARRAYOID || list->constisnull) return nullptr;
  ArrayType* fractions = DatumGetArrayTypeP(list->constvalue);
  if (ARR_NDIM(fractions) != 1 || ARR_LBOUND(fractions)[0] != 1 || ARR_HASNULL(fractions))
    return nullptr;
  ArrayExpr* array = makeNode(ArrayExpr);
  array->array_typeid = call->aggtype;
  array->element_typeid = get_element_type(call->aggtype);
  array->location = -1;
  for (int i = 0; i < ARR_DIMS(fractions)[0]; i++) {
    Aggref* one = copy_of(call);
    one->aggtype = array->element_typeid;
    one->aggfnoid = is_built_in(call->aggfnoid, {"percentile_disc"})
                        ? F_PERCENTILE_DISC_FLOAT8_ANYELEMENT
                    : one->aggtype == INTERVALOID ? F_PERCENTILE_CONT_FLOAT8_INTERVAL
                                                  : F_PERCENTILE_CONT_FLOAT8_FLOAT8;
    linitial_oid(one->aggargtypes) = FLOAT8OID;
    linitial(one->aggdirectargs) = makeConst(
        FLOAT8OID, -1, InvalidOid, sizeof(double),
        Float8GetDatum(reinterpret_cast<double*>(ARR_DATA_PTR(fractions))[i]), false, true);
    array->elements = lappend(array->elements, one);
  }
  return if_true(null_test(static_cast<Node*>(linitial(array->elements)), IS_NOT_NULL),
                 as_node(array));
}

// Fills in an AggQuery from its aggregation, and turns that into a query over the groups.
class Splitter {
 public:
  Splitter(AggQuery& agg, Query* query, ParamListInfo parameters) : agg_(agg), query_(query) {
    resolve_aliases(query);
    const auto expand = [&](Node* node, Index depth) {
      return depth == 0 ? one_call_for_each(node, parameters) : nullptr;
    };
    query->targetList = castNode(List, replace_nodes(as_node(query->targetList), expand));
    query->havingQual = replace_nodes(query->havingQual, expand);
  }

  Refusal find_columns() {
    constexpr int kMostAggregates = 500;
    Refusal refusal{};
    agg_.group_clause = list_copy(query_->groupClause);
    agg_.grouping_sets = query_->groupingSets;
    agg_.are_sets_distinct = query_->groupDistinct;
    for (SortGroupClause* clause : each<SortGroupClause*>(query_->groupClause))
      add_key(copy_of(get_sortgroupclause_tle(clause, query_->targetList)));
    const List* above = lappend(lappend(NIL, query_->targetList), query_->havingQual);
    replace_nodes(as_node(const_cast<List*>(above)), [&](Node* node, Index depth) -> Node* {
      if (refusal) return node;
      if (IsA(node, Aggref) || IsA(node, GroupingFunc)) {
        const Index level = IsA(node, Aggref) ? castNode(Aggref, node)->agglevelsup
                                              : castNode(GroupingFunc, node)->agglevelsup;
        if (level != depth) return nullptr;
        List*& calls = IsA(node, Aggref) ? agg_.measures : agg_.groupings;
        calls = list_append_unique(calls, node);
        if (depth != 0)
          refusal = unsupported("a sublink has an aggregate of the query around it");
        else if (list_length(calls) > kMostAggregates)
          refusal = {Refusal::kTooLarge,
                     psprintf("the query has more than %d aggregates", kMostAggregates)};
        return node;
      }
      Node* own = as_own_expression(node, depth);
      if (own != nullptr && list_member(key_columns_, own)) return node;
      if (is_column_at(node, depth)) refusal = add_dependent(own);
      return nullptr;
    });
    return refusal;
  }

  Refusal check_estimable() const {
    for (const Aggref* call : each<Aggref*>(agg_.measures))
      if (const Refusal refusal = check_aggregate(call)) return refusal;
    if (agg_.measures == NIL) return {Refusal::kUnsupportedAggregate, kNoMeasure};
    for (int i = 0; i < list_length(agg_.keys); i++)
      if (!GroupKeyEncoder::takes(list_nth_node(SortGroupClause, agg_.group_clause, i)->eqop))
        return unsupported(
            psprintf("the query groups by type %s, which cannot be hashed",
                     format_type_be(exprType(static_cast<Node*>(list_nth(key_columns_, i))))));
    return {};
  }

  // The columns of the groups' table, without the row's number.
  List* columns() const {
    return list_concat(list_concat_copy(key_columns_, agg_.groupings), agg_.measures);
  }
  // Returns the FROM and the grouping.
  Query* read_from(RangeTblEntry* groups) const {
    return split_above(query_, groups, columns(), query_->targetList, query_->havingQual);
  }

  // A count needs to know only where its argument is NULL, which a sample may tell without it.
  Query* as_rows(Query* join) const {
    join->hasAggs = false;
    join->groupClause = join->groupingSets = NIL;
    for (Node* key : each<Node*>(key_columns_)) add_target(join, key);
    for (const Aggref* call : each<Aggref*>(agg_.measures)) {
      Node* argument =
          call->aggstar ? nullptr : as_node(linitial_node(TargetEntry, call->args)->expr);
      if (measure_of(call) == Measure::kCount && call->aggdistinct == NIL)
        argument = argument != nullptr ? as_node(null_test(argument, IS_NOT_NULL))
                                       : makeBoolConst(true, false);
      add_target(join, argument);
      add_target(join, as_node(make_ands_explicit(make_ands_implicit(call->aggfilter))));
    }
    return join;
  }

  // `join` is what read_from has returned.
  void find_rows(Query* join) const {
    const bool has_rollup = reads_rollup(join);
    List* calls = NIL;
    for (int i = 0; i < list_length(agg_.measures); i++) {
      Aggref* call = list_nth_node(Aggref, agg_.measures, i);
      if (call->aggdistinct != NIL ||
          (has_rollup && without_rollup(join, key_columns_, lappend(NIL, call)) == nullptr))
        continue;
      calls = lappend(calls, call);
      agg_.row_measures = bms_add_member(agg_.row_measures, i);
    }
    Query* plain = has_rollup                     ? without_rollup(join, key_columns_, calls)
                   : !equal(calls, agg_.measures) ? copy_of(join)
                                                  : nullptr;
    agg_.rows = as_rows(join);
    agg_.plain_rows = plain != nullptr ? as_rows(plain) : has_rollup ? nullptr : agg_.rows;
    if (agg_.plain_rows == nullptr) agg_.row_measures = nullptr;
    for (int i = 0; i < list_length(agg_.measures) && plain != nullptr; i++)
      if (!bms_is_member(i, agg_.row_measures)) blank(plain, i);
  }

 private:
  void blank(Query* rows, int measure) const {
    const bool is_count =
        measure_of(list_nth_node(Aggref, agg_.measures, measure)) == Measure::kCount;
    const auto put = [&](int offset, Node* value) {
      list_nth_node(TargetEntry, rows->targetList, list_length(agg_.keys) + 2 * measure + offset)
          ->expr = reinterpret_cast<Expr*>(value);
    };
    put(0, is_count ? makeBoolConst(false, false) : null_like(agg_.argument_in(rows, measure)));
    put(1, makeBoolConst(true, false));
  }

  void add_key(TargetEntry* key) {
    agg_.keys = lappend(agg_.keys, key);
    key_columns_ = lappend(key_columns_, key->expr);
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

  AggQuery& agg_;
  Query* query_;
  List* key_columns_ = NIL;
};

Refusal find_blocks(AggQuery& agg, const ResultQuery& result) {
  for (const List* measures : each<List*>(result.together)) {
    List* block = NIL;
    for (const int measure : each<int>(measures)) {
      block = lappend_int(block, Summand{measure, false}.code());
      if (measure_of(list_nth_node(Aggref, agg.measures, measure)) == Measure::kAvg)
        block = lappend_int(block, Summand{measure, true}.code());
    }
    if (list_length(block) > kMostVariables)
      return {
          Refusal::kTooLarge,
          psprintf("the query's expressions combine more than %d counts and sums", kMostVariables)};
    agg.blocks = lappend(agg.blocks, block);
  }
  return {};
}

}  // namespace

Measure measure_of(const Aggref* call) {
  Assert(!check_aggregate(call));
  return is_built_in(call->aggfnoid, {"count"}) ? Measure::kCount
         : is_built_in(call->aggfnoid, {"sum"}) ? Measure::kSum
         : is_built_in(call->aggfnoid, {"avg"}) ? Measure::kAvg
                                                : Measure::kPercentile;
}

Refusal split_aggregation(const List* levels, ParamListInfo parameters, AggQuery& agg,
                          ResultQuery& result) {
  Query* aggregation = linitial_node(Query, levels);
  if (reads_rollup(aggregation)) expand_averages(aggregation);
  Splitter splitter(agg, aggregation, parameters);
  if (const Refusal refusal = splitter.find_columns()) return refusal;
  if (const Refusal refusal = splitter.check_estimable()) return refusal;
  find_ranking(agg, levels);
  for (Node* column : each<Node*>(lappend(splitter.columns(), int8_constant(0))))
    result.columns = lappend(result.columns, null_like(column));
  result.first_estimate = list_length(agg.keys) + list_length(agg.groupings);
  result.estimate_count = list_length(agg.measures);
  for (const Aggref* call : each<Aggref*>(agg.measures))
    result.names =
        lappend(result.names, makeString(psprintf("%s()", get_func_name(call->aggfnoid))));
  splitter.find_rows(splitter.read_from(named_table(kTableName, result.columns)));
  if (const Refusal refusal = find_probes(
          result, levels, agg.ranking >= 0 ? TableKind::kRankedGroups : TableKind::kGroups))
    return refusal;
  return find_blocks(agg, result);
}

Refusal separate_aggregation(Query* query, ParamListInfo parameters) {
  AggQuery agg{};
  Splitter splitter(agg, query, parameters);
  if (const Refusal refusal = splitter.find_columns()) return refusal;
  // The query above finds a key by its expression, and grouping sets can leave just one of two
  // NULL.
  List* seen = NIL;
  for (const TargetEntry* key : each<TargetEntry*>(agg.grouping_sets != NIL ? agg.keys : NIL)) {
    if (IsA(key->expr, Const) || list_member(seen, key->expr))
      return unsupported(
          "the query has grouping sets with a constant key, or with two that are equal");
    seen = lappend(seen, key->expr);
  }
  Query* columns = select_from(nullptr);
  for (Node* column : each<Node*>(splitter.columns())) add_target(columns, column);
  for (int i = 0; i < list_length(agg.keys); i++)
    list_nth_node(TargetEntry, columns->targetList, i)->ressortgroupref =
        list_nth_node(TargetEntry, agg.keys, i)->ressortgroupref;
  RangeTblEntry* groups = subquery_entry(columns, "");
  groups->subquery = splitter.read_from(groups);
  groups->subquery->targetList = columns->targetList;
  groups->subquery->groupClause = agg.group_clause;
  groups->subquery->hasAggs = true;  // A HAVING alone makes one group too, and it has moved up.
  return {};
}

}  // namespace rsjoin
