// The row trigger. It fires only for rows that its condition has not recorded (see
// when_clause.cpp). A trigger of 0.1.0 has no condition until ALTER EXTENSION UPDATE.
#include <new>

#include "pg/capture/row_recorder.h"

extern "C" {
#include "commands/trigger.h"
}

using namespace rsjoin;

RSJOIN_FUNCTION(rsjoin_capture) {
  if (!CALLED_AS_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("rsjoin_capture must be called as a trigger"));
  const auto& event = *reinterpret_cast<TriggerData*>(fcinfo->context);
  if (!OidIsValid(event.tg_trigger->tgconstrrelid))
    return PointerGetDatum(TRIGGER_FIRED_BY_UPDATE(event.tg_event) ? event.tg_newtuple
                                                                   : event.tg_trigtuple);
  FmgrInfo& call = *fcinfo->flinfo;
  if (call.fn_extra == nullptr)
    call.fn_extra = new (MemoryContextAlloc(call.fn_mcxt, sizeof(RowRecorder)))
        RowRecorder(*event.tg_trigger, event.tg_relation, call.fn_mcxt);
  const bool is_insert = TRIGGER_FIRED_BY_INSERT(event.tg_event);
  TupleTableSlot* after = is_insert                                 ? event.tg_trigslot
                          : TRIGGER_FIRED_BY_UPDATE(event.tg_event) ? event.tg_newslot
                                                                    : nullptr;
  static_cast<RowRecorder*>(call.fn_extra)
      ->record(is_insert ? nullptr : event.tg_trigslot, after, creator_of(after));
  return PointerGetDatum(nullptr);
}
