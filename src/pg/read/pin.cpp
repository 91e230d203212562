// A pin has to outlive those who use it. The first to ask may be a query in a stable function,
// which ends long before the statement that will call the function again. So a pin goes only when
// it has no user and its statement is known to be over:
//
// - When the last executor with the statement's snapshot ends, and the snapshot is not in use.
// - Otherwise, once no executor has that snapshot and a later statement has pinned the sample. This
// is
//   for statements whose end nobody reports, such as an assignment in PL/pgSQL.
#include "pg/read/pin.h"

extern "C" {
#include "tcop/pquery.h"
}

namespace rsjoin {
namespace {

// A statement is known by its snapshot. Each statement has a copy of its own at every isolation
// level, which its cursor and its stable functions share. A later copy may get the same address, so
// the snapshot is also stamped, in a field that only dirty snapshots use.
struct Statement {
  Snapshot snapshot;
  uint32 stamp;
  CommandId command;

  static Statement current() {
    static uint32 last_stamp = 0;
    Snapshot snapshot = GetActiveSnapshot();
    if (snapshot->speculativeToken == 0)
      snapshot->speculativeToken = last_stamp = last_stamp % PG_INT32_MAX + 1;
    return {snapshot, snapshot->speculativeToken, snapshot->curcid};
  }
  bool has(Snapshot other) const { return snapshot == other && stamp == other->speculativeToken; }
  bool operator==(const Statement& other) const {
    return snapshot == other.snapshot && stamp == other.stamp && command == other.command;
  }
};

struct Held : Pin {
  Held* next;
  uint64 id;
  Oid view;
  Statement statement;
  SubTransactionId made_in;
  int users;
  bool has_executor;  // one with the statement's snapshot is still there
  bool is_over;
  MemoryContext context;
  State state;  // until the rows are copied
};

// Names its pin by id, since it may outlive the transaction.
struct User {
  MemoryContextCallback callback;
  uint64 pin;
  Oid checked_for;
};

Held* pins = nullptr;  // the latest first
uint64 last_id = 0;

void drop(Held** link) {
  Held* pin = *link;
  *link = pin->next;
  pin->state.release();
  MemoryContextDelete(pin->context);
}

void drop_unneeded() {
  for (Held** link = &pins; *link != nullptr;) {
    const Held& pin = **link;
    if (pin.users == 0 && !pin.has_executor && pin.is_over)
      drop(link);
    else
      link = &(*link)->next;
  }
}

void leave(void* user) {
  const uint64 id = std::exchange(static_cast<User*>(user)->pin, 0);
  for (Held* pin = pins; pin != nullptr; pin = pin->next)
    if (pin->id == id) pin->users--;
  drop_unneeded();
}

ExecutorEnd_hook_type next_executor_end = nullptr;

// An executor registers its snapshot twice, and one of those is left by now. EXECUTE's portal has
// another.
void on_executor_end(QueryDesc* query) {
  (next_executor_end != nullptr ? next_executor_end : standard_ExecutorEnd)(query);
  Snapshot snapshot = query->snapshot;
  if (pins == nullptr || snapshot == nullptr) return;
  const bool is_portals = ActivePortal != nullptr && ActivePortal->holdSnapshot == snapshot;
  if (snapshot->regd_count > (is_portals ? 2U : 1U)) return;
  for (Held* pin = pins; pin != nullptr; pin = pin->next) {
    if (!pin->statement.has(snapshot)) continue;
    pin->has_executor = false;
    pin->is_over |= snapshot->active_count == 0;
  }
  drop_unneeded();
}

Held& create(Oid view, Want want, const Statement& statement) {
  for (Held* pin = pins; pin != nullptr; pin = pin->next) pin->is_over |= pin->view == view;
  drop_unneeded();

  Source source;
  source.open(view);
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin pin", ALLOCSET_SMALL_SIZES);
  auto* pin = static_cast<Held*>(MemoryContextAllocZero(context, sizeof(Held)));
  pin->definition = &source.definition();
  pin->stats = source.core().stats();
  if (want == Want::kRows)
    in_context(context, [&] {
      pin->rows = copy_rows(source.core().sampler, pin->definition->output_units);
    });
  else
    pin->state = source.hold_state();
  source.close();

  MemoryContextSetParent(pin->context = context, TopTransactionContext);
  pin->id = ++last_id;
  pin->view = view;
  pin->statement = statement;
  pin->made_in = GetCurrentSubTransactionId();
  pin->has_executor = statement.snapshot->regd_count > 0;
  pin->next = std::exchange(pins, pin);
  return *pin;
}

// The reader is checked once for each user and pin, and again if it has changed its role.
template <class Check>
const Pin& pin_for(Oid view, Want want, void** user, MemoryContext owner, Check check) {
  if (*user == nullptr) {
    auto* fresh = static_cast<User*>(*user = MemoryContextAllocZero(owner, sizeof(User)));
    fresh->callback = {leave, fresh, nullptr};
    MemoryContextRegisterResetCallback(owner, &fresh->callback);
  }
  User& asker = *static_cast<User*>(*user);
  const Statement statement = Statement::current();
  const auto find = [&] {
    Held* pin = pins;
    while (pin != nullptr && !(pin->view == view && pin->statement == statement)) pin = pin->next;
    return pin;
  };
  Held* pin = find();
  if (pin == nullptr || asker.pin != pin->id || asker.checked_for != GetUserId()) {
    check();
    check_readers_access(open_definition(view), true);
    asker.checked_for = GetUserId();
    if ((pin = find()) == nullptr) pin = &create(view, want, statement);
    pin->users++;
    leave(&asker);
    asker.pin = pin->id;
  }
  if (want == Want::kRows && pin->rows.data == nullptr) {
    in_context(pin->context, [&] { pin->rows = pin->state.copy_rows(*pin->definition); });
    pin->state.release();
  }
  return *pin;
}

}  // namespace

const Pin& pin_sample(Oid view, Want want, void** user, MemoryContext owner) {
  return pin_for(view, want, user, owner, [] {});
}

const Pin& pin_sample(Oid view, Want want, FunctionCallInfo call) {
  return pin_for(view, want, &call->flinfo->fn_extra, call->flinfo->fn_mcxt,
                 [&] { check_caller(view, want, call); });
}

void open_for_caller(Source& source, Oid view, FunctionCallInfo call) {
  check_caller(view, Want::kRows, call);
  check_readers_access(open_definition(view), true);
  source.open(view);
}

void watch_statements() { next_executor_end = std::exchange(ExecutorEnd_hook, on_executor_end); }

// An executor that an error ends is not reported.
void roll_back_pins(SubTransactionId id) {
  for (Held* pin = pins; pin != nullptr; pin = pin->next)
    if (pin->made_in >= id) pin->has_executor = false;
}

void release_pins() {
  while (pins != nullptr) drop(&pins);
}

}  // namespace rsjoin
