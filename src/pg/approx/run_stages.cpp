#include "pg/approx/run_stages.h"

#include "pg/approx/joined_estimates.h"
#include "pg/approx/usability.h"
#include "pg/state/sample_status.h"
#include "pg/statement/series_limit.h"
#include "pg/support/packed.h"

extern "C" {
#include "utils/array.h"
}

namespace rsjoin {
namespace {

// The keys of a series limit's rows. One with a NULL equals no row.
Datum array_of(const SeriesLimit& limit, const StageResult& top) {
  if (tuplestore_tuple_count(top.rows) > kMostSeries)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("a series limit has more than %d rows", kMostSeries));
  const int width = list_length(limit.columns);
  TupleDesc record = width > 1 ? BlessTupleDesc(ExecTypeFromExprList(limit.types)) : nullptr;
  const Oid type = width > 1 ? RECORDOID : exprType(static_cast<Node*>(linitial(limit.types)));
  ArrayBuildState* array = initArrayResult(type, CurrentMemoryContext, false);
  auto* values = make<Datum>(width);
  auto* nulls = make<bool>(width);
  visit_table(top.rows, const_cast<List*>(top.columns), [&](const TupleTableSlot& row) {
    for (int i = 0; i < width; i++) {
      if (row.tts_isnull[list_nth_int(limit.columns, i) - 1]) return;
      values[i] = row.tts_values[list_nth_int(limit.columns, i) - 1];
    }
    accumArrayResult(
        array, width > 1 ? HeapTupleGetDatum(heap_form_tuple(record, values, nulls)) : *values,
        false, type, CurrentMemoryContext);
  });
  return makeArrayResult(array, CurrentMemoryContext);
}

class StageRunner {
 public:
  StageRunner(const List* stages, const EState& statement, Tuplestorestate* answer,
              StageReport* reports, Rehearsal* rehearsal)
      : stages_(stages),
        last_(list_length(stages) - 1),
        statement_(statement),
        reports_(reports),
        rehearsal_(rehearsal),
        results_(make<StageResult>(last_ + 1)),
        progress_(make<Progress>(last_ + 1)) {
    for (int number = 0; number <= last_; number++) {
      const List* columns = stage(number).columns;
      results_[number] = {number == last_ ? answer : tuplestore_begin_heap(false, false, work_mem),
                          columns,
                          number == last_ ? nullptr : &cells_,
                          true,
                          0,
                          make<double>(list_length(columns))};
      if (stage(number).estimate == NIL) refuse(number, stage(number).refusal());
    }
  }

  Refusal run() {
    if (const Refusal refusal = check_joins()) return refusal;
    for (const Stage* own : each<Stage*>(stages_))
      for (const Node* plan : {own->exact, own->joined, own->result.rest})
        if (const Refusal refusal = lock_if_free(plan)) return refusal;
    bool has_hope = false;
    double exact_work = 0;
    for (int number = 0; number <= last_; number++) {
      if (is_untried(number) && are_children_done(number)) try_estimate(number);
      const bool is_hopeful = progress_[number] == kDone || is_untried(number);
      has_hope |= is_hopeful;
      exact_work += is_hopeful ? 0 : cost_of(stage(number).exact);
    }
    if (!has_hope) return first_refusal();
    constexpr double kSlack = 1.1;
    if (exact_work > std::max(kSlack * exact_cost(statement_), kNegligibleCost))
      return {Refusal::kExactIsCheaper,
              "the exact plan is cheaper than running its exact parts on their own"};
    return finish(last_);
  }

  double error() const { return results_[last_].error; }
  void end() const {
    for (int number = 0; number < last_; number++) tuplestore_end(results_[number].rows);
  }

 private:
  enum Progress : uint8 { kUntried, kRefused, kDone };
  static constexpr double kNegligibleCost = 3000;

  const Stage& stage(int number) const { return stage_at(stages_, number); }
  bool is_untried(int number) const { return progress_[number] == kUntried; }
  bool are_children_done(int number) const {
    for (const int child : each<int>(stage(number).children))
      if (progress_[child] != kDone) return false;
    return true;
  }

  void refuse(int number, Refusal why) {
    progress_[number] = kRefused;
    reports_[number].is_estimated = false;
    if (why)
      reports_[number].refusal = {
          why.code, MemoryContextStrdup(GetMemoryChunkContext(reports_), why.message)};
  }
  Refusal first_refusal() const {
    for (int number = 0; number <= last_; number++)
      if (stage(number).estimate != NIL) return reports_[number].refusal;
    elog(ERROR, "no stage has a sample");
  }

  // A join, and the query that finds the rows that are shown, may be run in vain.
  Refusal check_joins() const {
    double cost = 0;
    for (const Stage* own : each<Stage*>(stages_))
      cost += cost_of(own->joined) + cost_of(own->result.visible);
    if (cost <= std::max(exact_cost(statement_) / 4, kNegligibleCost)) return {};
    return {Refusal::kExactIsCheaper, "most of the exact plan's work is not in its aggregations"};
  }

  // Also readies the stage's result, whose children must be done.
  Execution begin(int number) {
    bool is_exact = true;
    double error = 0;
    for (const int child : each<int>(stage(number).children)) {
      is_exact &= results_[child].is_exact;
      error = std::max(error, results_[child].error);
    }
    results_[number].restart(is_exact, error);
    const Node* exact = stage(number).exact;
    return {statement_, parameters_for(stage(number)),
            exact != nullptr ? cost_of(exact) : exact_cost(statement_)};
  }

  ParamListInfo parameters_for(const Stage& own) const {
    ParamListInfo given = statement_.es_param_list_info;
    if (own.series_limits == NIL) return given;
    ParamListInfo all = makeParamList(unpack<SeriesLimit>(llast(own.series_limits)).parameter);
    std::fill_n(all->params, all->numParams, ParamExternData{0, true, 0, InvalidOid});
    if ((given = copyParamList(given)) != nullptr)
      std::copy_n(given->params, std::min(given->numParams, all->numParams), all->params);
    for (const List* packed : each<List*>(own.series_limits)) {
      const auto limit = unpack<SeriesLimit>(packed);
      const Datum array = array_of(limit, results_[limit.stage]);
      all->params[limit.parameter - 1] = {array, false, PARAM_FLAG_CONST,
                                          get_array_type(ARR_ELEMTYPE(DatumGetArrayTypeP(array)))};
    }
    return all;
  }

  // An error in `body` concerns only this stage.
  template <class Body>
  Refusal attempt(int number, Body body) {
    in_scratch_context([&] {
      const Execution execution = begin(number);
      const Refusal refusal = try_aside([&] { return body(execution); });
      progress_[number] = kDone;
      if (refusal) refuse(number, discreet(refusal, statement_));
    });
    return progress_[number] == kDone ? Refusal{} : reports_[number].refusal;
  }

  void try_estimate(int number) {
    const auto plan = unpack<EstimatePlan>(stage(number).estimate);
    reports_[number].is_estimated = !attempt(number, [&](const Execution& execution) {
      EstimateStats& stats = reports_[number].stats;
      if (rehearsal_ != nullptr)
        return rehearsal_->estimate(number, plan, execution, results_[number], stats);
      prepare_to_count_answers(plan.view);
      return estimate(plan, stage(number).result, execution, results_[number], stats);
    });
  }

  Refusal try_join(int number) {
    return attempt(number, [&](const Execution& execution) {
      JoinedEstimates table(stage(number), execution, results_, cells_);
      const Refusal refusal =
          table.answer(execution, results_[number], reports_[number].stats.error);
      tuplestore_end(table.rows);
      return refusal;
    });
  }

  // Has the stages under a join that have errors run again, exactly.
  void give_up_below(int number, Refusal why) {
    for (const int child : each<int>(stage(number).children)) {
      if (results_[child].is_exact) continue;
      refuse(child, reports_[child].is_estimated ? why : Refusal{});
      give_up_below(child, why);
    }
  }

  Refusal finish(int number) {
    check_stack_depth();
    if (progress_[number] == kDone) return {};
    for (const int child : each<int>(stage(number).children))
      if (const Refusal refusal = finish(child)) return refusal;
    if (stage(number).joined != nullptr) {
      const Refusal refusal = try_join(number);
      if (!refusal || results_[number].is_exact || (number == last_ && !has_run_exactly_))
        return refusal;
      give_up_below(number, refusal);
      return finish(number);
    }
    if (is_untried(number)) try_estimate(number);
    if (progress_[number] == kDone) return {};
    if (rehearsal_ != nullptr && stage(number).is_aggregation)
      return {Refusal::kNotRehearsed, "it rests on an aggregation that runs exactly"};
    has_run_exactly_ = true;
    in_scratch_context([&] { results_[number].write_exactly(stage(number).exact, begin(number)); });
    progress_[number] = kDone;
    return {};
  }

  const List* stages_;
  int last_;
  const EState& statement_;
  StageReport* reports_;
  Rehearsal* rehearsal_;
  StageResult* results_;
  Progress* progress_;
  Array<double> cells_;
  bool has_run_exactly_ = false;
};

}  // namespace

Refusal run_stages(const List* stages, const EState& statement, Tuplestorestate* answer,
                   StageReport* reports, double& error, Rehearsal* rehearsal) {
  StageRunner runner(stages, statement, answer, reports, rehearsal);
  const Refusal refusal = runner.run();
  error = runner.error();
  runner.end();
  return refusal;
}

}  // namespace rsjoin
