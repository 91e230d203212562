#include "pg/definition/sharding.h"

#include "pg/catalog/citus.h"
#include "pg/catalog/relations.h"

extern "C" {
#include "access/stratnum.h"
#include "catalog/pg_partitioned_table.h"
#include "foreign/foreign.h"
#include "utils/typcache.h"
}

namespace rsjoin {
namespace {

constexpr const char* kShardAlike =
    "Shard the tables alike, and join them on their shard keys. Or sample each on its own.";

// The columns by which a table is spread over the shards.
struct ShardKey {
  int count;  // 0 if it is not spread
  char strategy;
  std::array<AttrNumber, PARTITION_MAX_KEYS> columns;  // 0 for an expression
  std::array<Oid, PARTITION_MAX_KEYS> families, collations;
};

ShardKey key_of(const Table& table) {
  ShardKey key{};
  if (table.is_in_citus) {
    const CitusTable citus = citus_table(table.relation);
    if (citus.kind != CitusTable::kDistributed) return key;
    Oid type = InvalidOid;
    int32 modifier = -1;
    get_atttypetypmodcoll(table.relation, citus.column, &type, &modifier, key.collations.data());
    key.count = 1;
    key.strategy = PARTITION_STRATEGY_HASH;
    key.columns[0] = citus.column;
    key.families[0] = lookup_type_cache(type, TYPECACHE_HASH_OPFAMILY)->hash_opf;
  } else if (HeapTuple row = SearchSysCacheCopy1(PARTRELID, ObjectIdGetDatum(table.relation));
             row != nullptr && table.is_sharded()) {
    const auto vector = [&](int column) {
      bool is_null = false;
      return reinterpret_cast<oidvector*>(
                 DatumGetPointer(SysCacheGetAttr(PARTRELID, row, column, &is_null)))
          ->values;
    };
    const auto* form = form_of<FormData_pg_partitioned_table>(row);
    key.count = form->partnatts;
    key.strategy = form->partstrat;
    for (int i = 0; i < key.count; i++) {
      key.columns[i] = form->partattrs.values[i];
      key.families[i] = get_opclass_family(vector(Anum_pg_partitioned_table_partclass)[i]);
      key.collations[i] = vector(Anum_pg_partitioned_table_partcollation)[i];
    }
  }
  return key;
}

Node* bounds_of(Oid partition) {
  HeapTuple row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(partition));
  bool is_null = true;
  const Datum tree =
      row != nullptr ? SysCacheGetAttr(RELOID, row, Anum_pg_class_relpartbound, &is_null) : 0;
  return is_null ? nullptr : static_cast<Node*>(stringToNode(TextDatumGetCString(tree)));
}

// Invalid for a local partition.
Oid server_of(Oid partition) {
  return get_rel_relkind(partition) == RELKIND_FOREIGN_TABLE ? GetForeignTable(partition)->serverid
                                                             : InvalidOid;
}

void check_alike(const Table& one, const Table& other) {
  const ShardKey ours = key_of(one), theirs = key_of(other);
  bool is_alike = ours.count == theirs.count && ours.strategy == theirs.strategy &&
                  ours.families == theirs.families && ours.collations == theirs.collations;
  if (one.is_in_citus) {
    is_alike &= citus_table(one.relation).colocation == citus_table(other.relation).colocation;
  } else {
    const List* partitions = children_of(one.relation);
    is_alike &= list_length(partitions) == list_length(children_of(other.relation));
    for (const Oid partition : each<Oid>(is_alike ? partitions : NIL)) {
      const Oid match = matching_partition(other.relation, partition);
      for (const Oid own : {partition, match})
        if (get_rel_relkind(own) == RELKIND_PARTITIONED_TABLE)
          refuse(psprintf("a join of sharded tables with subpartitions (\"%s\")", name_of(own)),
                 kShardAlike);
      is_alike &= OidIsValid(match) && server_of(match) == server_of(partition);
    }
  }
  if (!is_alike)
    refuse(psprintf("tables that are not sharded alike (\"%s\" and \"%s\")", name_of(one.relation),
                    name_of(other.relation)),
           kShardAlike);
}

// Whether the conditions put two rows on the same shard.
bool are_joined_on_keys(const Definition& definition, const List* conditions, int one, int other) {
  const ShardKey ours = key_of(definition.table_of(one)),
                 theirs = key_of(definition.table_of(other));
  const auto is_column = [](Node* node, int alias, AttrNumber column) {
    node = without_relabels(node);
    return IsA(node, Var) && castNode(Var, node)->varno == alias + 1 &&
           castNode(Var, node)->varattno == column;
  };
  for (int i = 0; i < ours.count; i++) {
    bool is_found = false;
    for (Node* condition : each<Node*>(conditions)) {
      if (!is_equality(condition)) continue;
      const OpExpr* equality = castNode(OpExpr, condition);
      const int strategy =
          ours.strategy == PARTITION_STRATEGY_HASH ? HTEqualStrategyNumber : BTEqualStrategyNumber;
      if (get_op_opfamily_strategy(equality->opno, ours.families[i]) != strategy ||
          equality->inputcollid != ours.collations[i] ||
          op_volatile(equality->opno) != PROVOLATILE_IMMUTABLE)
        continue;
      for (const auto& [left, right] : {std::pair(get_leftop(equality), get_rightop(equality)),
                                        std::pair(get_rightop(equality), get_leftop(equality))})
        is_found |=
            is_column(left, one, ours.columns[i]) && is_column(right, other, theirs.columns[i]);
    }
    if (!is_found) return false;
  }
  return true;
}

uint32 spread_aliases(const Definition& definition) {
  uint32 spread = 0;
  for (const int alias : bits(live_aliases(definition)))
    spread |= key_of(definition.table_of(alias)).count != 0 ? bit(alias) : 0;
  return spread;
}

// A table in an optional side must be tied to its shard by that side's own conditions.
void check_joins(const Definition& definition) {
  const FlatQuery& join = definition.simplified;
  const int leader = leading_alias(definition);
  const uint32 spread = spread_aliases(definition);
  uint32 placed = bit(leader) & spread;
  // Also in a self-join, since subpartitions put rows with one key on several shards.
  for (const int alias : bits(placed != 0 ? spread & ~placed : 0))
    check_alike(definition.table_of(leader), definition.table_of(alias));
  for (uint32 before = 0; std::exchange(before, placed) != placed;)
    for (const int baserel : bits(join.baserels_under(0)))
      for (const int known :
           bits((join.baserels[baserel].aliases & spread & ~placed) != 0 ? placed : 0)) {
        const int alias = join.alias_of(baserel);
        if (are_joined_on_keys(definition, join.sides[join.baserels[baserel].side].conditions,
                               alias, known))
          placed |= bit(alias);
      }
  for (const int alias : bits(spread & ~placed))
    refuse(psprintf("a join whose rows could span shards (\"%s\" is not joined on its shard key)",
                    name_of(definition.aliases[alias].relation)),
           kShardAlike);
}

void check_table(const Definition& definition, int alias) {
  const Table& table = definition.table_of(alias);
  const char* name = name_of(table.relation);
  if (table.is_in_citus && citus_table(table.relation).kind == CitusTable::kOther)
    refuse(psprintf("tables of Citus that are neither distributed by hash nor reference tables "
                    "(\"%s\")",
                    name),
           "Distribute it, or make it a reference table.");
  if (table.is_in_citus && !table.with_children &&
      get_rel_relkind(table.relation) == RELKIND_PARTITIONED_TABLE)
    refuse(psprintf("ONLY on a partitioned table of Citus (\"%s\")", name), "Leave ONLY out.");
  for (const Oid leaf : each<Oid>(table.foreign_leaves))
    if (const char* wrapper =
            GetForeignDataWrapper(GetForeignServer(server_of(leaf))->fdwid)->fdwname;
        strcmp(wrapper, "postgres_fdw") != 0)
      refuse(
          psprintf("foreign tables of wrapper \"%s\" (partition \"%s\")", wrapper, name_of(leaf)),
          "Only postgres_fdw reaches a shard.");
}

}  // namespace

uint32 live_aliases(const Definition& definition) {
  uint32 aliases = 0;
  for (const int baserel : bits(definition.simplified.baserels_under(0)))
    aliases |= definition.simplified.baserels[baserel].aliases;
  return aliases;
}

int leading_alias(const Definition& definition) {
  const FlatQuery& join = definition.simplified;
  const uint32 spread = spread_aliases(definition);
  for (const int baserel : bits(join.own_baserels(0)))
    if ((join.baserels[baserel].aliases & spread) != 0) return join.alias_of(baserel);
  return join.alias_of(*bits(join.own_baserels(0)));
}

bool has_local_lookups(const Definition& definition) {
  for (const int alias : bits(live_aliases(definition)))
    if (!definition.table_of(alias).is_sharded()) return true;
  return false;
}

Oid matching_partition(Oid table, Oid partition) {
  const Node* bounds = bounds_of(partition);
  for (const Oid own : each<Oid>(children_of(table)))
    if (equal(bounds_of(own), bounds)) return own;
  return InvalidOid;
}

void check_sharding(const Definition& definition) {
  const FlatQuery& join = definition.simplified;
  const uint32 aliases = live_aliases(definition);
  for (const int baserel : bits(join.baserels_under(0)))
    if (join.baserels[baserel].kind == Baserel::kUnion)
      refuse("UNION ALL with sharded tables", "Sample each branch on its own.");
  bool has_citus = false;
  for (const int alias : bits(aliases)) {
    check_table(definition, alias);
    has_citus |= definition.table_of(alias).is_in_citus;
  }
  const bool looks_up = definition.key_join.route != nullptr &&
                        definition.key_join.root == leading_alias(definition) &&
                        spread_aliases(definition) == bit(definition.key_join.root);
  for (const int alias : bits(aliases)) {
    const Table& table = definition.table_of(alias);
    if (has_citus && !table.is_in_citus)
      refuse(psprintf("a join of Citus's tables with others (\"%s\")", name_of(table.relation)),
             "Make that one a reference table.");
    if (!table.is_sharded() && !looks_up)
      refuse(psprintf("a join whose rows could span shards (\"%s\" is not sharded)",
                      name_of(table.relation)),
             "Only a query with one sharded table may have others, and must look each of those up "
             "by a unique key.");
  }
  check_joins(definition);
}

}  // namespace rsjoin
