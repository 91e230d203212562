#include "pg/engine/qual_evaluator.h"

#include <new>

namespace rsjoin {

QualEvaluator::QualEvaluator(const Definition& definition, SamplerHandle& core)
    : definition_(definition), core_(core), row_(definition) {
  for (int baserel = 0; baserel < definition.baserel_count; baserel++) {
    filters_[baserel] = row_.prepare_all(definition.filters[baserel]);
    if (filters_[baserel] != nullptr)
      inputs_[definition.input_of[baserel]].filtered |= bit(baserel);
  }
  for (int number = 0; number < definition.side_count; number++) {
    const Side& side = definition.sides[number];
    const SideQuals& quals = definition.quals[number];
    // The rechecks go first, so that the user's conditions see only rows that really join.
    sides_[number] = {
        row_.prepare_all(quals.anchor_filter), row_.prepare_all(quals.predicate, quals.rechecks),
        number != 0
            ? definition.baserels_under(number)
            : definition.baserels_in(as_node(list_concat_copy(quals.rechecks, quals.predicate)))};
    if (number != 0 && side.kind != RS_DERIVED)
      inputs_[definition.input_of[side.anchor]].sides |= bit(number);
  }
  for (int input = 0; input < definition.input_count; input++) prepare_keys(input);
}

void QualEvaluator::prepare_keys(int input) {
  InputPlan& plan = inputs_[input];
  const List* keys = definition_.inputs[input].keys;
  plan.keys = make<KeyPlan>(list_length(keys));
  for (const JoinKey* key : each<JoinKey*>(keys))
    new (&plan.keys[plan.key_count++]) KeyPlan{{*key, row_}, 0, 0};
  for (const rs_term* term = definition_.terms; term != definition_.terms + definition_.term_count;
       term++)
    if (definition_.input_of[term->baserel] == input)
      plan.keys[term->key].baserels |= 1U << term->baserel;
  for (const rs_tie* tie = definition_.ties; tie != definition_.ties + definition_.tie_count; tie++)
    if ((plan.sides >> tie->side & 1) != 0) plan.keys[tie->key].sides |= 1U << tie->side;
}

void QualEvaluator::admit(const void* stored, rs_change& change, uint64* keys) {
  const SamplerTable& input = definition_.inputs[change.table];
  row_.reset();
  if (input.kind == Baserel::kTable)
    row_.load(*bits(input.aliases), stored);
  else
    row_.load_baserel(*bits(input.baserels), stored);
  judge(change, keys, change.added.data != nullptr);
}

// A key is evaluated only behind the filters that let the row pass, since they may be guarding it.
void QualEvaluator::judge(rs_change& change, uint64* keys, bool needs_keys) {
  const InputPlan& plan = inputs_[change.table];
  uint32 baserels = definition_.inputs[change.table].baserels;
  for (const int baserel : bits(plan.filtered))
    if (!row_.holds(filters_[baserel])) baserels &= ~bit(baserel);
  uint32 matching = 0;  // the sides in which the row may have partners
  for (const int side : bits(needs_keys ? plan.sides : 0))
    if ((baserels & bit(definition_.sides[side].anchor)) != 0 &&
        row_.holds(sides_[side].anchor_filter))
      matching |= bit(side);
  for (int i = 0; i < plan.key_count; i++) {
    KeyPlan& key = plan.keys[i];
    keys[i] = 0;
    if (((baserels & key.baserels) != 0 || (matching & key.sides) != 0) &&
        key.encoder.make(row_, needs_keys ? &core_ : nullptr, &keys[i]))
      continue;
    baserels &= ~key.baserels;
    matching &= ~key.sides;
  }
  change.baserels = baserels;
  change.keys = keys;
  change.unmatched = plan.sides & ~matching;
}

bool QualEvaluator::passes(int side, const rs_value* row) {
  row_.reset();
  for (const int baserel : bits(sides_[side].baserels))
    row_.load_baserel(baserel, row[baserel].data);
  return row_.holds(sides_[side].predicate);
}

void QualEvaluator::answer() {
  std::array<rs_value, RS_MAX_BASERELS> row;
  uint32 side = 0;
  core_.run([&] { return rs_proposal(core_.sampler, row.data()); });
  if (definition_.side_count > 1) core_.run([&] { return rs_proposal_side(core_.sampler, &side); });
  const bool is_accepted = passes(static_cast<int>(side), row.data());
  // A row of a derived side is a row of its anchor's input, and has that one's filter and keys.
  rs_change change{};
  std::array<uint64, RS_MAX_KEYS> keys;
  if (is_accepted && side != 0) {
    change.table = definition_.input_of[definition_.sides[side].anchor];
    judge(change, keys.data(), true);
  }
  core_.run([&] {
    return change.baserels != 0 ? rs_admit(core_.sampler, keys.data(), change.unmatched)
                                : rs_answer(core_.sampler, is_accepted && side == 0);
  });
}

}  // namespace rsjoin
