// Sorts a flattened query's conditions into keys, filters and the predicate.
#include "pg/definition/derive.h"

extern "C" {
#include "access/hash.h"
#include "access/transam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_amop.h"
#include "optimizer/clauses.h"
#include "port/pg_bitutils.h"
#include "utils/catcache.h"
}

namespace rsjoin {
namespace {

// Equalities that hold just if two integers are equal.
constexpr std::array<Oid, 19> kExactEqualities = {
    F_INT2EQ,  F_INT4EQ,       F_INT8EQ,         F_INT24EQ,   F_INT42EQ, F_INT28EQ, F_INT82EQ,
    F_INT48EQ, F_INT84EQ,      F_DATE_EQ,        F_TIME_EQ,   F_OIDEQ,   F_BOOLEQ,  F_CHAREQ,
    F_ENUM_EQ, F_TIMESTAMP_EQ, F_TIMESTAMPTZ_EQ, F_PG_LSN_EQ, F_CASH_EQ};

// Equalities across the types of time have no hash function. They hold just if the values are equal
// as the finer of the two types, which this returns; for any other, an invalid OID.
Oid finer_type(Oid equality) {
  switch (equality) {
    case F_DATE_EQ_TIMESTAMP:
    case F_TIMESTAMP_EQ_DATE: return TIMESTAMPOID;
    case F_DATE_EQ_TIMESTAMPTZ:
    case F_TIMESTAMPTZ_EQ_DATE:
    case F_TIMESTAMP_EQ_TIMESTAMPTZ:
    case F_TIMESTAMPTZ_EQ_TIMESTAMP: return TIMESTAMPTZOID;
    default: return InvalidOid;
  }
}

bool is_single(uint32 aliases) { return pg_popcount32(aliases) == 1; }

Node* over_first_alias(const Definition& definition, Node* expression) {
  return replace_vars(expression, [&](const Var* var) {
    return as_node(makeVar(definition.table_of(var->varno - 1).first_alias + 1, var->varattno,
                           var->vartype, var->vartypmod, var->varcollid, 0));
  });
}

Oid hash_family(Oid equality) {
  Oid family = InvalidOid;
  CatCList* members = SearchSysCacheList1(AMOPOPID, ObjectIdGetDatum(equality));
  for (int i = members->n_members; i-- > 0;) {
    const auto* member = form_of<FormData_pg_amop>(&members->members[i]->tuple);
    if (member->amopmethod == HASH_AM_OID) family = member->amopfamily;
  }
  ReleaseSysCacheList(members);
  return family;
}

// Returns the key's number, or -1 if the table has too many.
int add_key(Table& table, const Key& key) {
  int number = 0;
  for (const Key* other : each<Key*>(table.keys)) {
    if (other->family == key.family && other->collation == key.collation &&
        other->hash_function == key.hash_function && other->widened_to == key.widened_to &&
        equal(other->expression, key.expression))
      return number;
    number++;
  }
  if (number == RS_MAX_KEYS) return -1;
  table.keys = lappend(table.keys, &(*make<Key>() = key));
  return number;
}

// Returns the term's class. Keys differ by operator family and collation, and so do classes: across
// those, equality is not transitive.
uint32 add_term(Definition& definition, uint32 alias, uint32 key) {
  for (int i = 0; i < definition.term_count; i++)
    if (definition.terms[i].alias == alias && definition.terms[i].key == key)
      return definition.terms[i].key_class;
  const auto fresh = static_cast<uint32>(definition.term_count++);
  definition.terms[fresh] = {alias, key, fresh};
  return fresh;
}

// Describes the two sides of an equality as keys. False if it cannot be one.
bool as_keys(const OpExpr* equality, std::array<Key, 2>& keys) {
  const Oid function = get_opcode(equality->opno);
  const Oid finer = finer_type(function);
  const bool is_exact = OidIsValid(finer) ||
                        std::count(kExactEqualities.begin(), kExactEqualities.end(), function) != 0;
  const Oid family = is_exact ? InvalidOid : hash_family(equality->opno);
  std::array<RegProcedure, 2> hashes{};
  if (!is_exact && (!OidIsValid(family) || !op_strict(equality->opno) ||
                    !get_op_hash_functions(equality->opno, &hashes[0], &hashes[1])))
    return false;
  for (int side = 0; side < 2; side++) {
    Node* expression = static_cast<Node*>(list_nth(equality->args, side));
    const Oid type = exprType(expression);
    if (!is_exact && !op_hashjoinable(equality->opno, type)) return false;
    while (IsA(expression, RelabelType))
      expression = as_node(castNode(RelabelType, expression)->arg);
    keys[side] = {expression, family, equality->inputcollid, hashes[side],
                  type == finer ? InvalidOid : finer};
  }
  return true;
}

// Takes a condition as a join key if it is a hashable equality between two aliases.
bool add_equality(Definition& definition, Node* condition) {
  std::array<Key, 2> sides{};
  if (!is_opclause(condition) || list_length(castNode(OpExpr, condition)->args) != 2 ||
      !is_single(aliases_in(get_leftop(condition))) ||
      !is_single(aliases_in(get_rightop(condition))) ||
      !as_keys(castNode(OpExpr, condition), sides))
    return false;
  const bool exact = !OidIsValid(sides[0].hash_function);

  std::array<int, 2> aliases{};
  std::array<int, 2> keys{};
  for (int side = 0; side < 2; side++) {
    Key& key = sides[side];
    aliases[side] = pg_rightmost_one_pos32(aliases_in(key.expression));
    key.expression = over_first_alias(definition, key.expression);
    keys[side] = add_key(definition.tables[definition.aliases[aliases[side]].table], key);
    if (keys[side] < 0) return false;
    definition.runs_code |= !exact || !IsA(key.expression, Var) || OidIsValid(key.widened_to);
  }
  const uint32 kept = add_term(definition, aliases[0], keys[0]);
  const uint32 merged = add_term(definition, aliases[1], keys[1]);
  for (int i = 0; i < definition.term_count; i++)
    if (definition.terms[i].key_class == merged) definition.terms[i].key_class = kept;
  if (!exact) definition.rechecks = lappend(definition.rechecks, condition);
  return true;
}

bool is_costly(Node* condition) {
  return any_function(condition, [](Oid function) {
    if (function >= FirstGenbkiObjectId) return true;
    return form_of<FormData_pg_proc>(SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function)))
               ->procost > 1;
  });
}

void add_condition(Definition& definition, Node* condition) {
  const uint32 aliases = aliases_in(condition);
  const bool across_tables = pg_popcount32(aliases) > 1;
  if (across_tables && add_equality(definition, condition)) return;
  definition.runs_code = true;
  // With no join to keep small, a costly condition is better asked only about the rows that are
  // picked. It may be what keeps another from raising an error, so all that can raise one wait too.
  if (across_tables || (definition.alias_count == 1 && is_costly(as_node(definition.conditions)) &&
                        (is_costly(condition) || contain_leaked_vars(condition)))) {
    definition.predicate = lappend(definition.predicate, condition);
  } else {
    Alias& alias = definition.aliases[aliases == 0 ? 0 : pg_rightmost_one_pos32(aliases)];
    alias.filter = lappend(alias.filter, over_first_alias(definition, condition));
  }
}

}  // namespace

uint32 aliases_in(Node* expression) {
  uint32 aliases = 0;
  any_node(expression, [&](Node* node) {
    if (IsA(node, Var)) aliases |= 1U << (castNode(Var, node)->varno - 1);
    return false;
  });
  return aliases;
}

void classify(Definition& definition) {
  definition.terms = make<rs_term>(size_t{2} * list_length(definition.conditions));
  for (Node* condition : each<Node*>(definition.conditions)) add_condition(definition, condition);
  definition.output_aliases = aliases_in(as_node(definition.outputs));
}

}  // namespace rsjoin
