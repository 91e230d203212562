// Finds the columns whose values a statement could add up, and groups them into the sources of
// rsjoin_outliers.h.
#include "pg/definition/derive.h"
#include "pg/format/number.h"

namespace rsjoin {

int Definition::source_of(int alias) const {
  const uint32 root = key_join.route != nullptr ? bit(key_join.root) : 0;
  return bit(alias) == root ? alias : *bits(table_of(alias).aliases & ~root);
}

int Definition::summable_number(const Var* var) const {
  const SummableColumns& source = summable[source_of(var->varno - 1)];
  const int column = field_of(var) - first_field(var->varno - 1) - 1;
  const int* found = std::find(source.columns, source.columns + source.count, column);
  Assert(found != source.columns + source.count);
  return source.first + static_cast<int>(found - source.columns);
}

void find_summable_columns(Definition& definition) {
  std::array<Bitmapset*, RS_MAX_BASERELS> found{};
  for (const Var* var : each<Var*>(pull_var_clause(as_node(definition.outputs), 0))) {
    if (!is_number_type(getBaseType(var->vartype))) continue;
    const int alias = var->varno - 1;
    Bitmapset*& columns = found[definition.source_of(alias)];
    columns = bms_add_member(columns, definition.field_of(var) - definition.first_field(alias) - 1);
  }
  for (int alias = 0; alias < definition.alias_count; alias++) {
    const int count = bms_num_members(found[alias]);
    SummableColumns& source = definition.summable[alias] = {definition.summable_count, 0,
                                                            make<int>(count), make<Oid>(count)};
    for (int column = -1; (column = bms_next_member(found[alias], column)) >= 0; source.count++) {
      source.columns[source.count] = column;
      source.types[source.count] = getBaseType(definition.table_of(alias).columns[column].type);
    }
    definition.summable_count += count;
    definition.summable_sources |= count != 0 ? bit(alias) : 0;
  }
}

void Definition::measure(int source, const void* row, double* values) const {
  const SummableColumns& wanted = summable[source];
  const Table& table = table_of(source);
  const char* in = static_cast<const char*>(row) + null_bytes(table);
  for (int column = 0, next = 0; next < wanted.count; column++) {
    const rs_value value = value_from(table, row, column, in);
    in += value.size;
    if (wanted.columns[next] != column) continue;
    values[next] = value.data != nullptr
                       ? double_of(decode_value(table.columns[column], value), wanted.types[next])
                       : 0;
    next++;
  }
}

}  // namespace rsjoin
