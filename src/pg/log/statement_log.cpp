// The entries lie one behind the other, in the order of their latest runs. A run takes its entry
// out, closes the gap, and appends it again.
#include "pg/log/statement_log.h"

#include <string_view>

#include "pg/log/statement_shape.h"
#include "pg/memory/fixed_memory.h"

extern "C" {
#include "catalog/pg_authid.h"
#include "mb/pg_wchar.h"
#include "storage/dsm.h"
}

namespace rsjoin {
namespace {

constexpr size_t kLogBytes = size_t{2} << 20;
constexpr size_t kMostTextBytes = size_t{64} << 10, kMostReasonBytes = 1024;

// The latest text and its reason follow it as strings, and then the slowest run.
struct Entry : StatementTotals {
  size_t size;  // with all that follows
  size_t slowest_size;

  char* query() { return reinterpret_cast<char*>(this + 1); }
  char* reason() { return query() + strlen(query()) + 1; }
  std::string_view slowest() { return {reason() + strlen(reason()) + 1, slowest_size}; }
};

struct Header {
  LWLock lock;
  dsm_handle segment;  // DSM_HANDLE_INVALID until there is one
  size_t used;
};
Header* header = nullptr;
char* entries = nullptr;

bool attach(bool creates) {
  if (entries != nullptr) return true;
  header = fixed_memory<Header>(
      "statements", [](Header& fresh) { LWLockInitialize(&fresh.lock, LWLockNewTrancheId()); });
  LWLockRegisterTranche(header->lock.tranche, "rsjoin statements");
  LWLockAcquire(&header->lock, LW_EXCLUSIVE);
  dsm_segment* mapping = nullptr;
  if (header->segment != DSM_HANDLE_INVALID) {
    mapping = dsm_attach(header->segment);
  } else if (creates) {
    dsm_pin_segment(mapping = dsm_create(kLogBytes, 0));
    header->segment = dsm_segment_handle(mapping);
  }
  LWLockRelease(&header->lock);
  if (mapping == nullptr) return false;
  dsm_pin_mapping(mapping);
  entries = static_cast<char*>(dsm_segment_address(mapping));
  return true;
}

Entry& entry_at(size_t offset) { return *reinterpret_cast<Entry*>(entries + offset); }

// Drops the entries that `is_unwanted` picks, in one pass.
template <class IsUnwanted>
void drop_entries(IsUnwanted is_unwanted) {
  Assert(LWLockHeldByMeInMode(&header->lock, LW_EXCLUSIVE));
  size_t kept = 0;
  for (size_t offset = 0, size = 0; offset < header->used; offset += size) {
    size = entry_at(offset).size;
    if (is_unwanted(entry_at(offset), offset)) continue;
    if (kept != offset) memmove(entries + kept, entries + offset, size);
    kept += size;
  }
  header->used = kept;
}

void append_string(StringInfo out, std::string_view text, size_t most) {
  appendBinaryStringInfo(
      out, text.data(),
      pg_mbcliplen(text.data(), static_cast<int>(text.size()), static_cast<int>(most)));
  appendStringInfoChar(out, '\0');
}

// The settings and the text as strings, and then the parameters. Empty if that is too long.
std::string_view write_run(std::string_view text, ParamListInfo parameters) {
  StringInfo out = makeStringInfo();
  const size_t parameter_bytes = EstimateParamListSpace(parameters);
  if (text.size() + parameter_bytes > kMostTextBytes) return "";
  for (const char* name : kLoggedSettings)
    append_string(out, GetConfigOption(name, false, false), kMostReasonBytes);
  append_string(out, text, kMostTextBytes);
  enlargeStringInfo(out, static_cast<int>(parameter_bytes));
  char* end = out->data + out->len;
  SerializeParamList(parameters, &end);
  return {out->data, static_cast<size_t>(end - out->data)};
}

StatementText read_run(std::string_view stored) {
  StatementText run{};
  if (stored.empty()) return run;
  char* next = const_cast<char*>(stored.data());
  const auto next_string = [&] { return std::exchange(next, next + strlen(next) + 1); };
  for (const char*& value : run.settings) value = next_string();
  run.text = next_string();
  run.parameters = RestoreParamList(&next);
  return run;
}

// False if either run was too long to keep.
bool have_other_settings(std::string_view one, std::string_view other) {
  if (one.empty() || other.empty()) return false;
  size_t size = 0;
  for (size_t i = 0; i < kLoggedSettings.size(); i++) size = one.find('\0', size) + 1;
  return one.substr(0, size) != other.substr(0, size);
}

// A string may have several statements.
std::string_view text_of(const QueryDesc& statement) {
  std::string_view text = statement.sourceText;
  const PlannedStmt& plan = *statement.plannedstmt;
  if (plan.stmt_location >= 0 && static_cast<size_t>(plan.stmt_location) < text.size())
    text = text.substr(plan.stmt_location, plan.stmt_len > 0 ? plan.stmt_len : text.size());
  text.remove_prefix(std::min(text.find_first_not_of(" \t\r\n"), text.size()));
  return text;
}

void count(StatementTotals& totals, const Outcome& outcome) {
  (outcome.kind == Outcome::kExact ? totals.exact : totals.estimated)++;
  if (outcome.kind != Outcome::kEstimated) {
    totals.timed++;
    totals.exact_seconds += outcome.seconds;
    totals.slowest_seconds = std::max(totals.slowest_seconds, outcome.seconds);
  }
  totals.run_at = GetCurrentStatementStartTimestamp();
  totals.kind = outcome.kind;
  totals.sample = outcome.sample;
  totals.error = outcome.error;
}

void store(std::string_view text, std::string_view run, const Outcome& outcome) {
  Entry entry{};
  entry.database = MyDatabaseId;
  entry.session_user = GetSessionUserId();
  entry.role = GetUserId();
  entry.shape = shape_of(text);
  const char* reason = outcome.reason != nullptr ? outcome.reason : "";
  // With all the room taken now, nothing under the lock can fail.
  StringInfo fresh = makeStringInfo();
  enlargeStringInfo(fresh, static_cast<int>(3 * kMostTextBytes));
  fresh->len = sizeof entry;
  append_string(fresh, text, kMostTextBytes);

  LWLockAcquire(&header->lock, LW_EXCLUSIVE);
  size_t found = header->used;
  for (size_t offset = 0; offset < header->used; offset += entry_at(offset).size) {
    Entry& old = entry_at(offset);
    if (old.shape != entry.shape || old.role != entry.role || old.database != entry.database ||
        old.session_user != entry.session_user)
      continue;
    entry = old;
    found = offset;
    if (outcome.kind != Outcome::kEstimated && have_other_settings(run, old.slowest()))
      entry.slowest_seconds = 0;
    else if (outcome.kind == Outcome::kEstimated || outcome.seconds <= old.slowest_seconds)
      run = old.slowest();
    if (outcome.kind == Outcome::kExact && outcome.reason == nullptr) reason = old.reason();
    break;
  }
  append_string(fresh, reason, kMostReasonBytes);
  appendBinaryStringInfo(fresh, run.data(), static_cast<int>(entry.slowest_size = run.size()));
  count(entry, outcome);
  entry.size = MAXALIGN(fresh->len);
  memcpy(fresh->data, &entry, sizeof entry);
  const size_t needed =
      header->used + entry.size - (found < header->used ? entry_at(found).size : 0);
  const size_t excess = needed > kLogBytes ? needed - kLogBytes : 0;
  size_t freed = 0;
  drop_entries([&](const Entry& old, size_t offset) {
    return offset == found || std::exchange(freed, freed + old.size) < excess;
  });
  Assert(header->used + entry.size <= kLogBytes);
  memcpy(entries + std::exchange(header->used, header->used + entry.size), fresh->data, fresh->len);
  LWLockRelease(&header->lock);
}

}  // namespace

void attach_statement_log() { attach(true); }

bool is_log_attached() { return entries != nullptr; }

void log_statement(const QueryDesc& statement, const Outcome& outcome) {
  if (entries == nullptr || statement.sourceText == nullptr) return;
  in_scratch_context([&] {
    const std::string_view text = text_of(statement);
    store(text, outcome.kind != Outcome::kEstimated ? write_run(text, statement.params) : "",
          outcome);
  });
}

// After SET ROLE, pg_stat_activity hides a connection's text even from itself. This does not.
bool StatementTotals::is_visible() const {
  return has_privs_of_role(GetUserId(), session_user) ||
         has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) ||
         (GetUserId() == role && GetSessionUserId() == session_user);
}

List* logged_statements() {
  if (!attach(false)) return NIL;
  char* copy = static_cast<char*>(palloc(kLogBytes));
  LWLockAcquire(&header->lock, LW_SHARED);
  char* const end = std::copy_n(entries, header->used, copy);
  LWLockRelease(&header->lock);
  List* statements = NIL;
  for (; copy != end; copy += reinterpret_cast<Entry*>(copy)->size)
    if (Entry& entry = *reinterpret_cast<Entry*>(copy); entry.database == MyDatabaseId)
      statements =
          lappend(statements, &(*make<LoggedStatement>() = {entry, entry.query(), entry.reason(),
                                                            read_run(entry.slowest())}));
  return statements;
}

void reset_statement_log() {
  List* own = NIL;  // the catalogs cannot be read under the lock
  for (LoggedStatement* statement : each<LoggedStatement*>(logged_statements()))
    if (statement->is_visible() && has_privs_of_role(GetUserId(), statement->role))
      own = lappend(own, statement);
  if (own == NIL) return;
  LWLockAcquire(&header->lock, LW_EXCLUSIVE);
  drop_entries([&](const Entry& entry, size_t /*offset*/) {
    for (const LoggedStatement* statement : each<LoggedStatement*>(own))
      if (entry.database == statement->database && entry.role == statement->role &&
          entry.session_user == statement->session_user)
        return true;
    return false;
  });
  LWLockRelease(&header->lock);
}

}  // namespace rsjoin
