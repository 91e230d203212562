#include "pg/apply/evaluator.h"

#include <new>

namespace rsjoin {

Evaluator::Evaluator(const Definition& definition, Core& core)
    : definition_(definition), core_(core), row_(definition) {
  for (int unit = 0; unit < definition.unit_count; unit++) {
    filters_[unit] = row_.prepare_all(definition.units[unit].filter);
    if (filters_[unit] != nullptr) inputs_[definition.units[unit].input].filtered |= bit(unit);
  }
  for (int number = 0; number < definition.side_count; number++) {
    const Side& side = definition.sides[number];
    // The rechecks go first, so that the user's conditions see only rows that really join.
    sides_[number] = {
        row_.prepare_all(side.anchor_filter), row_.prepare_all(side.predicate, side.rechecks),
        number != 0
            ? definition.units_under(number)
            : definition.units_in(as_node(list_concat_copy(side.rechecks, side.predicate)))};
    if (number != 0 && side.kind != RS_DERIVED)
      inputs_[definition.units[side.anchor].input].sides |= bit(number);
  }
  for (int input = 0; input < definition.input_count; input++) prepare_keys(input);
}

void Evaluator::prepare_keys(int input) {
  InputPlan& plan = inputs_[input];
  const List* keys = definition_.inputs[input].keys;
  plan.keys = make<KeyPlan>(list_length(keys));
  for (const Key* key : each<Key*>(keys))
    new (&plan.keys[plan.key_count++]) KeyPlan{{*key, row_}, 0, 0};
  for (const rs_term* term = definition_.terms; term != definition_.terms + definition_.term_count;
       term++)
    if (definition_.units[term->alias].input == input)
      plan.keys[term->key].units |= 1U << term->alias;
  for (const rs_tie* tie = definition_.ties; tie != definition_.ties + definition_.tie_count; tie++)
    if ((plan.sides >> tie->side & 1) != 0) plan.keys[tie->key].sides |= 1U << tie->side;
}

void Evaluator::admit(const void* stored, rs_change& change, uint64* keys) {
  const Input& input = definition_.inputs[change.table];
  row_.reset();
  if (input.kind == Input::kTable)
    row_.load(*bits(input.aliases), stored);
  else
    row_.load_unit(*bits(input.units), stored);
  judge(change, keys, change.added.data != nullptr);
}

// A key is evaluated only behind the filters that let the row pass, since they may be guarding it.
void Evaluator::judge(rs_change& change, uint64* keys, bool needs_keys) {
  const InputPlan& plan = inputs_[change.table];
  uint32 units = definition_.inputs[change.table].units;
  for (const int unit : bits(plan.filtered))
    if (!row_.holds(filters_[unit])) units &= ~bit(unit);
  uint32 matching = 0;  // the sides in which the row may have partners
  for (const int side : bits(needs_keys ? plan.sides : 0))
    if ((units & bit(definition_.sides[side].anchor)) != 0 &&
        row_.holds(sides_[side].anchor_filter))
      matching |= bit(side);
  for (int i = 0; i < plan.key_count; i++) {
    KeyPlan& key = plan.keys[i];
    keys[i] = 0;
    if (((units & key.units) != 0 || (matching & key.sides) != 0) &&
        key.maker.make(row_, needs_keys ? &core_ : nullptr, &keys[i]))
      continue;
    units &= ~key.units;
    matching &= ~key.sides;
  }
  change.aliases = units;
  change.keys = keys;
  change.unmatched = plan.sides & ~matching;
}

bool Evaluator::passes(int side, const rs_value* row) {
  row_.reset();
  for (const int unit : bits(sides_[side].units)) row_.load_unit(unit, row[unit].data);
  return row_.holds(sides_[side].predicate);
}

void Evaluator::answer() {
  std::array<rs_value, RS_MAX_ALIASES> row;
  uint32 side = 0;
  core_.run([&] { return rs_proposal(core_.sampler, row.data()); });
  if (definition_.side_count > 1) core_.run([&] { return rs_proposal_side(core_.sampler, &side); });
  const bool is_accepted = passes(static_cast<int>(side), row.data());
  // A row of a derived side is a row of its anchor's input, and has that one's filter and keys.
  rs_change change{};
  std::array<uint64, RS_MAX_KEYS> keys;
  if (is_accepted && side != 0) {
    change.table = definition_.units[definition_.sides[side].anchor].input;
    judge(change, keys.data(), true);
  }
  core_.run([&] {
    return change.aliases != 0 ? rs_admit(core_.sampler, keys.data(), change.unmatched)
                               : rs_answer(core_.sampler, is_accepted && side == 0);
  });
}

}  // namespace rsjoin
