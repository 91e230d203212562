#include "pg/approx/estimate_plan.h"

#include "pg/approx/entity_parts.h"
#include "pg/support/calls.h"
#include "pg/support/packed.h"

extern "C" {
#include "parser/parse_agg.h"
}

namespace rsjoin {
namespace {

// Turns the references by which a query names its keys into their numbers.
List* key_numbers(const AggQuery& agg, const List* references) {
  List* numbers = NIL;
  for (const Index reference : each<int>(references))
    for (int i = 0; i < list_length(agg.keys); i++)
      if (list_nth_node(TargetEntry, agg.keys, i)->ressortgroupref == reference) {
        numbers = lappend_int(numbers, i);
        break;
      }
  Assert(list_length(numbers) == list_length(references));
  return numbers;
}

// A rare group adds little to a running total or a share, and stands behind the others in a rank.
// But it shifts lag, a moving frame and an average of groups by a whole row.
bool counts_positions(Node* levels) {
  return any_node(levels, [](Node* node) {
    if (IsA(node, Query))
      for (const WindowClause* window : each<WindowClause*>(castNode(Query, node)->windowClause))
        if ((window->frameOptions & FRAMEOPTION_RANGE) == 0 &&
            (window->frameOptions & (FRAMEOPTION_START_OFFSET | FRAMEOPTION_END_OFFSET)) != 0)
          return true;
    return IsA(node, WindowFunc) &&
           !is_built_in(castNode(WindowFunc, node)->winfnoid,
                        {"sum", "max", "count", "row_number", "rank", "dense_rank"});
  });
}

}  // namespace

List* EstimatePlan::plans() const {
  List* all = rows != nullptr ? lappend(NIL, rows) : NIL;
  for (const List* packed : each<List*>(entity_parts)) {
    const auto part = unpack<EntityPart>(packed);
    all = list_concat(lappend(all, part.rows), part.sizes);
    if (part.other_keys != nullptr) all = lappend(all, part.other_keys);
  }
  return all;
}

void EstimatePlan::describe_groups(const AggQuery& agg, const ResultQuery& result) {
  List* all_keys = NIL;
  for (const SortGroupClause* clause : each<SortGroupClause*>(agg.group_clause)) {
    all_keys = lappend_int(all_keys, list_length(equalities));
    equalities = lappend_oid(equalities, clause->eqop);
  }
  for (const List* set :
       each<List*>(expand_grouping_sets(agg.grouping_sets, agg.are_sets_distinct, -1)))
    sets = lappend(sets, key_numbers(agg, set));
  if (sets == NIL) sets = lappend(NIL, all_keys);
  for (const GroupingFunc* call : each<GroupingFunc*>(agg.groupings))
    groupings = lappend(groupings, key_numbers(agg, call->refs));
  for (const Aggref* call : each<Aggref*>(agg.measures)) {
    measures = lappend_int(measures, static_cast<int>(measure_of(call)));
    percentiles =
        lappend(percentiles, measure_of(call) == Measure::kPercentile ? copy_of(call) : nullptr);
  }
  blocks = agg.blocks;
  needs_all_groups = counts_positions(result.rest);
  ranking = agg.ranking;
  are_nulls_first = agg.are_nulls_first;
  shown = ranking >= 0 ? planned(agg.shown) : nullptr;
}

}  // namespace rsjoin
