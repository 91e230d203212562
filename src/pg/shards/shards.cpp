#include "pg/shards/shards.h"

#include "pg/definition/sharding.h"
#include "pg/query/nullability.h"
#include "pg/shards/shard_export.h"
#include "pg/shards/shard_query.h"

extern "C" {
#include "commands/defrem.h"
#include "executor/spi.h"
#include "foreign/foreign.h"
}

namespace rsjoin {
namespace {

uint64 hash_of(const char* text, uint64 seed = 0) {
  return hash_bytes_extended(reinterpret_cast<const unsigned char*>(text),
                             static_cast<int>(strlen(text)), seed);
}

const char* in_hex(uint64 hash) {
  return psprintf("%06x%06x", static_cast<uint32>(hash >> 40),
                  static_cast<uint32>(hash & 0xffffff));
}

List* output_columns(const Definition& definition) {
  List* columns = list_concat_unique(NIL, pull_var_clause(as_node(definition.outputs), 0));
  for (const int alias : bits(definition.stored_presences()))
    columns = list_append_unique(columns, presence_of(bit(alias)));
  return columns;
}

List* root_columns(const Definition& definition) {
  const Table& root = definition.table_of(definition.key_join.root);
  List* columns = NIL;
  for (const UsedColumn* column = root.columns; column != root.columns + root.column_count;
       column++)
    columns = lappend(columns, makeVar(definition.key_join.root + 1, column->number, column->type,
                                       column->type_modifier, column->collation, 0));
  return columns;
}

const char* option_or(const List* options, const char* name, const char* otherwise) {
  for (DefElem* option : each<DefElem*>(options))
    if (strcmp(option->defname, name) == 0) return defGetString(option);
  return otherwise;
}

RemoteTable behind_foreign_table(const Table& table, Oid leaf) {
  const List* options = GetForeignTable(leaf)->options;
  RemoteTable remote{option_or(options, "schema_name", get_namespace_name(get_rel_namespace(leaf))),
                     option_or(options, "table_name", name_of(leaf)), NIL};
  for (int i = 0; i < table.column_count; i++) {
    const char* name = get_attname(table.relation, table.columns[i].number, false);
    remote.columns = lappend(
        remote.columns, pstrdup(option_or(GetForeignColumnOptions(leaf, get_attnum(leaf, name)),
                                          "column_name", name)));
  }
  return remote;
}

// One of Citus's shards of a table, and the node that has it.
struct Placement {
  const char *name, *host;  // the host is null if no active node has it
  int port;
};

// A placement for each shard, in the order of their hash ranges, which colocated tables share. One
// on the coordinator is chosen last, since the coordinator's dump would have the shard's sample but
// not the shard's table.
List* placements_of(Oid table) {
  MemoryContext caller = CurrentMemoryContext;
  List* placements = NIL;
  SPI_connect();
  SPI_execute(
      psprintf(
          "SELECT (parse_ident(shard_name(logicalrelid, shardid, false)))[2], nodename, nodeport "
          "FROM pg_dist_shard s LEFT JOIN LATERAL (SELECT nodename, nodeport "
          "FROM pg_dist_placement p JOIN pg_dist_node USING (groupid) "
          "WHERE p.shardid = s.shardid AND shardstate = 1 AND isactive AND noderole = 'primary' "
          "ORDER BY groupid = 0, nodeid LIMIT 1) n ON true "
          "WHERE logicalrelid = %u::regclass ORDER BY shardminvalue::integer",
          table),
      true, 0);
  in_context(caller, [&] {
    for (uint64 row = 0; row < SPI_processed; row++) {
      const auto field = [&](int number) {
        return SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, number);
      };
      placements = lappend(
          placements, &(*make<Placement>() = {field(1), field(2),
                                              field(3) != nullptr ? pg_strtoint32(field(3)) : 0}));
    }
  });
  SPI_finish();
  return placements;
}

class ShardFinder {
 public:
  explicit ShardFinder(const Definition& definition)
      : definition_(definition),
        leader_(leading_alias(definition)),
        sends_roots_(has_local_lookups(definition)),
        aliases_(sends_roots_ ? bit(leader_) : live_aliases(definition)),
        prefix_(shard_prefix(definition)) {}

  void find_partitions() {
    const Table& leader = definition_.table_of(leader_);
    if (leader.leaves != NIL)
      shards = lappend(NIL, &(*make<Shard>() = {"the local partitions", nullptr, nullptr, nullptr,
                                                nullptr, 0, output_columns(definition_), false}));
    for (const Oid leaf : each<Oid>(leader.foreign_leaves)) {
      RemoteTables tables{};
      for (const int alias : bits(aliases_)) {
        const Table& table = definition_.table_of(alias);
        tables[alias] = behind_foreign_table(
            table, &table == &leader ? leaf : matching_partition(table.relation, leaf));
      }
      const char* server = GetForeignServer(GetForeignTable(leaf)->serverid)->servername;
      add(psprintf("shard \"%s\" on server \"%s\"", name_of(leaf), server), {server, 0}, tables);
    }
  }

  void find_placements() {
    std::array<List*, RS_MAX_BASERELS> placements{};
    PushActiveSnapshot(GetLatestSnapshot());
    for (const int alias : bits(aliases_))
      placements[alias] = placements_of(definition_.aliases[alias].relation);
    PopActiveSnapshot();
    for (int number = 0; number < list_length(placements[leader_]); number++) {
      const auto placement = [&](int alias) {
        return *static_cast<Placement*>(
            list_nth(placements[alias], std::min(number, list_length(placements[alias]) - 1)));
      };
      RemoteTables tables{};
      for (const int alias : bits(aliases_)) {
        const Table& table = definition_.table_of(alias);
        tables[alias] = {get_namespace_name(get_rel_namespace(table.relation)),
                         placement(alias).name, NIL};
        for (int i = 0; i < table.column_count; i++)
          tables[alias].columns = lappend(
              tables[alias].columns, get_attname(table.relation, table.columns[i].number, false));
      }
      const Placement own = placement(leader_);
      if (own.host == nullptr)
        ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE),
                errmsg("shard \"%s\" is on no active node", own.name));
      add(psprintf("shard \"%s\" on node %s:%d", own.name, own.host, own.port),
          {own.host, own.port}, tables);
    }
  }

  List* shards = NIL;

 private:
  void add(const char* title, const Server& server, const RemoteTables& tables) {
    auto* shard = make<Shard>();
    shard->title = title;
    shard->schema = tables[leader_].schema;
    shard->sends_roots = sends_roots_;
    shard->columns = sends_roots_ ? root_columns(definition_) : output_columns(definition_);
    shard->query = shard_query(definition_, tables, shard->columns, sends_roots_);
    // The same table may have the same name on each server.
    shard->seed = static_cast<int64>(
        hash_of(psprintf("%s %s", server.port == 0 ? server.name : "", shard->query),
                static_cast<uint64>(definition_.seed)));
    uint64 contents = hash_of(psprintf("%d %d", definition_.sample_size, definition_.has_seed),
                              static_cast<uint64>(shard->seed));
    for (const char* setting : definition_.time) contents = hash_of(setting, contents);
    shard->sample =
        psprintf("%s%s_%s", prefix_, in_hex(hash_of(tables[leader_].name, hash_of(shard->schema))),
                 in_hex(contents));
    for (const Shard* other : each<Shard*>(shards)) {
      if (other->server == nullptr || other->server->port != server.port ||
          strcmp(other->server->name, server.name) != 0)
        continue;
      shard->server = other->server;
      if (strcmp(other->query, shard->query) == 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
                errmsg("%s and %s are the same table", other->title, title));
    }
    if (shard->server == nullptr) shard->server = &(*make<Server>() = server);
    shards = lappend(shards, shard);
  }

  const Definition& definition_;
  int leader_;
  bool sends_roots_;
  uint32 aliases_;  // that the shards have
  const char* prefix_;
};

}  // namespace

List* find_shards(const Definition& definition) {
  Assert(definition.is_sharded() && GetUserId() == definition.owner);
  const int settings_level = NewGUCNestLevel();
  use_common_formats();
  set_for_now("DateStyle", "ISO");  // the others abbreviate a time's zone, which is ambiguous
  ShardFinder finder(definition);
  if (definition.table_of(leading_alias(definition)).is_in_citus)
    finder.find_placements();
  else
    finder.find_partitions();
  AtEOXact_GUC(false, settings_level);
  return finder.shards;
}

// A restored coordinator has the same labels and roles, and so finds its samples again.
const char* shard_prefix(const Definition& definition) {
  const char* label = require_sample(definition.view).label;
  return psprintf("rsjoin_shard_%s_",
                  in_hex(hash_of(label != nullptr ? label : name_of(definition.view),
                                 hash_of(GetUserNameFromId(definition.owner, false)))));
}

}  // namespace rsjoin
