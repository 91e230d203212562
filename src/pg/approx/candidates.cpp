#include "pg/approx/candidates.h"

#include <string_view>

#include "pg/approx/estimate_plan.h"
#include "pg/approx/groups_query.h"
#include "pg/support/subxact.h"

namespace rsjoin {
namespace {

// The flattener words its refusals for the query of a sample.
const char* reason_in(const ErrorData* error) {
  constexpr std::string_view kRefusal = "a sample's query cannot use ";
  if (error == nullptr) return nullptr;
  return strncmp(error->message, kRefusal.data(), kRefusal.size()) == 0
             ? psprintf("the join under the aggregation uses %s", error->message + kRefusal.size())
             : error->message;
}

bool has_constant(const Definition& sample) {
  return any_node(as_node(list_concat_copy(sample.conditions, sample.outputs)),
                  [](Node* node) { return IsA(node, Const); });
}

}  // namespace

List* samples_near(Query* statement) {
  List* samples = NIL;
  any_node(as_node(statement), [&](Node* node) {
    for (const RangeTblEntry* entry :
         each<RangeTblEntry*>(IsA(node, Query) ? castNode(Query, node)->rtable : NIL)) {
      if (entry->rtekind != RTE_RELATION) continue;
      Relation table = table_open(entry->relid, NoLock);
      const TriggerDesc* triggers = table->trigdesc;
      for (int i = 0; triggers != nullptr && i < triggers->numtriggers; i++) {
        const Trigger& trigger = triggers->triggers[i];
        if (trigger.tgfoid >= FirstNormalObjectId && OidIsValid(trigger.tgconstrrelid) &&
            get_rel_relkind(trigger.tgconstrrelid) == RELKIND_VIEW)
          samples = list_append_unique_oid(samples, trigger.tgconstrrelid);
      }
      table_close(table, NoLock);
    }
    return false;
  });
  list_sort(samples, list_oid_cmp);
  return samples;
}

List* try_samples(const Query* statement, const List* samples, ParamListInfo parameters,
                  AggQuery* agg) {
  const char* wrong_form =
      reason_in(try_in_subxact([&] { *agg = analyze_aggregation(statement); }));
  List* candidates = NIL;
  for (const Oid view : each<Oid>(samples)) {
    Candidate& candidate = *make<Candidate>() = {view, wrong_form, nullptr, nullptr, false};
    candidates = lappend(candidates, &candidate);
    if (wrong_form != nullptr) continue;
    candidate.reason = reason_in(try_in_subxact([&] {
      lock_for_reading(view);
      const Definition& sample = *(candidate.definition = &definition_of(view));
      check_usable(sample);
      candidate.groups = groups_query(*agg, match_view(agg->rows, sample, parameters), view);
    }));
    if (candidate.reason == nullptr && parameters != nullptr && has_constant(*candidate.definition))
      candidate.needs_values =
          try_in_subxact([&] { match_view(agg->rows, *candidate.definition, nullptr); }) != nullptr;
  }
  return candidates;
}

}  // namespace rsjoin
