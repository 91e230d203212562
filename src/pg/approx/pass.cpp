#include "pg/approx/pass.h"

#include "pg/aggregate/vector_scan.h"
#include "pg/approx/approx.h"
#include "pg/approx/derived_errors.h"
#include "pg/approx/run_plan.h"
#include "pg/settings.h"

namespace rsjoin {

double stated_error = 0;

Pass::Pass(const EstimatePlan& plan, const PinnedSample& sample, EstimateStats& stats)
    : plan_(plan),
      sample_(sample),
      stats_(stats),
      groups_(plan.rows->planTree->targetlist, plan.equalities, plan.sets,
              is_exact() ? NIL : plan.blocks),
      ranges_(make<Range>(list_length(plan.measures))) {}

Refusal Pass::read(const QueryDesc* rows) {
  if (plan_.shown != nullptr) {
    bool is_null = false;
    shown_ = DatumGetInt64(ScalarExpr(plan_.shown, NIL, rows->planstate).run(&is_null));
  }
  for (int i = 0; i < list_length(plan_.measures) && uses_outliers && !is_exact(); i++)
    if (auto* summed = static_cast<Node*>(list_nth(plan_.summed.expressions, i)))
      ranges_[i] = range_of(summed, *sample_.definition, sample_.outliers.bounds, rows->planstate);
  VectorScan* scan = VectorScan::of(rows, *sample_.definition);
  if (scan != nullptr) scan->open(sample_.rows, sample_.stats.sample_rows, sample_.outliers);
  RowSource& source = scan != nullptr ? *scan : *make_executor_source(rows->planstate);
  Refusal refusal{};
  MemoryContext caller = CurrentMemoryContext;
  in_scratch_context([&] {
    refusal = read_batches(source);
    if (refusal) refusal.message = MemoryContextStrdup(caller, refusal.message);
  });
  return refusal;
}

Refusal Pass::answer(const EState& statement, Tuplestorestate* answer) {
  GroupEstimates estimates(plan_, groups_, sample_.weight(), shown_, ranges_);
  if (const Refusal refusal = is_exact() ? Refusal{} : check({1, sample_.weight()}, estimates))
    return refusal;
  Tuplestorestate* table = write_groups(plan_, groups_, sample_.weight());
  const Refusal refusal = is_exact() ? Refusal{} : check_result(statement, estimates, table);
  stated_error = stats_.error;
  if (!refusal) run_over_groups(plan_.rest, plan_, statement, table, answer);
  tuplestore_end(table);
  // The query may ask for just the rare groups, by their keys or their size.
  if (!refusal && !is_exact() && plan_.equalities != NIL && tuplestore_tuple_count(answer) == 0)
    return {Refusal::kTooFewRows, "the query shows none of the groups that the sample has"};
  return refusal;
}

// It looks at the groups a few times on the way, to give up early on a hopeless statement.
Refusal Pass::read_batches(RowSource& source) {
  constexpr uint64 kFirstPreview = uint64{16} * kBatchRows, kPreviewStep = 8;
  const uint32 end = sample_.stats.sample_rows;
  for (uint64 preview_at = is_exact() ? end : kFirstPreview; source.next();
       MemoryContextReset(CurrentMemoryContext)) {
    CHECK_FOR_INTERRUPTS();
    groups_.add(source);
    const uint32 position = stats_.rows_read = source.position();
    if (groups_.bytes() + GroupEstimates::bytes_for(plan_, groups_) >
        static_cast<size_t>(work_mem) * 1024)
      return {Refusal::kTooManyGroups,
              psprintf("the groups do not fit into work_mem, which holds about %zu of them",
                       groups_.group_count())};
    if (position < preview_at || position > end / 2) continue;
    preview_at = position * kPreviewStep;
    const Preview preview{static_cast<double>(position) / end, sample_.weight()};
    if (const Refusal refusal =
            check(preview, GroupEstimates(plan_, groups_, preview.weight(), shown_, ranges_)))
      return refusal;
  }
  stats_.rows_read = end;
  return {};
}

// What can be told from the measures alone.
Refusal Pass::check(const Preview& preview, const GroupEstimates& estimates) {
  const auto selected = static_cast<double>(groups_.rows());
  const double enough = enough_rows(max_error);
  if (preview.most_rows(selected) < enough)
    return {Refusal::kTooFewRows,
            psprintf("the query selects %.0f of the %u sample rows that were read, and an answer "
                     "must rest on %.0f%s",
                     selected, stats_.rows_read, enough,
                     selected > 0 ? advice(enough * preview.share / selected) : "")};
  const Accuracy accuracy = estimates.judge();
  stats_.error = preview.least_error(accuracy);
  if (stats_.error <= max_error) return {};
  return too_large(preview, accuracy.error, strVal(list_nth(plan_.names, accuracy.worst_column)),
                   estimates.name_of(estimates.number_of(accuracy.worst_cell)));
}

// What takes the rest of the statement to tell: the scale of what is shown, and the errors of
// what is derived.
Refusal Pass::check_result(const EState& statement, GroupEstimates& estimates,
                           Tuplestorestate* table) {
  constexpr double kReplicatedRowCost = 0.5, kNegligibleRows = 20000;
  const Preview whole{1, sample_.weight()};
  if (const double missing = estimates.missing_groups(); missing > 0)
    return {Refusal::kMissingGroups,
            psprintf("the sample has %zu groups, and lacks about %.0f more", estimates.size(),
                     missing)};
  estimates.find_shown(statement, table);
  if (const Refusal refusal = check(whole, estimates)) return refusal;
  if (replicated_rows(plan_, estimates) >
      std::max(kNegligibleRows, exact_cost(statement) / kReplicatedRowCost / 2))
    return {Refusal::kExactIsCheaper,
            "the exact plan is cheaper than to bound the expressions of so many groups"};
  const DerivedError derived = worst_derived_error(plan_, statement, estimates, table);
  stats_.error = std::max(stats_.error, derived.error);
  return derived.error <= max_error
             ? Refusal{}
             : too_large(whole, derived.error, derived.name, estimates.name_of(derived.group));
}

Refusal Pass::too_large(const Preview& preview, double error, const char* name,
                        const char* group) const {
  const char* where = group != nullptr ? psprintf(" in the group %s", group) : "";
  if (!std::isfinite(error))
    return {Refusal::kErrorTooLarge,
            psprintf("%s has no bound%s, since it is 0, NULL or not finite, or its error leaves it "
                     "open",
                     name, where)};
  return {
      Refusal::kErrorTooLarge,
      psprintf("the error of %s is %.1f%%%s with the %u sample rows that were read%s", name,
               100 * error, where, stats_.rows_read, advice(preview.growth_for(error, max_error)))};
}

// It errs on the large side, and has two digits.
const char* Pass::advice(double growth) const {
  const double size = 1.2 * std::max(growth, 1.0) * sample_.stats.sample_rows;
  if (size >= sample_.join_size()) return "; it would take about the whole join";
  const double unit = std::pow(10, std::floor(std::log10(size)) - 1);
  return psprintf("; a sample_size of about %.0f would do", std::ceil(size / unit) * unit);
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_error) { PG_RETURN_FLOAT8(rsjoin::stated_error); }
