#include "pg/approx/candidates.h"

#include "pg/approx/entity_parts.h"
#include "pg/approx/rows_query.h"
#include "pg/approx/usability.h"
#include "pg/catalog/samples_above.h"
#include "pg/statement/rollups.h"

namespace rsjoin {
namespace {

Refusal try_rows(const AggQuery& agg, ParamListInfo parameters, Candidate& candidate) {
  const Definition& sample = *candidate.definition;
  ViewMatch match{};
  if (const Refusal refusal = match_view(agg.plain_rows, sample, parameters, match)) return refusal;
  candidate.lossless_aliases = match.lossless_aliases;
  candidate.summed = find_summed_values(agg.measures, list_length(agg.keys), match, sample);
  return write_rows_query(agg, match, sample, candidate.rows);
}

Refusal try_entities(const AggQuery& agg, const Bitmapset* row_measures, ParamListInfo parameters,
                     Candidate& candidate) {
  return find_entity_parts(
      agg, bms_del_members(bms_add_range(nullptr, 0, list_length(agg.measures) - 1), row_measures),
      *candidate.definition, parameters, candidate.entity_parts, candidate.lossless_aliases);
}

Refusal lacks_entities(const AggQuery& agg, const Definition& sample, ParamListInfo parameters) {
  if (sample.entity_obstacle != nullptr) return unsupported(sample.entity_obstacle);
  if (!reads_rollup(agg.rows))
    return {Refusal::kUnsupportedAggregate,
            "the query has count with DISTINCT, and the sample has no entities"};
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(agg.rows->rtable))
    if (entry->rtekind == RTE_SUBQUERY && reads_aggregation(entry->subquery))
      return unsupported(
          "the query aggregates the groups of another aggregation, and not just as a sum of sums, "
          "and the sample has no entities");
  ViewMatch match{};
  const Refusal refusal = match_view(agg.rows, sample, parameters, match);
  return refusal ? refusal : unsupported("the query has a subquery with DISTINCT or a window");
}

}  // namespace

Refusal try_sample(const AggQuery& agg, ParamListInfo parameters, Candidate& candidate) {
  if (const Refusal refusal = lock_if_free(candidate.view)) return refusal;
  candidate.definition = &definition_of(candidate.view);
  if (const Refusal refusal = check_usable(*candidate.definition)) return refusal;
  return match_sample(agg, parameters, candidate);
}

// Even without a measure of their own, the rows show the groups that only huge entities are in.
Refusal match_sample(const AggQuery& agg, ParamListInfo parameters, Candidate& candidate) {
  const Definition& sample = *candidate.definition;
  const bool needs_entities = agg.plain_rows != agg.rows;
  if (sample.entity_count == 0)
    return needs_entities ? lacks_entities(agg, sample, parameters)
                          : try_rows(agg, parameters, candidate);

  const Candidate untried = candidate;
  const bool uses_rows =
      agg.plain_rows != nullptr && (agg.keys != NIL || !bms_is_empty(agg.row_measures));
  const Refusal refusal = uses_rows ? try_rows(agg, parameters, candidate) : Refusal{};
  const bool is_self_join = count_roots(agg.rows, sample) > 1;
  if (uses_rows && !refusal && count_roots(candidate.rows, sample) == 0)
    return try_entities(agg, agg.row_measures, parameters, candidate);
  if (!needs_entities && !is_self_join) return refusal;
  Candidate whole = untried;
  const Refusal own = try_entities(agg, nullptr, parameters, whole);
  if (!own) candidate = whole;
  return own && !needs_entities ? refusal : own;
}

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
      samples = list_concat_unique_oid(samples, samples_above(entry->relid));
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
    candidates = lappend(
        candidates, &(*make<Candidate>() = {stage, view, refusal, nullptr, nullptr, NIL, 0, {}}));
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
