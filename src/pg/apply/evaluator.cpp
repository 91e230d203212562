#include "pg/apply/evaluator.h"

namespace rsjoin {

JoinRow::JoinRow(const Definition& definition)
    : definition_(definition), starts_(), context_(CreateStandaloneExprContext()) {
  int count = 0;
  for (int alias = 0; alias < definition.alias_count; alias++) {
    starts_[alias] = count;
    count += definition.table_of(alias).column_count;
  }
  TupleDesc columns = CreateTemplateTupleDesc(count);
  for (int alias = 0; alias < definition.alias_count; alias++) {
    const Table& table = definition.table_of(alias);
    for (int i = 0; i < table.column_count; i++)
      TupleDescInitEntry(columns, static_cast<AttrNumber>(starts_[alias] + i + 1), nullptr,
                         table.columns[i].type, table.columns[i].type_modifier, 0);
  }
  slot_ = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
  context_->ecxt_scantuple = ExecStoreAllNullTuple(slot_);
}

Node* JoinRow::plan(Node* expression) const {
  Node* placed = replace_vars(expression, [&](const Var* var) {
    const Table& table = definition_.table_of(var->varno - 1);
    int column = 0;
    while (table.columns[column].number != var->varattno) column++;
    return as_node(makeVar(1, static_cast<AttrNumber>(starts_[var->varno - 1] + column + 1),
                           var->vartype, var->vartypmod, var->varcollid, 0));
  });
  return IsA(placed, Var) ? placed : planned(placed);
}

JoinRow::Value JoinRow::prepare(Node* expression) const {
  Node* node = plan(expression);
  if (IsA(node, Var)) return {nullptr, castNode(Var, node)->varattno - 1};
  return {ExecInitExpr(reinterpret_cast<Expr*>(node), nullptr), 0};
}

ExprState* JoinRow::prepare_all(List* conditions) const {
  return conditions == NIL ? nullptr
                           : ExecInitQual(castNode(List, plan(as_node(conditions))), nullptr);
}

Evaluator::Evaluator(const Definition& definition) : definition_(definition), row_(definition) {
  for (int alias = 0; alias < definition.alias_count; alias++) {
    filters_[alias] = row_.prepare_all(definition.aliases[alias].filter);
    if (filters_[alias] != nullptr)
      tables_[definition.aliases[alias].table].filtered |= 1U << alias;
  }
  for (int table = 0; table < definition.table_count; table++) prepare_keys(table);
  // The rechecks go first, so that the user's conditions see only rows that really join.
  List* predicate = list_concat_copy(definition.rechecks, definition.predicate);
  predicate_ = row_.prepare_all(predicate);
  predicate_aliases_ = aliases_in(as_node(predicate));
}

void Evaluator::prepare_keys(int table) {
  TablePlan& plan = tables_[table];
  plan.keys = make<KeyPlan>(list_length(definition_.tables[table].keys));
  for (const Key* key : each<Key*>(definition_.tables[table].keys)) {
    KeyPlan& prepared = plan.keys[plan.key_count++];
    prepared = {row_.prepare(key->expression), 0, get_typlen(exprType(key->expression)),
                key->collation, nullptr};
    if (OidIsValid(key->hash_function))
      fmgr_info(key->hash_function, prepared.hash = make<FmgrInfo>());
  }
  for (int i = 0; i < definition_.term_count; i++) {
    const rs_term& term = definition_.terms[i];
    if (definition_.aliases[term.alias].table == table)
      plan.keys[term.key].aliases |= 1U << term.alias;
  }
}

uint32 Evaluator::admit(int table, const void* row, uint64* keys) {
  const TablePlan& plan = tables_[table];
  uint32 aliases = definition_.tables[table].aliases;
  row_.reset();
  row_.load(definition_.tables[table].first_alias, row);
  for (uint32 rest = plan.filtered; rest != 0; rest &= rest - 1)
    if (!row_.holds(filters_[__builtin_ctz(rest)])) aliases &= ~(1U << __builtin_ctz(rest));

  // A key is evaluated only behind a filter that let the row pass, which may be guarding it.
  for (int i = 0; i < plan.key_count; i++) {
    const KeyPlan& key = plan.keys[i];
    bool is_null = true;
    const Datum value = (aliases & key.aliases) != 0 ? row_.get(key.value, &is_null) : 0;
    keys[i] = 0;
    if (is_null)
      aliases &= ~key.aliases;
    else if (key.hash != nullptr)
      in_context(row_.memory(), [&] {
        keys[i] = DatumGetUInt32(FunctionCall1Coll(key.hash, key.collation, value));
      });
    else
      keys[i] = key.length == 8   ? DatumGetInt64(value)
                : key.length == 4 ? DatumGetInt32(value)
                : key.length == 2 ? DatumGetInt16(value)
                                  : DatumGetUInt8(value);
  }
  return aliases;
}

bool Evaluator::accepts(const rs_value* row) {
  row_.reset();
  for (uint32 rest = predicate_aliases_; rest != 0; rest &= rest - 1)
    row_.load(__builtin_ctz(rest), row[__builtin_ctz(rest)].data);
  return row_.holds(predicate_);
}

}  // namespace rsjoin
