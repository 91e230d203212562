#include "pg/approx/report.h"

#include "pg/approx/usability.h"
#include "pg/state/sample_status.h"
#include "pg/support/packed.h"

namespace rsjoin {
namespace {

Oid sample_of(const Stage& stage) {
  return stage.estimate != NIL ? unpack<EstimatePlan>(stage.estimate).view : InvalidOid;
}

// This starts an executor, which is not possible where auto_explain logs a statement as its portal
// goes.
void explain_evaluation(const Stage& stage, const EState& statement, ExplainState* output) {
  ExplainedExprs evaluation{};
  if (!ActiveSnapshotSet() || try_aside([&] {
        return describe_evaluation(unpack<EstimatePlan>(stage.estimate),
                                   {statement, statement.es_param_list_info, 0}, evaluation);
      }))
    return;
  if (evaluation.vectorised != NIL)
    ExplainPropertyList("Vectorised", evaluation.vectorised, output);
  if (evaluation.row_by_row != NIL)
    ExplainPropertyList("Row by Row", evaluation.row_by_row, output);
}

void explain_outcome(const StageReport& report, double error, ExplainState* output) {
  ExplainPropertyText("Answer", report.is_estimated ? "estimated" : "exact", output);
  if (report.is_estimated)
    ExplainPropertyFloat("Worst Error", "%", 100 * error, 1, output);
  else
    ExplainPropertyText("Reason", report.refusal.message, output);
  if (report.stats.rows_read > 0)
    ExplainPropertyInteger("Sample Rows Read", nullptr, report.stats.rows_read, output);
}

}  // namespace

void StatementReport::withdraw(Refusal why) const {
  for (StageReport* report = reports; report != reports + list_length(stages); report++) {
    if (!report->refusal) report->refusal = why;
    report->is_estimated = false;
  }
}

bool StatementReport::is_estimated() const {
  return std::any_of(reports, reports + list_length(stages),
                     [](const StageReport& report) { return report.is_estimated; });
}

Outcome StatementReport::outcome() const {
  Outcome outcome{is_estimated() ? Outcome::kEstimated : Outcome::kExact, InvalidOid, error,
                  nullptr, 0};
  for (int number = list_length(stages); number-- > 0;) {
    const Stage& stage = stage_at(stages, number);
    if (!stage.is_aggregation) continue;
    if (reports[number].is_estimated || !OidIsValid(outcome.sample))
      outcome.sample = sample_of(stage);
    if (reports[number].is_estimated) continue;
    outcome.reason = reports[number].refusal.message;
    if (outcome.kind == Outcome::kEstimated) outcome.kind = Outcome::kInPart;
  }
  return outcome;
}

// A statement counts once for each sample: as answered if any of its aggregations was.
void StatementReport::announce() const {
  List *tried = NIL, *used = NIL;
  StringInfo samples = makeStringInfo(), details = makeStringInfo();
  for (int number = 0; number < list_length(stages); number++) {
    if (!stage_at(stages, number).is_aggregation) continue;
    const StageReport& report = reports[number];
    const Oid view = sample_of(stage_at(stages, number));
    appendStringInfo(details, "%s%s: ", details->len != 0 ? "\n" : "", title_of(stages, number));
    if (report.is_estimated)
      appendStringInfo(details, "estimated from sample \"%s\", with an error of %.1f%%",
                       name_of(view), 100 * report.stats.error);
    else
      appendStringInfo(details, "exact, since %s", report.refusal.message);
    if (!OidIsValid(view)) continue;
    tried = list_append_unique_oid(tried, view);
    if (!report.is_estimated)
      ereport(DEBUG1,
              errmsg("sample \"%s\" did not answer: %s", name_of(view), report.refusal.message));
    if (!report.is_estimated || list_member_oid(used, view)) continue;
    appendStringInfo(samples, "%ssample \"%s\"", used != NIL ? " and " : "", name_of(view));
    used = lappend_oid(used, view);
  }
  for (const Oid view : each<Oid>(tried)) count_answer(view, list_member_oid(used, view));
  if (used != NIL)
    ereport(NOTICE,
            errmsg("estimated from %s, with a worst error of %.1f%%", samples->data, 100 * error),
            count_aggregations(stages) > 1 ? errdetail("%s", details->data) : 0);
}

void StatementReport::explain(const EState& statement, bool has_run, ExplainState* output) const {
  const bool has_several = count_aggregations(stages) > 1;
  const bool is_indented = has_several && output->format == EXPLAIN_FORMAT_TEXT;
  if (has_several && has_run) {
    ExplainPropertyText("Answer", is_estimated() ? "estimated" : "exact", output);
    if (is_estimated()) ExplainPropertyFloat("Worst Error", "%", 100 * error, 1, output);
  }
  if (has_several) ExplainOpenGroup("Aggregations", "Aggregations", false, output);
  for (int number = 0; number < list_length(stages); number++) {
    const Stage& stage = stage_at(stages, number);
    if (!stage.is_aggregation) continue;
    if (has_several) {
      ExplainOpenGroup("Aggregation", nullptr, true, output);
      ExplainPropertyText("Part", title_of(stages, number), output);
    }
    output->indent += is_indented ? 1 : 0;
    if (stage.estimate != NIL) {
      ExplainPropertyText("Sample", name_of(sample_of(stage)), output);
      explain_evaluation(stage, statement, output);
    }
    if (has_run)
      explain_outcome(reports[number], has_several ? reports[number].stats.error : error, output);
    else if (stage.estimate == NIL)
      explain_outcome({false, stage.refusal(), {}}, 0, output);
    output->indent -= is_indented ? 1 : 0;
    if (has_several) ExplainCloseGroup("Aggregation", nullptr, true, output);
  }
  if (has_several) ExplainCloseGroup("Aggregations", "Aggregations", false, output);
}

}  // namespace rsjoin
