#include "pg/approx/pass.h"

#include "pg/aggregate/tuple_encoder.h"
#include "pg/aggregate/vector_scan.h"
#include "pg/aggregate/work_mem.h"
#include "pg/approx/approx.h"
#include "pg/approx/usability.h"
#include "pg/scan/custom_scan.h"
#include "pg/settings.h"
#include "pg/support/packed.h"
#include "pg/support/subxact.h"

namespace rsjoin {
namespace {

Bitmapset* percentiles_in(const EstimatePlan& plan) {
  Bitmapset* found = nullptr;
  for (int i = 0; i < list_length(plan.measures); i++)
    if (plan.measure(i) == Measure::kPercentile) found = bms_add_member(found, i);
  return found;
}

// The target list of the rows, as Aggregator takes it.
List* columns_in(const EstimatePlan& plan) {
  List* columns = list_copy(linitial_node(PlannedStmt, plan.plans())->planTree->targetlist);
  return plan.rows != nullptr ? columns : list_delete_last(columns);
}

Percentile percentile_of(const Aggref* call, PlanState* parent) {
  bool is_null = false, is_descending = false;
  const Datum fraction =
      ScalarExpr(planned(static_cast<Node*>(linitial(call->aggdirectargs))), NIL, parent)
          .run(&is_null);
  if (is_null || !(DatumGetFloat8(fraction) >= 0 && DatumGetFloat8(fraction) <= 1))
    ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
            errmsg("the fraction of a percentile is not between 0 and 1"));
  get_equality_op_for_ordering_op(linitial_node(SortGroupClause, call->aggorder)->sortop,
                                  &is_descending);
  return {DatumGetFloat8(fraction), call->aggfnoid == F_PERCENTILE_DISC_FLOAT8_ANYELEMENT,
          is_descending};
}

// The most rows that any one group has.
uint32 largest_group(RowSource& source, const List* equalities, const List* columns,
                     MemoryContext home) {
  TupleEncoder* encoder = nullptr;
  Array<uint32>* sizes = nullptr;
  in_context(home, [&] {
    encoder = create<TupleEncoder>(equalities, columns);
    sizes = create<Array<uint32>>();
  });
  uint32 largest = 0;
  for (; source.next(); MemoryContextReset(CurrentMemoryContext)) {
    CHECK_FOR_INTERRUPTS();
    const uint32 count = source.count();
    if (count == 0) continue;
    PerRow<uint32> groups;
    encoder->encode(source, groups.data());
    for (uint32 row = 0; row < count; row++) {
      sizes->grow_to(groups[row] + 1);
      largest = std::max(largest, ++(*sizes)[groups[row]]);
    }
    check_work_mem(home);
  }
  return largest;
}

}  // namespace

Pass::Pass(const EstimatePlan& plan, const ResultQuery& result, const Execution& execution,
           const PinnedSample& sample, EstimateStats& stats)
    : plan_(plan),
      result_(result),
      execution_(execution),
      sample_(sample),
      stats_(stats),
      groups_(columns_in(plan), plan.equalities, plan.sets, is_exact() ? NIL : plan.blocks,
              percentiles_in(plan)) {}

void Pass::find_arguments(PlanState* parent) {
  const int count = list_length(plan_.measures);
  arguments_ = {0, make<Range>(count), make<Percentile>(count), arguments_.entities};
  if (bool is_null = false; plan_.shown != nullptr)
    arguments_.shown = DatumGetInt64(ScalarExpr(plan_.shown, NIL, parent).run(&is_null));
  for (int i = 0; i < count; i++) {
    auto* summed =
        plan_.rows != nullptr ? static_cast<Node*>(list_nth(plan_.summed.expressions, i)) : nullptr;
    if (summed != nullptr && uses_outliers && !is_exact())
      arguments_.ranges[i] = range_of(summed, *sample_.definition, sample_.outliers.bounds, parent);
    if (const auto* call = static_cast<Aggref*>(list_nth(plan_.percentiles, i)))
      arguments_.percentiles[i] = percentile_of(call, parent);
  }
}

template <class Read>
Refusal Pass::with_source(Node* plan, Read read) {
  Refusal refusal{};
  with_executor(plan, execution_, 0, None_Receiver, sample_.pilot, [&](const QueryDesc* rows) {
    if (arguments_.ranges == nullptr) find_arguments(rows->planstate);
    VectorScan* scan = VectorScan::of(rows, *sample_.definition);
    if (scan != nullptr) scan->open(cursor_for(rows->planstate, sample_));
    RowSource& source = scan != nullptr ? *scan : *make_executor_source(rows->planstate);
    MemoryContext caller = CurrentMemoryContext;
    in_scratch_context([&] {
      refusal = read(source);
      if (refusal) refusal.message = MemoryContextStrdup(caller, refusal.message);
    });
  });
  return refusal;
}

// The entities come first, since they are the likelier to fall short.
Refusal Pass::read() {
  uint32 entity_rows = 0;
  for (const List* packed : each<List*>(plan_.entity_parts)) {
    auto* entities = create<EntityEstimates>(unpack<EntityPart>(packed), sample_, groups_,
                                             percentiles_in(plan_));
    const bool counts_groups = plan_.rows == nullptr && arguments_.entities == NIL;
    arguments_.entities = lappend(arguments_.entities, entities);
    stats_.rows_read = entity_rows += entities->part.rows.count;
    if (const Refusal refusal = read_entities(*entities, counts_groups)) return refusal;
  }
  if (plan_.rows != nullptr) {
    if (const Refusal refusal =
            with_source(plan_.rows, [&](RowSource& source) { return read_batches(source); }))
      return refusal;
    stats_.rows_read += entity_rows;
  }
  for (EntityEstimates* entities : each<EntityEstimates*>(arguments_.entities))
    entities->totals.finish(is_exact() ? NIL : plan_.blocks);
  return {};
}

// A count over n entities has a relative variance of at least (1 - 1 / weight) / n, and under
// either scale some group must be within the error for its own size. A group has no more entities
// than rows.
Refusal Pass::preview_entities(const EntityEstimates& entities, const char* name) {
  constexpr double kDeviations = 3;
  const double needed = std::pow(kNormal / max_error, 2) * (1 - 1 / entities.weight());
  const double expected = needed / kEntityPreviewStep;
  const double least = expected - kDeviations * std::sqrt(expected);
  if (entities.plan.preview == nullptr || least <= 1) return {};
  uint32 largest = 0;
  MemoryContext home =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin preview", ALLOCSET_DEFAULT_SIZES);
  (void)with_source(entities.plan.preview, [&](RowSource& source) {
    largest =
        largest_group(source, plan_.equalities,
                      castNode(PlannedStmt, entities.plan.preview)->planTree->targetlist, home);
    return Refusal{};
  });
  MemoryContextDelete(home);
  if (largest >= least) return {};
  stats_.rows_read -= entities.part.rows.count - entities.part.rows.count / kEntityPreviewStep;
  return {Refusal::kTooFewRows, psprintf("the largest group has at most about %u of the sampled "
                                         "values of %s, and a count of them needs %.0f%s",
                                         largest * kEntityPreviewStep, name, needed,
                                         largest > 0 ? advice(expected / largest) : "")};
}

// The estimate can do without this, so an error is no reason to run exactly. The keys may not fit
// into work_mem, or raise for a row that a condition above the rollup would have kept from them.
void Pass::narrow_huge_entities(EntityEstimates& entities) {
  Node* keys = entities.plan.other_keys;
  if (keys == nullptr || is_exact() || !entities.has_huge_entities()) return;
  const auto count = [&](RowSource& source) {
    entities.count_other_keys(source, castNode(PlannedStmt, keys)->planTree->targetlist);
    return Refusal{};
  };
  in_scratch_context([&] { try_in_subxact([&] { (void)with_source(keys, count); }); });
}

// The totals of entities are not held to work_mem, but to the size of the sample.
Refusal Pass::read_entities(EntityEstimates& entities, bool counts_groups) {
  constexpr size_t kMostPairsForARow = 8;
  const char* name =
      sample_.definition->column_name(sample_.definition->entities[entities.plan.entity].column);
  if (const Refusal refusal = preview_entities(entities, name)) return refusal;
  for (Node* sizes : each<Node*>(is_exact() ? NIL : entities.plan.sizes))
    (void)with_source(sizes, [&](RowSource& source) {
      entities.find_huge_entities(
          source,
          as_node(linitial_node(TargetEntry, castNode(PlannedStmt, sizes)->planTree->targetlist)
                      ->expr));
      return Refusal{};
    });
  if (entities.is_hopeless())
    return {
        Refusal::kHugeEntities,
        psprintf(
            "a few values of %s, or its NULLs, have so many rows that they could decide the result",
            name)};
  narrow_huge_entities(entities);
  const auto read = [&](RowSource& source) -> Refusal {
    for (; source.next(); MemoryContextReset(CurrentMemoryContext)) {
      CHECK_FOR_INTERRUPTS();
      entities.totals.add(source, counts_groups);
      if (const Refusal refusal = check_memory()) return refusal;
      if (entities.totals.pair_count() > kMostPairsForARow * sample_.definition->sample_size)
        return {Refusal::kTooManyGroups, psprintf("each %s is in too many groups", name)};
    }
    return {};
  };
  if (const Refusal refusal = with_source(entities.plan.rows, read)) return refusal;
  const double seen = entities.totals.entity_count(), enough = enough_rows(max_error);
  if (is_exact() || seen >= enough) return {};
  return {
      Refusal::kTooFewRows,
      psprintf(
          "the query selects %.0f of the sampled values of %s, and an answer must rest on %.0f%s",
          seen, name, enough, seen > 0 ? advice(enough / seen) : "")};
}

Refusal Pass::check_memory() const {
  if (groups_.bytes() + GroupEstimates::bytes_for(plan_, groups_) <=
      static_cast<size_t>(work_mem) * 1024)
    return {};
  return {Refusal::kTooManyGroups,
          psprintf("the groups do not fit into work_mem, which holds about %zu of them",
                   groups_.group_count())};
}

Refusal Pass::answer(StageResult& answer) {
  GroupEstimates estimates(plan_, result_, groups_, sample_.weight(), arguments_);
  if (const Refusal refusal = is_exact() ? Refusal{} : check({1, sample_.weight()}, estimates))
    return refusal;
  estimates.write();
  Refusal refusal{};
  if (is_exact())
    answer.write(result_, execution_, estimates.rows, nullptr, stats_.error);
  else
    refusal = check_and_write(estimates, answer);
  tuplestore_end(estimates.rows);
  return refusal;
}

// It looks at the groups a few times on the way, to give up early on a hopeless statement.
Refusal Pass::read_batches(RowSource& source) {
  constexpr uint64 kFirstPreview = uint64{16} * kBatchRows, kPreviewStep = 8;
  const uint32 end = sample_.stats.sample_rows;
  for (uint64 preview_at = is_exact() || plan_.entity_parts != NIL ? end : kFirstPreview;
       source.next(); MemoryContextReset(CurrentMemoryContext)) {
    CHECK_FOR_INTERRUPTS();
    groups_.add(source);
    const uint32 position = stats_.rows_read = source.position();
    if (const Refusal refusal = check_memory()) return refusal;
    if (position < preview_at || position > end / 2) continue;
    preview_at = position * kPreviewStep;
    const Preview preview{static_cast<double>(position) / end, sample_.weight()};
    GroupEstimates estimates(plan_, result_, groups_, preview.weight(), arguments_);
    if (const Refusal refusal = check(preview, estimates)) return refusal;
  }
  stats_.rows_read = end;
  return {};
}

// What can be told from the measures alone.
Refusal Pass::check(const Preview& preview, GroupEstimates& estimates) {
  const auto selected = static_cast<double>(groups_.rows());
  const double enough = enough_rows(max_error);
  if (estimates.has_row_measure() && preview.most_rows(selected) < enough)
    return {Refusal::kTooFewRows,
            psprintf("the query selects %.0f of the %u sample rows that were read, and an answer "
                     "must rest on %.0f%s",
                     selected, stats_.rows_read, enough,
                     selected > 0 ? advice(enough * preview.share / selected) : "")};
  const Accuracy accuracy = estimates.judge();
  stats_.error = preview.least_error(accuracy);
  if (stats_.error <= max_error) return {};
  return too_large(preview, accuracy.error, strVal(list_nth(result_.names, accuracy.worst_column)),
                   estimates.name_of(estimates.number_of(accuracy.worst_cell)));
}

// What takes the rest of the stage to tell: the scale of what is shown, and the errors of what is
// derived.
Refusal Pass::check_and_write(GroupEstimates& estimates, StageResult& answer) {
  const Preview whole{1, sample_.weight()};
  if (const double missing = estimates.missing_groups(); missing > 0)
    return {Refusal::kMissingGroups,
            psprintf("the sample has %zu groups, and perhaps lacks about %.0f more",
                     estimates.size(), missing)};
  estimates.find_shown(result_, execution_);
  if (const Refusal refusal = check(whole, estimates)) return refusal;
  if (const Refusal refusal = check_probe_cost(result_, execution_, estimates)) return refusal;
  const DerivedErrors derived(result_, execution_, estimates);
  const DerivedErrors::Worst worst = derived.worst;
  stats_.error = std::max(stats_.error, worst.error);
  if (worst.error > max_error)
    return too_large(whole, worst.error, worst.name, estimates.name_of(worst.row));
  stats_.error = answer.write(result_, execution_, estimates.rows, &derived, stats_.error);
  for (int column = 0; column < list_length(result_.outputs); column++)
    if (const int slot = list_nth_int(result_.outputs, column);
        slot >= 0 && slot < result_.estimate_count)
      answer.unseen_reaches[column] = estimates.unseen_reach(slot);
  // The query may ask for just the rare groups, by their keys or their size.
  if (plan_.equalities != NIL && tuplestore_tuple_count(answer.rows) == 0)
    return {Refusal::kTooFewRows, "the query shows none of the groups that the sample has"};
  return {};
}

Refusal Pass::too_large(const Preview& preview, double error, const char* name,
                        const char* group) const {
  return error_too_large(error, name, may_show_values(execution_.statement) ? group : nullptr,
                         psprintf(" with the %u sample rows that were read%s", stats_.rows_read,
                                  advice(preview.growth_for(error, max_error))));
}

// The end of a refusal's message, with the sample size that would do. That errs on the large side,
// and has two digits.
const char* Pass::advice(double growth) const {
  const double size = 1.2 * std::max(growth, 1.0) * sample_.stats.sample_rows;
  if (size >= sample_.join_size()) return "; it would take about the whole join";
  const double unit = std::pow(10, std::floor(std::log10(size)) - 1);
  return psprintf("; a sample_size of about %.0f would do", std::ceil(size / unit) * unit);
}

}  // namespace rsjoin
