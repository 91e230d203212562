// Finds the columns that a flattened query uses, which is all that a writer copies.
#include "pg/definition/derive.h"

extern "C" {
#include "access/transam.h"
}

namespace rsjoin {
namespace {

Bitmapset* columns_in(const Table& table, List* expressions) {
  Bitmapset* numbers = nullptr;
  any_node(as_node(expressions), [&](Node* node) {
    if (IsA(node, Var) && castNode(Var, node)->varattno != kPresence &&
        (table.aliases >> (castNode(Var, node)->varno - 1) & 1) != 0)
      numbers = bms_add_member(numbers, castNode(Var, node)->varattno);
    return false;
  });
  return numbers;
}

// A composite type can gain and lose attributes while tables hold its values.
void track_type(Derivation& definition, Oid type) {
  definition.stamp.add(type);
  if (type < FirstNormalObjectId) return;
  check_stack_depth();
  type = getBaseType(type);
  for (const Oid inner :
       {get_element_type(type), get_range_subtype(type), get_multirange_range(type)})
    if (OidIsValid(inner)) track_type(definition, inner);
  const Oid relation = get_typ_typrelid(type);
  HeapTuple row = OidIsValid(relation) ? definition.look_up(relation) : nullptr;
  for (AttrNumber number = 1; row != nullptr && number <= form_of<FormData_pg_class>(row)->relnatts;
       number++)
    track_type(definition, get_atttype(relation, number));
}

void lay_out(Derivation& definition, Table& table) {
  const Bitmapset* in_conditions = columns_in(table, definition.conditions);
  const Bitmapset* used = bms_union(in_conditions, columns_in(table, definition.outputs));
  table.columns = make<UsedColumn>(bms_num_members(used));
  for (int number = -1; (number = bms_next_member(used, number)) >= 0;) {
    UsedColumn& column = table.columns[table.column_count++];
    column.number = static_cast<AttrNumber>(number);
    get_atttypetypmodcoll(table.relation, column.number, &column.type, &column.type_modifier,
                          &column.collation);
    get_typlenbyval(column.type, &column.length, &column.by_value);
    column.packable = column.length == -1 && get_typstorage(column.type) != TYPSTORAGE_PLAIN;
    column.in_condition = bms_is_member(number, in_conditions);
    definition.stamp.add(number);
    track_type(definition, column.type);
  }
  table.row_size = fixed_row_size(table);
}

}  // namespace

void find_columns(Derivation& definition) {
  for (int number = definition.alias_count; number-- > 0;) {
    const Alias& alias = definition.aliases[number];
    Table& table = definition.tables[alias.table];
    table.relation = alias.relation;
    table.with_children = alias.with_children;
    table.first_alias = number;
    table.aliases |= bit(number);
  }
  int columns = 0;
  for (int i = 0; i < definition.table_count; i++) {
    lay_out(definition, definition.tables[i]);
    columns +=
        (definition.tables[i].column_count + 1) * pg_popcount32(definition.tables[i].aliases);
  }
  if (columns > PG_INT16_MAX)
    ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
            errmsg("a sample can use at most %d columns", PG_INT16_MAX));
}

uint32 Definition::stored_presences() const {
  uint32 stored = 0;
  for (const int baserel : bits(output_baserels))
    if (baserels[baserel].side != 0) stored |= baserels[baserel].aliases;
  return stored;
}

int Definition::first_field(int alias) const {
  int field = 0;
  for (int before = 0; before < alias; before++) field += 1 + table_of(before).column_count;
  return field;
}

int Definition::field_of(const Var* var) const {
  const Table& table = table_of(var->varno - 1);
  int column = var->varattno == kPresence ? -1 : 0;
  while (column >= 0 && table.columns[column].number != var->varattno) column++;
  return first_field(var->varno - 1) + 1 + column;
}

}  // namespace rsjoin
