// Runs each statement on pilots that imitate ever larger samples, until its estimate succeeds.
//
// A pilot that has fewer rows than the sample that it imitates has larger errors, so the statement
// runs under a max_error that is larger by as much. What shrinks faster than with the square root
// of the size is thereby overstated, and so the sizes err on the large side.
#include "pg/advice/sizing.h"

#include "pg/advice/pilot.h"
#include "pg/approx/candidates.h"
#include "pg/approx/entity_parts.h"
#include "pg/approx/pass.h"
#include "pg/approx/run_stages.h"
#include "pg/approx/stage_planner.h"
#include "pg/statement/query_tree.h"
#include "pg/support/packed.h"

extern "C" {
#include "optimizer/clauses.h"
#include "tcop/tcopprot.h"
}

namespace rsjoin {
namespace {

constexpr int kFirstSize = 8000;
constexpr double kErrorMargin = 1.1, kLargestError = 0.9;

// A need, while its size is sought.
struct Search {
  Need* need;
  Pilot* pilot;
  int next_size;  // that is worth trying
  // Of the latest rehearsal.
  Bitmapset* entities;
  int most_rows;
  bool is_vectorised;

  bool is_due(int size) const {
    return need->least.size == 0 && size >= next_size && size <= pilot->largest_size();
  }
};

// A scan of a sample evaluates a call such as to_timestamp('...') once, and one of a pilot would
// for each row.
Query* with_calls_evaluated(Query* query) {
  return castNode(
      Query, replace_nodes(as_node(query), [](Node* node, Index /*depth*/) -> Node* {
        FuncExpr* call = is_funcclause(node) ? castNode(FuncExpr, node) : nullptr;
        if (call == nullptr || call->funcid >= FirstGenbkiObjectId || call->funcretset ||
            type_is_rowtype(call->funcresulttype) ||
            func_volatile(call->funcid) != PROVOLATILE_STABLE)
          return nullptr;
        for (const Node* argument : each<Node*>(call->args))
          if (!IsA(argument, Const)) return nullptr;
        return as_node(evaluate_expr(&call->xpr, call->funcresulttype, -1, call->funccollid));
      }));
}

class PilotRehearsal final : public Rehearsal {
 public:
  PilotRehearsal(const Statement& statement, const List* searches, int size)
      : statement_(statement), searches_(searches), size_(size) {}

  // The statement's own refusal, unless its stages have theirs.
  Refusal run(Query* query) {
    ParamListInfo parameters = statement_.run.parameters;
    PlannedStmt* exact = plan_exactly(statement_, query);
    List *&stages = stages_, *candidates = NIL;
    if (const Refusal refusal = cut_into_stages(with_calls_evaluated(query), parameters, stages))
      return refusal;
    double allowed = kLargestError;
    for (const Search* search : each<Search*>(searches_)) {
      const PinnedSample& sample = search->pilot->sample;
      if (sample.definition == nullptr) continue;
      auto* candidate = make<Candidate>();
      candidate->stage = search->need->stage;
      candidate->definition = sample.definition;
      if (const Refusal refusal =
              match_sample(*stage_at(stages, candidate->stage).agg, parameters, *candidate))
        return refusal;
      candidates = lappend(candidates, candidate);
      const double weight = sample.join_size() / sample.definition->sample_size;
      allowed = std::min(
          allowed, max_error / kErrorMargin * std::sqrt((sample.weight() - 1) / (weight - 1)));
    }
    if (const Refusal refusal = plan_stages(
            exact, {pg_plan_query, statement_.run.text, 0, parameters, false}, stages, candidates))
      return refusal;
    set_for_now("rsjoin.max_error", psprintf("%g", allowed));
    set_for_now("rsjoin.outliers", "on");

    EState* executor = CreateExecutorState();
    executor->es_plannedstmt = exact;
    executor->es_snapshot = GetActiveSnapshot();
    executor->es_sourceText = statement_.run.text;
    executor->es_param_list_info = parameters;
    auto* reports = make<StageReport>(list_length(stages));
    double error = 0;
    Tuplestorestate* rows = tuplestore_begin_heap(false, false, work_mem);
    const Refusal refusal = run_stages(stages, *executor, rows, reports, error, this);
    tuplestore_end(rows);
    for (Search* search : each<Search*>(searches_)) {
      const StageReport& report = reports[search->need->stage];
      if (report.refusal || (refusal && refusal.code != Refusal::kNotRehearsed))
        note_failure(*search, report.refusal ? report.refusal : refusal,
                     report.stats.error / allowed);
      else if (report.is_estimated)
        note_success(*search);
      else
        note_failure(*search, {Refusal::kNotRehearsed, "its series limit stays exact"}, 1);
    }
    return {};
  }

  Refusal estimate(int stage, const EstimatePlan& plan, const Execution& execution,
                   StageResult& answer, EstimateStats& stats) override {
    Search* search = nullptr;
    for (Search* own : each<Search*>(searches_))
      if (own->need->stage == stage) search = own;
    const PinnedSample& sample = search->pilot->sample;
    const int size = sample.definition->sample_size;
    // The planner knows little of what shards cost.
    const double exact = sample.definition->is_sharded() ? INFINITY : execution.exact_cost;
    if (const Refusal refusal = check_cost(plan, size, size, exact)) return refusal;
    Pass pass(plan, stage_at(stages_, stage).result, execution, sample, stats);
    Refusal refusal = pass.read();
    if (!refusal) refusal = pass.answer(answer);
    if (refusal) return refusal;

    // Percentiles keep their values.
    const double bytes_for_a_row =
        has_percentile(plan) ? static_cast<double>(pass.bytes()) / sample.stats.sample_rows : 0;
    search->most_rows = 0;
    for (int larger = size;
         larger <= kMaxSampleSize && larger * bytes_for_a_row <= 1024.0 * work_mem &&
         !check_cost(plan, size, larger, exact);
         larger = next_size(larger))
      search->most_rows = larger;
    if (search->most_rows == 0) return {Refusal::kTooManyGroups, "work_mem is too small"};
    search->is_vectorised = true;
    for (const PlannedStmt* rows : each<PlannedStmt*>(plan.plans()))
      search->is_vectorised &= is_plain_scan(*rows);
    search->entities = nullptr;
    in_context(context_, [&] {
      for (const List* part : each<List*>(plan.entity_parts))
        search->entities = bms_add_member(
            search->entities, sample.definition->entities[unpack<EntityPart>(part).entity].column);
    });
    return {};
  }

  // A refusal's own message may name a group, and speaks of the pilot.
  void note_failure(Search& search, Refusal refusal, double excess) const {
    constexpr double kLongestLeap = 3;
    if (search.need->least.size != 0) return;
    const bool may_pass_later =
        refusal.code == Refusal::kTooFewRows || refusal.code == Refusal::kErrorTooLarge ||
        ((refusal.code == Refusal::kMissingGroups || refusal.code == Refusal::kHugeEntities) &&
         search.pilot->has_rows_for(size_));
    const double leap =
        refusal.code == Refusal::kErrorTooLarge && excess > 1 ? std::min(excess, kLongestLeap) : 1;
    search.next_size = may_pass_later ? static_cast<int>(size_ * leap) : INT_MAX;
    search.need->reason = MemoryContextStrdup(context_, reason_for(refusal));
  }

 private:
  static bool has_percentile(const EstimatePlan& plan) {
    return list_member_int(plan.measures, static_cast<int>(Measure::kPercentile));
  }

  static bool is_plain_scan(const PlannedStmt& plan) {
    return IsA(plan.planTree, NamedTuplestoreScan) && plan.subplans == NIL;
  }

  // The plan is for a sample of `size` rows. The planner prices a pilot's row twice.
  static Refusal check_cost(const EstimatePlan& plan, int size, int larger, double exact) {
    for (const PlannedStmt* rows : each<PlannedStmt*>(plan.plans()))
      if (const Refusal refusal =
              compare_costs((rows->planTree->total_cost / size - cpu_tuple_cost) * larger,
                            is_plain_scan(*rows), larger, exact))
        return refusal;
    return {};
  }

  const char* reason_for(Refusal refusal) const {
    switch (refusal.code) {
      case Refusal::kTooFewRows: return "it selects too few rows for a sample of any useful size";
      case Refusal::kErrorTooLarge:
        return "its error is too large even at the largest size that is advised";
      case Refusal::kMissingGroups: return "it has groups that are too rare for a sample";
      case Refusal::kTooManyGroups: return "its groups or its values do not fit into work_mem";
      case Refusal::kError: return is_trusted_ ? refusal.message : "its estimate raised an error";
      default: return refusal.message;
    }
  }

  void note_success(const Search& search) const {
    Need& need = *search.need;
    if (need.least.size != 0 || search.pilot->definition.sample_size != size_) return;
    in_context(context_, [&] {
      need.least = need.least.with({size_, search.entities, search.entities});
    });
    need.most_rows = search.most_rows;
    // In PostgreSQL's executor, a sample's row takes about as long as one and a half of the table.
    need.slowness = search.is_vectorised ? 0 : 1.5 / search.pilot->join_size();
    need.reason = nullptr;
  }

  const Statement& statement_;
  const List* searches_;
  int size_;
  List* stages_ = NIL;
  MemoryContext context_ = CurrentMemoryContext;
  const bool is_trusted_ = has_privs_of_role(GetUserId(), statement_.role);
};

void read_pilot(AdvisedSample& sample) {
  ResourceOwner lasting = CurrentResourceOwner;  // of its files
  const ErrorData* error =
      try_in_subxact([&] { sample.pilot = create<Pilot>(sample.full, lasting); });
  sample.reason = error != nullptr
                      ? discreet({Refusal::kError, error->message}, sample.full.owner).message
                      : psprintf("table \"%s\" is too small for a sample to be faster",
                                 name_of(sample.full.root()));
  for (int table = 0; table < sample.full.table_count; table++)
    if (get_rel_name(sample.full.tables[table].relation) == nullptr)
      sample.reason = "one of its tables has been dropped";
}

List* begin_searches(const Statement& statement) {
  List* searches = NIL;
  for (Need* need : each<Need*>(statement.needs)) {
    if (need->sample->reason == nullptr) read_pilot(*need->sample);
    need->reason = need->sample->reason;
    if (need->sample->pilot != nullptr)
      searches =
          lappend(searches, &(*make<Search>() = {need, need->sample->pilot, 0, nullptr, 0, false}));
  }
  return searches;
}

void rehearse(const List* searches, int size) {
  bool is_due = false;
  for (const Search* search : each<Search*>(searches)) is_due |= search->is_due(size);
  if (!is_due) return;
  for (const Search* search : each<Search*>(searches))
    if (size <= search->pilot->largest_size()) search->pilot->imitate(size);
  const Statement& statement = *static_cast<Search*>(linitial(searches))->need->statement;
  PilotRehearsal rehearsal(statement, searches, size);
  in_scratch_context([&] {
    if (const Refusal refusal =
            with_statement(statement, [&](Query* query) { return rehearsal.run(query); }))
      for (Search* search : each<Search*>(searches)) rehearsal.note_failure(*search, refusal, 1);
  });
  stated_error = 0;
}

}  // namespace

int next_size(int size) {
  for (int unit = 100;; unit *= 10)
    for (const int digits : {100, 125, 160, 200, 250, 320, 400, 500, 640, 800})
      if (digits * unit > size) return digits * unit;
}

// Sizes go in the outer loop, so that a pilot imitates each only once.
void find_sizes(const List* statements) {
  List* all = NIL;
  for (const Statement* statement : each<Statement*>(statements))
    all = lappend(all, begin_searches(*statement));
  for (int size = kFirstSize; size <= kMaxSampleSize; size = next_size(size))
    for (const List* searches : each<List*>(all)) rehearse(searches, size);
  for (const List* searches : each<List*>(all))
    for (const Search* search : each<Search*>(searches)) search->pilot->end();
}

}  // namespace rsjoin
