#include "pg/apply/evaluator.h"

extern "C" {
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "utils/date.h"
}

namespace rsjoin {
namespace {

// PostgreSQL tests the cheapest condition first, and among equals the equalities last. Users rely
// on that to guard a cast or a division. A leakproof condition raises no error, so it can go before
// all.
List* in_order(List* conditions) {
  struct Ranked {
    double rank;
    int position;
    Node* condition;
  };
  auto* ranked = make<Ranked>(list_length(conditions));
  int count = 0;
  for (Node* condition : each<Node*>(conditions)) {
    QualCost cost;
    cost_qual_eval_node(&cost, condition, nullptr);
    const bool is_equality = is_opclause(condition) &&
                             get_mergejoin_opfamilies(castNode(OpExpr, condition)->opno) != NIL;
    ranked[count] = {
        contain_leaked_vars(condition) ? cost.per_tuple + (is_equality ? 1e-6 : 0) : -1, count,
        condition};
    count++;
  }
  std::sort(ranked, ranked + count, [](const Ranked& one, const Ranked& other) {
    return std::pair(one.rank, one.position) < std::pair(other.rank, other.position);
  });
  List* ordered = NIL;
  for (int i = 0; i < count; i++) ordered = lappend(ordered, ranked[i].condition);
  return ordered;
}

// A value that the finer type cannot hold equals none of its values, so it counts as a NULL.
Datum widen_time(Datum value, int16 length, Oid type, bool* is_null) {
  int overflow = 0;
  const Timestamp widened =
      length == sizeof(Timestamp)
          ? timestamp2timestamptz_opt_overflow(DatumGetTimestamp(value), &overflow)
      : type == TIMESTAMPOID ? date2timestamp_opt_overflow(DatumGetDateADT(value), &overflow)
                             : date2timestamptz_opt_overflow(DatumGetDateADT(value), &overflow);
  *is_null = overflow != 0;
  return TimestampGetDatum(widened);
}

}  // namespace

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
  const int16 length = get_typlen(exprType(node));
  if (IsA(node, Var)) return {nullptr, castNode(Var, node)->varattno - 1, length};
  return {ExecInitExpr(reinterpret_cast<Expr*>(node), nullptr), 0, length};
}

// Planning may turn one condition into several, by inlining a function.
ExprState* JoinRow::prepare_all(List* conditions, List* first) const {
  const auto plan_all = [&](List* list) {
    return list == NIL ? NIL
                       : make_ands_implicit(
                             reinterpret_cast<Expr*>(plan(as_node(make_ands_explicit(list)))));
  };
  return ExecInitQual(list_concat(plan_all(first), in_order(plan_all(conditions))), nullptr);
}

Evaluator::Evaluator(const Definition& definition) : definition_(definition), row_(definition) {
  for (int alias = 0; alias < definition.alias_count; alias++) {
    filters_[alias] = row_.prepare_all(definition.aliases[alias].filter);
    if (filters_[alias] != nullptr)
      tables_[definition.aliases[alias].table].filtered |= 1U << alias;
  }
  for (int table = 0; table < definition.table_count; table++) prepare_keys(table);
  // The rechecks go first, so that the user's conditions see only rows that really join.
  predicate_ = row_.prepare_all(definition.predicate, definition.rechecks);
  predicate_aliases_ =
      aliases_in(as_node(list_concat_copy(definition.rechecks, definition.predicate)));
}

void Evaluator::prepare_keys(int table) {
  TablePlan& plan = tables_[table];
  plan.keys = make<KeyPlan>(list_length(definition_.tables[table].keys));
  for (const Key* key : each<Key*>(definition_.tables[table].keys)) {
    KeyPlan& prepared = plan.keys[plan.key_count++];
    prepared = {row_.prepare(key->expression), 0, key->collation, key->widened_to, nullptr};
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
    Datum value = (aliases & key.aliases) != 0 ? row_.get(key.value, &is_null) : 0;
    int16 length = key.value.length;
    if (!is_null && OidIsValid(key.widened_to))
      value = widen_time(value, std::exchange(length, sizeof(Timestamp)), key.widened_to, &is_null);
    keys[i] = 0;
    if (is_null)
      aliases &= ~key.aliases;
    else if (key.hash != nullptr)
      in_context(row_.memory(), [&] {
        keys[i] = DatumGetUInt32(FunctionCall1Coll(key.hash, key.collation, value));
      });
    else
      keys[i] = length == 8   ? DatumGetInt64(value)
                : length == 4 ? DatumGetInt32(value)
                : length == 2 ? DatumGetInt16(value)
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
