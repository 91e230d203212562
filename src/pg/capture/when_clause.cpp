// The trigger's WHEN condition, which does the trigger's work and then keeps it from firing.
//
// PostgreSQL remembers each row for an AFTER trigger until the statement ends, and then fetches it
// again. That takes as long as a COPY itself, and memory without bound. The condition is tested as
// each row is written, while the row is at hand.
//
// A condition cannot name OLD or NEW if its trigger fires on both INSERT and DELETE, and a function
// gets only its arguments. But a subscript gets the whole context of its expression, with both
// rows. So the call of rsjoin_must_fire is planned as a subscript of the type rsjoin_event. That
// also makes the rows impossible to forge: the expression counts only if it is the very one that
// the executor holds for a capture trigger.
#include "pg/capture/when_clause.h"

#include <new>

#include "pg/capture/row_recorder.h"
#include "pg/catalog/rules.h"

extern "C" {
#include "executor/execExpr.h"
#include "nodes/subscripting.h"
#include "nodes/supportnodes.h"
}

namespace rsjoin {
namespace {

struct WhenClauseState {
  bool is_looked_up;
  RowRecorder* recorder;  // null unless the expression is a capture trigger's condition
};

bool is_capture(Oid function) { return is_our_function(function, "rsjoin_capture"); }

// The type rsjoin_event in the function's schema. Invalid if it is not as it was installed.
Oid event_type_beside(Oid function) {
  const Oid type = GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("rsjoin_event"),
                                   ObjectIdGetDatum(get_func_namespace(function)));
  return is_our_function(get_typsubscript(type, nullptr), "rsjoin_event_subscript") ? type
                                                                                    : InvalidOid;
}

uint64 catalog_changes = 0;

// Each statement plans the condition anew. So an answer is kept until a function or a type changes.
template <auto kLookUp>
auto remembered(Oid function) {
  static struct {
    uint64 changes;
    Oid function;
    decltype(kLookUp(function)) answer;
  } last;
  if (last.changes != catalog_changes || last.function != function)
    last = {catalog_changes, function, kLookUp(function)};
  return last.answer;
}

// Finds the trigger whose condition this expression is. The search runs backwards, since its table
// was most likely opened last.
RowRecorder* recorder_for(const ExprState* expression, const EState& executor) {
  for (const List* tables :
       {executor.es_tuple_routing_result_relations, executor.es_opened_result_relations}) {
    for (int number = list_length(tables); number-- > 0;) {
      const auto* table = static_cast<const ResultRelInfo*>(list_nth(tables, number));
      for (int i = 0; table->ri_TrigDesc != nullptr && i < table->ri_TrigDesc->numtriggers; i++) {
        if (table->ri_TrigWhenExprs[i] != expression) continue;
        const Trigger& trigger = table->ri_TrigDesc->triggers[i];
        if (trigger.tgtype != kTriggerType || !OidIsValid(trigger.tgconstrrelid) ||
            !remembered<is_capture>(trigger.tgfoid))
          return nullptr;
        return new (MemoryContextAlloc(executor.es_query_cxt, sizeof(RowRecorder)))
            RowRecorder(trigger, table->ri_RelationDesc, executor.es_query_cxt);
      }
    }
  }
  return nullptr;
}

void evaluate(ExprState* expression, ExprEvalStep* step, ExprContext* context) {
  auto& condition = *static_cast<WhenClauseState*>(step->d.sbsref.state->workspace);
  if (!std::exchange(condition.is_looked_up, true) && context->ecxt_estate != nullptr)
    condition.recorder = recorder_for(expression, *context->ecxt_estate);
  if (condition.recorder != nullptr)
    condition.recorder->record(context->ecxt_innertuple, context->ecxt_outertuple,
                               GetCurrentTransactionIdIfAny());
  *step->resvalue = BoolGetDatum(condition.recorder == nullptr);
  *step->resnull = false;
}

void set_up(const SubscriptingRef* /*unused*/, SubscriptingRefState* state,
            SubscriptExecSteps* steps) {
  state->workspace = make<WhenClauseState>();
  steps->sbs_fetch = evaluate;
}

void refuse_subscript(SubscriptingRef* /*unused*/, List* /*unused*/, ParseState* /*unused*/,
                      bool /*unused*/, bool /*unused*/) {
  ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
          errmsg("type rsjoin_event is only for the triggers of samples"));
}

}  // namespace

void register_when_clause_callbacks() {
  for (const int cache : {PROCOID, TYPEOID, TYPENAMENSP})
    CacheRegisterSyscacheCallback(
        cache, [](Datum /*unused*/, int /*cache*/, uint32 /*hash*/) { catalog_changes++; }, 0);
}

}  // namespace rsjoin

using namespace rsjoin;

RSJOIN_FUNCTION(rsjoin_must_fire) { PG_RETURN_BOOL(true); }

// The call is replaced before its EXECUTE privilege is checked, so a write cannot fail over that.
RSJOIN_FUNCTION(rsjoin_must_fire_support) {
  const auto* request = reinterpret_cast<SupportRequestSimplify*>(PG_GETARG_POINTER(0));
  if (!IsA(request, SupportRequestSimplify) || request->root != nullptr) PG_RETURN_POINTER(nullptr);
  const Oid type = remembered<event_type_beside>(request->fcall->funcid);
  if (!OidIsValid(type)) PG_RETURN_POINTER(makeBoolConst(true, false));
  SubscriptingRef* subscript = makeNode(SubscriptingRef);
  subscript->refcontainertype = type;
  subscript->refelemtype = subscript->refrestype = BOOLOID;
  subscript->reftypmod = -1;
  subscript->refexpr = reinterpret_cast<Expr*>(makeConst(type, -1, InvalidOid, 1, 0, true, true));
  PG_RETURN_POINTER(subscript);
}

RSJOIN_FUNCTION(rsjoin_event_subscript) {
  static constexpr SubscriptRoutines kRoutines = {refuse_subscript, set_up, false, false, false};
  PG_RETURN_POINTER(&kRoutines);
}
