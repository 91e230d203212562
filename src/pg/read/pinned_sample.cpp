// A statement is known by its snapshot. Each statement has a copy of its own at every isolation
// level, which its cursor and its stable functions share.
//
// A pin has to outlive those who use it. The first to ask may be a query in a stable function,
// which ends long before the statement that will call the function again. So a pin goes only when
// nobody has the snapshot any more. To be able to tell, it adds itself to the snapshot's count of
// active uses. That keeps the snapshot's memory but, unlike registering it, does not hold back
// VACUUM.
#include "pg/read/pinned_sample.h"

#include "pg/read/prewarm.h"
#include "pg/settings.h"

extern "C" {
#include "tcop/pquery.h"
}

namespace rsjoin {
namespace {

struct PinEntry : PinnedSample {
  PinEntry* next;
  uint64 id;
  Oid view;
  Snapshot snapshot;
  int users;
  MemoryContext context;
  SampleReader state;
};

// Names its pin by id, since it may outlive the transaction.
struct PinHolder {
  MemoryContextCallback callback;
  uint64 pin;
  Oid checked_for;
};

PinEntry* pins = nullptr;  // the latest first
uint64 last_id = 0;

void drop(PinEntry** link) {
  PinEntry* pin = *link;
  *link = pin->next;
  pin->state.release();
  if (--pin->snapshot->active_count == 0 && pin->snapshot->regd_count == 0) pfree(pin->snapshot);
  MemoryContextDelete(pin->context);
}

// Whether the statement that has the pin's snapshot is over. An executor registers its snapshot
// twice, and one registration is left when it ends. The portal of an EXECUTE has another. Where a
// rule has rewritten a statement into several, PostgreSQL updates the snapshot between them, and
// for that must be its only active user. So the pins of those end with their executor.
bool is_over(const PinEntry& pin, const QueryDesc* ending) {
  Snapshot snapshot = pin.snapshot;
  uint32 own = 0;
  for (const PinEntry* other = pins; other != nullptr; other = other->next)
    own += other->snapshot == snapshot ? 1 : 0;
  if (ending == nullptr || ending->snapshot != snapshot)
    return snapshot->regd_count == 0 && snapshot->active_count == own;
  const bool is_portals = ActivePortal != nullptr && ActivePortal->holdSnapshot == snapshot;
  return snapshot->regd_count <= (is_portals ? 2U : 1U) &&
         (snapshot->active_count == own || ending->operation != CMD_SELECT ||
          !ending->plannedstmt->canSetTag);
}

void drop_unneeded(const QueryDesc* ending = nullptr) {
  for (PinEntry** link = &pins; *link != nullptr;) {
    if ((*link)->users == 0 && is_over(**link, ending))
      drop(link);
    else
      link = &(*link)->next;
  }
}

void leave(void* user) {
  const uint64 id = std::exchange(static_cast<PinHolder*>(user)->pin, 0);
  for (PinEntry* pin = pins; pin != nullptr; pin = pin->next)
    if (pin->id == id) pin->users--;
  drop_unneeded();
}

ExecutorEnd_hook_type next_executor_end = nullptr;

void on_executor_end(QueryDesc* query) {
  (next_executor_end != nullptr ? next_executor_end : standard_ExecutorEnd)(query);
  drop_unneeded(query);
}

PinEntry* find_pin(Oid view) {
  PinEntry* pin = pins;
  while (pin != nullptr && !(pin->view == view && pin->snapshot == GetActiveSnapshot()))
    pin = pin->next;
  return pin;
}

// Null if `open` returns false.
template <class Open>
PinEntry* create(Oid view, Open open) {
  Snapshot snapshot = GetActiveSnapshot();
  drop_unneeded();
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin pin", ALLOCSET_SMALL_SIZES);
  auto* pin = static_cast<PinEntry*>(MemoryContextAllocZero(context, sizeof(PinEntry)));
  bool is_open = false;
  in_context(context, [&] { is_open = open(pin->state); });
  if (!is_open) {
    MemoryContextDelete(context);
    return nullptr;
  }
  pin->definition = &pin->state.definition();
  pin->stats = pin->state.stats();

  MemoryContextSetParent(pin->context = context, TopTransactionContext);
  pin->id = ++last_id;
  pin->view = view;
  pin->snapshot = snapshot;
  snapshot->active_count++;
  pin->next = std::exchange(pins, pin);
  return pin;
}

// The reader is checked once for each user and pin, and again if it has changed its role.
template <class Check>
const PinnedSample& pin_for(Oid view, ReadKind want, void** user, MemoryContext owner,
                            Check check) {
  if (*user == nullptr) {
    auto* fresh = static_cast<PinHolder*>(*user = MemoryContextAllocZero(owner, sizeof(PinHolder)));
    fresh->callback = {leave, fresh, nullptr};
    MemoryContextRegisterResetCallback(owner, &fresh->callback);
  }
  PinHolder& asker = *static_cast<PinHolder*>(*user);
  PinEntry* pin = find_pin(view);
  if (pin == nullptr || asker.pin != pin->id || asker.checked_for != GetUserId()) {
    check();
    check_readers_access(open_definition(view), true);
    asker.checked_for = GetUserId();
    if ((pin = find_pin(view)) == nullptr)
      pin = create(view, [&](SampleReader& reader) {
        reader.open(view, want == ReadKind::kRows);
        return true;
      });
    pin->users++;
    leave(&asker);
    asker.pin = pin->id;
  }
  if (want == ReadKind::kRows) in_context(pin->context, [&] { pin->rows = pin->state.rows(); });
  return *pin;
}

}  // namespace

const PinnedSample& pin_sample(Oid view, ReadKind want, void** user, MemoryContext owner) {
  return pin_for(view, want, user, owner, [] {});
}

const PinnedSample& pin_sample(Oid view, ReadKind want, FunctionCallInfo call) {
  return pin_for(view, want, &call->flinfo->fn_extra, call->flinfo->fn_mcxt,
                 [&] { check_caller(view, want, call); });
}

const PinnedSample* try_pin_sample(Oid view, double worth_ms, void** user, MemoryContext owner) {
  const auto open = [&](SampleReader& reader) { return reader.try_open(view, worth_ms); };
  if (find_pin(view) == nullptr && create(view, open) == nullptr) return nullptr;
  pin_sample(view, ReadKind::kRows, user, owner);
  PinEntry* pin = find_pin(view);
  in_context(pin->context,
             [&] { pin->outliers = uses_outliers ? pin->state.outliers() : OutlierRows{}; });
  return pin;
}

// This pins the very state that it has waited for, since the next one may lack the entities again.
const PinnedSample& pin_entities(Oid view, FunctionCallInfo call, const char** obstacle) {
  const auto open = [&](SampleReader& reader) {
    return (*obstacle = open_with_entities(reader, open_definition(view))) == nullptr;
  };
  if (const PinEntry* pin = find_pin(view); pin == nullptr) {
    create(view, [&](SampleReader& reader) {
      if (!open(reader)) reader.open_privately(view);
      return true;
    });
  } else if (pin->definition->entity_count != 0 && pin->entity_rows(0).weight == 0) {
    if (SampleReader next{}; open(next)) next.release();  // for the next statement
  }
  return pin_sample(view, ReadKind::kRows, &call->flinfo->fn_extra, call->flinfo->fn_mcxt);
}

EntityRows PinnedSample::entity_rows(int entity) const {
  Assert(entity < definition->entity_count);
  return weight() == 1 || pilot != nullptr ? EntityRows{weight(), 0, 0, rows}
                                           : find_pin(definition->view)->state.entity_rows(entity);
}

void install_executor_end_hook() {
  next_executor_end = std::exchange(ExecutorEnd_hook, on_executor_end);
}

void release_pins() {
  while (pins != nullptr) drop(&pins);
}

}  // namespace rsjoin
