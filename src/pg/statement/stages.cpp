#include "pg/statement/stages.h"

#include "pg/query/flat_statement.h"
#include "pg/statement/inline_ctes.h"
#include "pg/statement/join_stage.h"
#include "pg/statement/merge_sums.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/rollups.h"
#include "pg/statement/series_limit.h"
#include "pg/support/packed.h"

namespace rsjoin {
namespace {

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

// Each level of subqueries is copied once more, in case it has to run exactly.
Refusal check_size(Node* statement) {
  constexpr int kMostAggregations = 64;
  int aggregations = 0;
  any_node(statement, [&](Node* node) {
    return IsA(node, Query) && castNode(Query, node)->hasAggs && ++aggregations > kMostAggregations;
  });
  if (aggregations <= kMostAggregations) return {};
  return {Refusal::kTooLarge,
          psprintf("the statement has more than %d aggregations", kMostAggregations)};
}

class Cutter final : public StageMaker {
 public:
  Cutter(Query* statement, ParamListInfo parameters)
      : statement_(statement),
        parameters_(parameters),
        last_parameter_(parameters != nullptr ? parameters->numParams : 0) {
    any_node(as_node(statement), [&](Node* node) {
      if (IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXTERN)
        last_parameter_ = std::max(last_parameter_, castNode(Param, node)->paramid);
      return false;
    });
  }

  int add(Query* query, const char* name, Refusal refusal) override {
    check_stack_depth();
    const int first = list_length(stages);
    Stage stage{};
    List* columns = columns_of(query);
    const bool was_under_window = is_under_window_;
    Query* original = query != statement_ ? copy_of(query) : nullptr;
    if (!refusal) refusal = cut(query, stage);
    is_under_window_ = was_under_window;
    if (refusal) {
      stages = list_truncate(stages, first);
      stage = {};
      stage.exact = as_node(original);
      stage.is_aggregation = original == nullptr || has_aggregation(original);
      stage.refuse(refusal);
    }
    stage.columns = columns;
    if (name != nullptr && *name != '\0' && *name != '*')
      stage.name = as_node(makeString(pstrdup(name)));
    stages = lappend(stages, &(*make<Stage>() = stage));
    return list_length(stages) - 1;
  }

 private:
  // Goes down to the first query that does more than read one subquery.
  Refusal cut(Query* top, Stage& stage) {
    List* levels = NIL;
    for (Query* query = top;; query = rt_fetch(only_subquery(query), query->rtable)->subquery) {
      levels = lcons(query, levels);
      is_under_window_ |= query->hasWindowFuncs;
      if (query->distinctClause != NIL || query->hasTargetSRFs)
        return unsupported("the query has DISTINCT or a set-returning function");
      drop_idle_grouping(query);
      if (aggregates(query) && !has_scalar_aggregation(query))
        return cut_aggregation(levels, stage);
      if (aggregates(query))
        if (const Refusal refusal = separate_aggregation(query, parameters_)) return refusal;
      join_scalar_aggregations(query);
      if (only_subquery(query) == 0) return cut_join(levels, *this, stage);
    }
  }

  // With a series limit that may be estimated, it is a stage even if it runs exactly itself.
  Refusal cut_aggregation(const List* levels, Stage& stage) {
    Query* query = linitial_node(Query, levels);
    const int first = list_length(stages);
    for (SeriesLimit* limit :
         each<SeriesLimit*>(extract_series_limits(query, parameters_, last_parameter_))) {
      limit->stage = add(std::exchange(limit->top, nullptr), "series limit",
                         limit->keeps_series_apart && !is_under_window_
                             ? Refusal{}
                             : unsupported("the query combines the groups that it chooses"));
      stage.children = lappend_int(stage.children, limit->stage);
      stage.series_limits = lappend(stage.series_limits, pack(*limit));
    }
    if (llast(levels) != statement_ || stage.children != NIL)
      stage.exact = as_node(copy_of(llast_node(Query, levels)));
    stage.is_aggregation = true;
    merge_sums(query);
    auto* agg = make<AggQuery>();
    const Refusal refusal = split_aggregation(levels, parameters_, *agg, stage.result);
    if (!refusal) stage.agg = agg;
    if (!refusal || !has_estimable(first)) return refusal;
    stage.result = {};
    stage.refuse(refusal);
    return {};
  }

  Query* statement_;
  ParamListInfo parameters_;
  int last_parameter_;
  bool is_under_window_ = false;  // a window function may then combine any of a stage's rows
};

}  // namespace

int count_aggregations(const List* stages) {
  int count = 0;
  for (const Stage* stage : each<Stage*>(stages)) count += stage->is_aggregation ? 1 : 0;
  return count;
}

const char* title_of(const List* stages, int number) {
  const int ordinal = count_aggregations(list_truncate(list_copy(stages), number + 1));
  Node* name = stage_at(stages, number).name;
  return name != nullptr ? psprintf("aggregation %d (%s)", ordinal, strVal(name))
                         : psprintf("aggregation %d", ordinal);
}

Refusal cut_into_stages(Query* statement, ParamListInfo parameters, List*& stages) {
  if (const Refusal refusal = check_statement(as_node(statement))) return refusal;
  Query* query = copy_of(statement);
  query->queryId = 0;  // so that pg_stat_statements counts the statement once
  if (const Refusal refusal = inline_ctes(query)) return refusal;
  if (const Refusal refusal = check_size(as_node(query))) return refusal;
  prune_subqueries(query);
  Cutter cutter(query, parameters);
  const int last = cutter.add(query, nullptr, {});
  if (!cutter.has_estimable(0)) return stage_at(cutter.stages, last).refusal();
  stages = cutter.stages;
  return {};
}

}  // namespace rsjoin
