#include "pg/read/pin.h"

#include "pg/shared/version.h"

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
  bool operator==(const Statement& other) const {
    return snapshot == other.snapshot && stamp == other.stamp && command == other.command;
  }
};

struct User;

struct Held : Pin {
  Held* next;
  uint64 id;
  Statement statement;
  int users;
  Portal portal;  // and the user that keeps the pin on its behalf, if any
  User* keeper;
  MemoryContext context;
  // Where the rows are, until they are copied.
  dsa_pointer version;
  PrivateSample* private_sample;
};

// Names its pin by id, since it may outlive the transaction.
struct User {
  MemoryContextCallback callback;
  uint64 pin;
  Oid checked_for;
};

Held* pins = nullptr;
uint64 last_id = 0;

void release_source(Held& pin) {
  if (DsaPointerIsValid(pin.version)) release_version(pin.version);
  if (pin.private_sample != nullptr) release(pin.private_sample);
  pin.version = InvalidDsaPointer;
  pin.private_sample = nullptr;
}

void drop(Held** link) {
  Held* pin = *link;
  *link = pin->next;
  release_source(*pin);
  if (pin->keeper != nullptr) MemoryContextDelete(GetMemoryChunkContext(pin->keeper));
  MemoryContextDelete(pin->context);
}

void leave(void* user) {
  const uint64 id = std::exchange(static_cast<User*>(user)->pin, 0);
  Held** link = &pins;
  while (*link != nullptr && (*link)->id != id) link = &(*link)->next;
  if (*link == nullptr) return;
  if ((*link)->keeper == user) (*link)->keeper = nullptr;
  if (--(*link)->users == 0) drop(link);
}

User* add_user(MemoryContext owner) {
  auto* user = static_cast<User*>(MemoryContextAllocZero(owner, sizeof(User)));
  user->callback = {leave, user, nullptr};
  MemoryContextRegisterResetCallback(owner, &user->callback);
  return user;
}

void join(User& user, Held& pin) {
  pin.users++;
  leave(&user);
  user.pin = pin.id;
}

// The first to ask may be a function whose own executor ends long before the statement. A SELECT's
// portal is the statement. Any other may run many, and keeps the pin of the latest.
void keep_for_portal(Held& pin) {
  if (ActivePortal == nullptr) return;
  const QueryDesc* query = ActivePortal->queryDesc;
  if (query != nullptr && query->snapshot == pin.statement.snapshot) {
    join(*add_user(query->estate->es_query_cxt), pin);
    return;
  }
  User* keeper = nullptr;
  for (const Held* other = pins; other != nullptr; other = other->next)
    if (other->keeper != nullptr && other->portal == ActivePortal &&
        other->definition->view == pin.definition->view)
      keeper = other->keeper;
  if (keeper == nullptr)
    keeper = add_user(AllocSetContextCreate(ActivePortal->portalContext, "rsjoin pin keeper",
                                            ALLOCSET_SMALL_SIZES));
  join(*keeper, pin);
  pin.portal = ActivePortal;
  pin.keeper = keeper;
}

Held& create(Oid view, Want want, const Statement& statement) {
  Source source;
  source.open(view);
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin pin", ALLOCSET_SMALL_SIZES);
  auto* pin = static_cast<Held*>(MemoryContextAllocZero(context, sizeof(Held)));
  pin->definition = &source.definition();
  pin->stats = source.core().stats();
  if (want == Want::kRows) {
    in_context(context, [&] {
      pin->rows = copy_rows(source.core().sampler, pin->definition->output_aliases);
    });
  } else if (source.shared() != nullptr) {
    pin->version = hold_version(*source.shared());
  } else {
    pin->private_sample = source.private_sample();
    pin->private_sample->users++;
  }
  source.close();

  MemoryContextSetParent(pin->context = context, TopTransactionContext);
  pin->id = ++last_id;
  pin->statement = statement;
  pin->next = pins;
  pins = pin;
  keep_for_portal(*pin);
  return *pin;
}

void fetch_rows(Held& pin) {
  const Definition& definition = *pin.definition;
  if (pin.private_sample != nullptr) {
    pin.rows = copy_rows(pin.private_sample->core.sampler, definition.output_aliases);
  } else if (is_current(pin.version)) {
    Applier applier;
    applier.lock(definition.view, true);
    if (is_current(pin.version)) {
      applier.open_core();
      pin.rows = copy_rows(applier.core().sampler, definition.output_aliases);
    }
    applier.unlock();
  }
  if (pin.rows.data == nullptr) pin.rows = rows_of(pin.version, definition.view);
  release_source(pin);
}

}  // namespace

const Pin& pin_sample(Oid view, Want want, void** user, MemoryContext owner) {
  if (*user == nullptr) *user = add_user(owner);
  User& asker = *static_cast<User*>(*user);
  const Statement statement = Statement::current();
  Held* pin = pins;
  while (pin != nullptr && !(pin->definition->view == view && pin->statement == statement))
    pin = pin->next;

  if (pin == nullptr)
    pin = &create(view, want, statement);
  else if (asker.pin != pin->id || asker.checked_for != GetUserId())
    check_readable(view);
  asker.checked_for = GetUserId();
  if (asker.pin != pin->id) join(asker, *pin);
  if (want == Want::kRows && pin->rows.data == nullptr)
    in_context(pin->context, [&] { fetch_rows(*pin); });
  return *pin;
}

void release_pins() {
  while (pins != nullptr) drop(&pins);
}

}  // namespace rsjoin
