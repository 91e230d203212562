// Checks the columns by which whole entities are to be sampled, and hashes their values.
#include "core/base/hash.h"
#include "pg/definition/derive.h"
#include "pg/format/number.h"

namespace rsjoin {
namespace {

// Returns what stands in the way, or null.
const char* describe_entity(const Definition& definition, int number, EntityColumn& entity) {
  if (definition.is_sharded()) return "the tables are sharded";
  if (definition.key_join.route == nullptr)
    return psprintf("the query is no key join: %s", definition.key_join.obstacle);
  Node* output = static_cast<Node*>(list_nth(definition.outputs, number - 1));
  const int root = definition.key_join.root;
  if (!IsA(output, Var) || castNode(Var, output)->varno != root + 1)
    return psprintf("it is no plain column of the root table, \"%s\"",
                    name_of(definition.aliases[root].relation));
  const TypeCacheEntry* type =
      lookup_type_cache(exprType(output), TYPECACHE_EQ_OPR | TYPECACHE_HASH_EXTENDED_PROC_FINFO);
  if (!OidIsValid(type->eq_opr) || !OidIsValid(type->hash_extended_proc))
    return psprintf("its type %s has no hashable equality", format_type_be(exprType(output)));
  entity = {castNode(Var, output), static_cast<AttrNumber>(number),
            definition.field_of(castNode(Var, output)) - definition.first_field(root) - 1, type};
  return nullptr;
}

// Returns why this column cannot be the next entity, or null.
const char* add_entity(Definition& definition, int number) {
  if (number < 1 || number > list_length(definition.outputs))
    return psprintf("the view has no column %d to be an entity", number);
  const char* obstacle =
      describe_entity(definition, number, definition.entities[definition.entity_count++]);
  if (obstacle == nullptr) return nullptr;
  return psprintf("column \"%s\" cannot be an entity, because %s",
                  NameStr(TupleDescAttr(definition.columns, number - 1)->attname), obstacle);
}

}  // namespace

void find_entities(Definition& definition, const List* columns) {
  Assert(list_length(columns) <= kMaxEntities);
  for (const int number : each<int>(columns))
    if (definition.entity_obstacle == nullptr)
      definition.entity_obstacle = add_entity(definition, number);
  if (definition.entity_obstacle != nullptr) definition.entity_count = 0;
  if (definition.entity_count == 0) return;
  // A type can lose its hash function, or get another, while the query stays as it is.
  for (int i = 0; i < definition.entity_count; i++)
    definition.key_join.fingerprint =
        mix(definition.key_join.fingerprint + definition.entities[i].type->hash_extended_proc) | 1;
  definition.runs_code = true;
  definition.summable_sources |= bit(definition.key_join.root);
}

// PostgreSQL folds the halves of a 64-bit integer before it hashes them. Under that hash, keys made
// of a tenant and a serial number would be sampled in large bunches, so such values are mixed as
// they are. Its hash of a numeric ignores the sign, so a negative one gets another salt.
uint64 EntityColumn::hash(Datum value, uint64 salt) const {
  const Oid function = type->hash_extended_proc;
  if (function == F_HASH_NUMERIC_EXTENDED && double_of(value, NUMERICOID) < 0) salt = mix(salt);
  if (function != F_HASHINT8EXTENDED && function != F_TIMESTAMP_HASH_EXTENDED &&
      function != F_TIME_HASH_EXTENDED)
    value = FunctionCall2Coll(const_cast<FmgrInfo*>(&type->hash_extended_proc_finfo),
                              var->varcollid, value, UInt64GetDatum(0));
  return mix(mix(DatumGetUInt64(value)) + salt);
}

}  // namespace rsjoin
