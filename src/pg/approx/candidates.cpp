#include "pg/approx/candidates.h"

#include "pg/approx/rows_query.h"
#include "pg/approx/usability.h"

namespace rsjoin {
namespace {

Refusal try_sample(const AggQuery& agg, ParamListInfo parameters, Candidate& candidate) {
  if (const Refusal refusal = lock_if_free(candidate.view)) return refusal;
  const Definition& sample = *(candidate.definition = &definition_of(candidate.view));
  if (const Refusal refusal = check_usable(sample)) return refusal;
  ViewMatch match{};
  if (const Refusal refusal = match_view(agg.rows, sample, parameters, match)) return refusal;
  candidate.lossless_aliases = match.lossless_aliases;
  candidate.summed = find_summed_values(agg.measures, list_length(agg.keys), match, sample);
  return write_rows_query(agg, match, sample, candidate.rows);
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

// One subtransaction serves all the samples. Only after an error do the remaining ones get another.
List* try_samples(Query* statement, const List* samples, ParamListInfo parameters, List*& stages) {
  List* candidates = NIL;
  const auto add = [&](int stage, Oid view, Refusal refusal) {
    candidates = lappend(candidates,
                         &(*make<Candidate>() = {stage, view, refusal, nullptr, nullptr, 0, {}}));
  };
  const auto cut = [&]() -> Refusal {
    List* found = NIL;
    if (const Refusal refusal = cut_into_stages(statement, parameters, found)) return refusal;
    for (int number = 0; number < list_length(found); number++) {
      const AggQuery* agg = stage_at(found, number).agg;
      const List* near = agg == nullptr           ? NIL
                         : list_length(found) > 1 ? samples_near(agg->rows)
                                                  : samples;
      for (const Oid view : each<Oid>(near))
        if (list_member_oid(samples, view)) add(number, view, {});
    }
    stages = found;
    return {};
  };
  stages = NIL;
  for (int next = 0; stages == NIL || next < list_length(candidates);) {
    const Refusal failure = try_aside([&]() -> Refusal {
      if (const Refusal refusal = stages == NIL ? cut() : Refusal{}) return refusal;
      for (; next < list_length(candidates); next++) {
        Candidate& candidate = *static_cast<Candidate*>(list_nth(candidates, next));
        candidate.refusal =
            try_sample(*stage_at(stages, candidate.stage).agg, parameters, candidate);
      }
      return {};
    });
    if (stages == NIL) {
      candidates = NIL;
      for (const Oid view : each<Oid>(samples)) add(0, view, failure);
      break;
    }
    if (next < list_length(candidates))
      static_cast<Candidate*>(list_nth(candidates, next++))->refusal = failure;
  }
  return candidates;
}

}  // namespace rsjoin
