// Sorts a flattened query's conditions into keys, filters and the predicate.
#include "pg/capture/row_format.h"
#include "pg/definition/derive.h"

extern "C" {
#include "access/hash.h"
#include "access/sysattr.h"
#include "access/transam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_amop.h"
#include "port/pg_bitutils.h"
#include "utils/catcache.h"
}

namespace rsjoin {
namespace {

// Equalities that hold just if two integers are equal.
constexpr std::array<Oid, 18> kExactEqualities = {
    F_INT2EQ,  F_INT4EQ,  F_INT8EQ,  F_INT24EQ,      F_INT42EQ,        F_INT28EQ,
    F_INT82EQ, F_INT48EQ, F_INT84EQ, F_DATE_EQ,      F_TIME_EQ,        F_OIDEQ,
    F_BOOLEQ,  F_CHAREQ,  F_ENUM_EQ, F_TIMESTAMP_EQ, F_TIMESTAMPTZ_EQ, F_PG_LSN_EQ};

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
        other->hash_function == key.hash_function && equal(other->expression, key.expression))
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

// Takes a condition as a join key if it is a hashable equality between two aliases.
bool add_equality(Definition& definition, Node* condition) {
  if (!is_opclause(condition) || list_length(castNode(OpExpr, condition)->args) != 2) return false;
  const OpExpr* equality = castNode(OpExpr, condition);
  const std::array<Node*, 2> sides = {get_leftop(equality), get_rightop(equality)};
  const Oid family = hash_family(equality->opno);
  std::array<RegProcedure, 2> hashes{};
  if (!is_single(aliases_in(sides[0])) || !is_single(aliases_in(sides[1])) || !OidIsValid(family) ||
      !op_strict(equality->opno) || !op_hashjoinable(equality->opno, exprType(sides[0])) ||
      !op_hashjoinable(equality->opno, exprType(sides[1])) ||
      !get_op_hash_functions(equality->opno, &hashes[0], &hashes[1]))
    return false;
  const bool exact =
      std::count(kExactEqualities.begin(), kExactEqualities.end(), get_opcode(equality->opno)) != 0;

  std::array<int, 2> aliases{};
  std::array<int, 2> keys{};
  for (int side = 0; side < 2; side++) {
    aliases[side] = pg_rightmost_one_pos32(aliases_in(sides[side]));
    Node* expression = sides[side];
    while (IsA(expression, RelabelType))
      expression = as_node(castNode(RelabelType, expression)->arg);
    keys[side] = add_key(definition.tables[definition.aliases[aliases[side]].table],
                         {over_first_alias(definition, expression), family, equality->inputcollid,
                          exact ? InvalidOid : hashes[side]});
    if (keys[side] < 0) return false;
    definition.runs_code |= !exact || !IsA(expression, Var);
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
  // With no join to keep small, a costly filter is better asked only about the rows that are
  // picked.
  if (across_tables || (definition.alias_count == 1 && is_costly(condition))) {
    definition.predicate = lappend(definition.predicate, condition);
  } else {
    Alias& alias = definition.aliases[aliases == 0 ? 0 : pg_rightmost_one_pos32(aliases)];
    alias.filter = lappend(alias.filter, over_first_alias(definition, condition));
  }
}

Bitmapset* columns_in(const Table& table, List* expressions) {
  Bitmapset* numbers = nullptr;
  any_node(as_node(expressions), [&](Node* node) {
    if (IsA(node, Var) && (table.aliases >> (castNode(Var, node)->varno - 1) & 1) != 0)
      numbers = bms_add_member(numbers, castNode(Var, node)->varattno);
    return false;
  });
  return numbers;
}

// A composite type can gain and lose attributes while tables hold its values.
void track_type(Definition& definition, Oid type) {
  track(definition, type);
  if (type < FirstNormalObjectId) return;
  check_stack_depth();
  type = getBaseType(type);
  for (const Oid inner :
       {get_element_type(type), get_range_subtype(type), get_multirange_range(type)})
    if (OidIsValid(inner)) track_type(definition, inner);
  const Oid relation = get_typ_typrelid(type);
  HeapTuple row = OidIsValid(relation) ? watch_relation(definition, relation) : nullptr;
  for (AttrNumber number = 1; row != nullptr && number <= form_of<FormData_pg_class>(row)->relnatts;
       number++)
    track_type(definition, get_atttype(relation, number));
}

void find_columns(Definition& definition, Table& table) {
  const Bitmapset* in_conditions = columns_in(table, definition.conditions);
  const Bitmapset* used = bms_union(in_conditions, columns_in(table, definition.outputs));
  table.columns = make<Column>(bms_num_members(used));
  for (int number = -1; (number = bms_next_member(used, number)) >= 0;) {
    Column& column = table.columns[table.column_count++];
    column.number = static_cast<AttrNumber>(number);
    get_atttypetypmodcoll(table.relation, column.number, &column.type, &column.type_modifier,
                          &column.collation);
    get_typlenbyval(column.type, &column.length, &column.by_value);
    column.packable = column.length == -1 && get_typstorage(column.type) != TYPSTORAGE_PLAIN;
    column.in_condition = bms_is_member(number, in_conditions);
    track(definition, number);
    track_type(definition, column.type);
  }
  table.row_size = fixed_row_size(table);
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
  int columns = 0;
  for (int i = 0; i < definition.table_count; i++) {
    find_columns(definition, definition.tables[i]);
    columns += definition.tables[i].column_count * pg_popcount32(definition.tables[i].aliases);
  }
  if (columns > PG_INT16_MAX)
    ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
            errmsg("a sample can use at most %d columns", PG_INT16_MAX));
}

}  // namespace rsjoin
