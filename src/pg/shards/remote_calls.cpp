#include "pg/shards/remote_calls.h"

#include "pg/state/launch_workers.h"
#include "pg/support/locks.h"

extern "C" {
#include "catalog/pg_extension.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "parser/parse_func.h"
}

namespace rsjoin {
namespace {

// The first command on each server. It returns rsjoin's schema there, or '' if rsjoin is missing or
// too old. It also sets client_connection_check_interval, so that a later command does not wait on
// after its connection was closed.
constexpr const char* kFindSchema =
    "SELECT coalesce(min(pronamespace::pg_catalog.regnamespace::pg_catalog.text), '') "
    "FROM pg_catalog.pg_proc JOIN pg_catalog.pg_extension ON extnamespace = pronamespace "
    "WHERE extname = 'rsjoin' AND proname = 'rsjoin_shard_export' "
    "AND pg_catalog.set_config('client_connection_check_interval', '1s', false) IS NOT NULL";

char* dblink_schema() {
  Oid schema = InvalidOid;
  scan_catalog(ExtensionRelationId, ExtensionOidIndexId, Anum_pg_extension_oid,
               get_extension_oid("dblink", true), [&](HeapTuple row, Relation /*catalog*/) {
                 schema = form_of<FormData_pg_extension>(row)->extnamespace;
               });
  if (!OidIsValid(schema))
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("a sample of foreign partitions needs the extension dblink"),
            errhint("Run CREATE EXTENSION dblink. It uses the same servers and user mappings."));
  return get_namespace_name(schema);
}

// Finds a function of dblink whose arguments are text. Raises unless the current user may call it.
Oid dblink_function(const char* name, int arguments = 1) {
  const std::array<Oid, 2> types = {TEXTOID, TEXTOID};
  const Oid function =
      LookupFuncName(lappend(lappend(NIL, makeString(dblink_schema())), makeString(pstrdup(name))),
                     arguments, types.data(), false);
  if (!compat::may_execute(function, GetUserId()))
    aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FUNCTION, name);
  return function;
}

// Calls `visit` with the texts of the columns of each row, which are in the current memory context.
// It pushes a snapshot for the query alone, so that a worker holds none while it waits for a shard.
template <class Visit>
void select(const char* query, Visit visit) {
  MemoryContext caller = CurrentMemoryContext;
  PushActiveSnapshot(GetTransactionSnapshot());
  SPI_connect();
  SPI_execute(query, true, 0);
  in_context(caller, [&] {
    for (uint64 row = 0; row < SPI_processed; row++)
      visit([&](int number) {
        return SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, number);
      });
  });
  SPI_finish();
  PopActiveSnapshot();
}

}  // namespace

// One server, and its command in the current round.
struct RemoteCalls::Link {
  const Server* server;
  const char* connection;  // dblink's name for it, once it is open
  const char* schema;      // of rsjoin there, quoted
  const Shard* shard;
  const char *command, *result;
};

void require_transport(const Definition& definition) {
  for (int i = 0; i < definition.table_count; i++)
    if (definition.tables[i].foreign_leaves != NIL) dblink_schema();
}

void RemoteCalls::guard(void (*body)(void*), void* argument) {
  const auto close = [&] {
    for (const Link* link : each<Link*>(std::exchange(links_, NIL)))
      if (link->connection != nullptr)
        FunctionCall1(&disconnect_, CStringGetTextDatum(link->connection));
  };
  const char* sample = name_of(view_);
  PG_TRY();
  { body(argument); }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context_);
    ErrorData* error = CopyErrorData();
    FlushErrorState();
    close();
    if (current != nullptr) {
      error->message =
          psprintf("sample \"%s\" failed at %s: %s", sample, current->title, error->message);
      error->context = nullptr;
    }
    ReThrowError(error);
  }
  PG_END_TRY();
  close();
}

RemoteCalls::Link& RemoteCalls::link_for(const Shard& shard) {
  for (Link* link : each<Link*>(links_))
    if (link->server == shard.server) return *link;
  in_context(context_, [&] {
    links_ = lappend(links_,
                     &(*make<Link>() = {shard.server, nullptr, nullptr, &shard, nullptr, nullptr}));
  });
  return *static_cast<Link*>(llast(links_));
}

// dblink's own wait cannot be cancelled in every version.
void RemoteCalls::await(const Link& link) const {
  const Oid is_busy = dblink_function("dblink_is_busy");
  const Datum connection = CStringGetTextDatum(link.connection);
  for (int waits = 0; DatumGetInt32(OidFunctionCall1(is_busy, connection)) != 0; waits++) {
    constexpr int kBriefWaits = 200, kLongMs = 20;
    InvalidateCatalogSnapshot();
    nap(waits < kBriefWaits ? 1 : kLongMs);
    if (yields_ && waits >= kBriefWaits && has_exclusive_waiter(view_))
      ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
              errmsg("the merge gave way to a change of the sample"));
  }
}

void RemoteCalls::run_through_dblink(const List* links) {
  static uint64 connections = 0;
  const char* schema = quote_identifier(dblink_schema());
  if (!OidIsValid(disconnect_.fn_oid))
    fmgr_info_cxt(dblink_function("dblink_disconnect"), &disconnect_, context_);
  for (Link* link : each<Link*>(links)) {
    current = link->shard;
    if (link->connection == nullptr) {
      const char* name =
          MemoryContextStrdup(context_, psprintf("rsjoin " UINT64_FORMAT, ++connections));
      // No executor runs it, so no cancel comes between the connection and the note of it.
      OidFunctionCall2(dblink_function("dblink_connect", 2), CStringGetTextDatum(name),
                       CStringGetTextDatum(link->server->name));
      link->connection = name;
    }
    OidFunctionCall2(dblink_function("dblink_send_query", 2), CStringGetTextDatum(link->connection),
                     CStringGetTextDatum(link->command));
  }
  for (Link* link : each<Link*>(links)) {
    current = link->shard;
    // The second result is the empty one that ends the command.
    for (int results = 0; results < 2; results++) {
      await(*link);
      select(psprintf("SELECT * FROM %s.dblink_get_result(%s::text) AS (result text)", schema,
                      quote_literal_cstr(link->connection)),
             [&](auto field) { link->result = field(1); });
    }
  }
}

void RemoteCalls::run_through_citus(const List* links) {
  StringInfo hosts = makeStringInfo(), ports = makeStringInfo(), commands = makeStringInfo();
  for (const Link* link : each<Link*>(links)) {
    const char* comma = hosts->len == 0 ? "" : ", ";
    appendStringInfo(hosts, "%s%s", comma, quote_literal_cstr(link->server->name));
    appendStringInfo(ports, "%s%d", comma, link->server->port);
    appendStringInfo(commands, "%s%s", comma, quote_literal_cstr(link->command));
  }
  int next = 0;
  current = nullptr;
  select(
      psprintf(
          "SELECT success, result FROM master_run_on_worker(ARRAY[%s], ARRAY[%s], ARRAY[%s], true)",
          hosts->data, ports->data, commands->data),
      [&](auto field) {
        Link& link = *static_cast<Link*>(list_nth(links, next++));
        current = link.shard;
        link.result = field(2);
        if (*field(1) != 't')
          ereport(ERROR, errcode(ERRCODE_CONNECTION_EXCEPTION), errmsg("%s", link.result));
      });
}

void RemoteCalls::run_round(const List* links) {
  if (links == NIL) return;
  for (Link* link : each<Link*>(links)) link->result = nullptr;
  if (static_cast<Link*>(linitial(links))->server->port != 0)
    run_through_citus(links);
  else
    run_through_dblink(links);
  for (const Link* link : each<Link*>(links))
    if (current = link->shard; link->result == nullptr)
      ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE), errmsg("it gave no answer"));
}

void RemoteCalls::run(const List* calls) {
  List* fresh = NIL;
  for (const RemoteCall* call : each<RemoteCall*>(calls))
    if (Link& link = link_for(*call->shard); link.schema == nullptr) {
      link.command = kFindSchema;
      fresh = list_append_unique_ptr(fresh, &link);
    }
  run_round(fresh);
  for (Link* link : each<Link*>(fresh)) {
    if (current = link->shard; *link->result == '\0')
      ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
              errmsg("its database lacks rsjoin 0.3.0 or later"),
              errhint("Install it there, and run CREATE EXTENSION rsjoin or ALTER EXTENSION rsjoin "
                      "UPDATE."));
    link->schema = MemoryContextStrdup(context_, link->result);
  }

  for (const List* left = calls; left != NIL;) {
    List *links = NIL, *taken = NIL, *later = NIL;
    for (RemoteCall* call : each<RemoteCall*>(left)) {
      Link& link = link_for(*call->shard);
      if (list_member_ptr(links, &link)) {
        later = lappend(later, call);
        continue;
      }
      link.shard = call->shard;
      link.command = psprintf("SELECT %s.%s", link.schema, call->call);
      links = lappend(links, &link);
      taken = lappend(taken, call);
    }
    run_round(links);
    for (RemoteCall* call : each<RemoteCall*>(taken)) call->result = link_for(*call->shard).result;
    left = later;
  }
  current = nullptr;
}

}  // namespace rsjoin
