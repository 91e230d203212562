#include "pg/approx/normalize.h"

#include "pg/query/flatten.h"
#include "pg/query/simplify.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

void fold(FlatQuery& join, ParamListInfo parameters) {
  for (int side = 0; side < join.side_count; side++) {
    List*& conditions = join.sides[side].conditions;
    for (Node* condition : each<Node*>(std::exchange(conditions, NIL)))
      conditions = list_concat(conditions,
                               make_ands_implicit(canonicalize_qual(
                                   reinterpret_cast<Expr*>(folded(condition, parameters)), false)));
  }
  for (Node* output : each<Node*>(std::exchange(join.outputs, NIL)))
    join.outputs = lappend(join.outputs, folded(output, parameters));
}

Refusal check_table(const RangeTblEntry& table) {
  if (table.securityQuals != NIL)
    return {Refusal::kRowSecurity,
            psprintf("the row security of table \"%s\" applies to you", name_of(table.relid))};
  // A parent's unique indexes know nothing of its children's rows.
  if (table.inh && table.relkind != RELKIND_PARTITIONED_TABLE && has_subclass(table.relid))
    return {Refusal::kUnsupportedJoin,
            psprintf("table \"%s\" has inheritance children", name_of(table.relid))};
  return {};
}

// The tables that the sample reads under EXISTS or NOT EXISTS.
List* tested_tables(const FlatQuery& sample) {
  List* tables = NIL;
  for (const int side : bits(sample.optional_sides()))
    for (const int baserel :
         bits(sample.sides[side].kind != RS_LEFT ? sample.baserels_under(side) : 0))
      tables = lappend_oid(tables, sample.aliases[sample.alias_of(baserel)].relation);
  return tables;
}

}  // namespace

FlatQuery normal_form(const Definition& sample) {
  FlatQuery join = sample.simplified;
  fold(join, nullptr);
  chain_left_joins(join);
  return join;
}

Refusal normalize(FlatStatement& statement, Query* rows, const FlatQuery& sample,
                  ParamListInfo parameters) {
  statement.tested_tables = tested_tables(sample);
  if (const Unsupported unsupported = flatten(statement, rows))
    return {Refusal::kUnsupportedJoin,
            psprintf("the join under the aggregation uses %s", unsupported.construct)};
  for (int alias = 0; alias < statement.alias_count; alias++)
    if (const Refusal refusal = check_table(*statement.origins[alias].entry)) return refusal;
  fold(statement, parameters);
  chain_left_joins(statement);
  simplify(statement);
  return {};
}

}  // namespace rsjoin
