#include "pg/thin/row_joiner.h"

#include <new>

#include "pg/query/join_keys.h"

namespace rsjoin {

RowJoiner::RowJoiner(const Definition& definition, SamplerHandle& core, OpenRelations& tables)
    : definition_(definition),
      core_(core),
      row_(definition),
      filter_(row_.prepare_all(definition.key_join.filter)),
      ahead_(definition.table_of(definition.key_join.root)) {
  for (int baserel = 0; baserel < definition.baserel_count; baserel++)
    for (const int alias : bits(definition.baserels[baserel].aliases)) baserels_[alias] = baserel;
  steps_ = prepare(*definition.key_join.route, tables);
}

List* RowJoiner::prepare(const Route& route, OpenRelations& tables) {
  List* steps = NIL;
  for (const RouteStep* step : each<RouteStep*>(route.steps)) {
    // The index scan tests the equalities of the lookup itself.
    List* conditions = list_difference(step->conditions, step->lookup.originals);
    steps = lappend(
        steps, &(*make<Step>() = {step, row_.prepare_all(conditions),
                                  step->side != nullptr ? prepare(*step->side, tables) : NIL}));
    if (step->alias < 0) continue;
    const int width = list_length(step->lookup.equalities);
    auto* partner = by_alias_[step->alias] =
        new (make<Partner>()) Partner{{definition_, *step, tables},
                                      width,
                                      make<KeyEncoder>(width),
                                      make<KeyEncoder>(width),
                                      make<Datum>(width)};
    partners_ |= bit(step->alias);
    for (int i = 0; i < width; i++) {
      auto& ends = *make<std::array<JoinKey, 2>>();
      as_keys(static_cast<Node*>(list_nth(step->lookup.equalities, i)), ends);
      new (&partner->columns[i]) KeyEncoder(ends[0], row_);
      new (&partner->sought[i]) KeyEncoder(ends[1], row_);
      const Var* sought =
          IsA(ends[1].expression, Var) ? castNode(Var, ends[1].expression) : nullptr;
      const int root = definition_.key_join.root;
      if (width == 1 && sought != nullptr && static_cast<int>(sought->varno) == root + 1 &&
          sought->varattno != kPresence && get_typbyval(sought->vartype))
        partner->cache = ahead_.add(
            baserels_[step->alias],
            definition_.field_of(sought) - definition_.first_field(root) - 1, partner->lookup);
    }
  }
  return steps;
}

bool RowJoiner::passes_filter(const void* root) {
  if (filter_ == nullptr) return true;
  row_.reset();
  row_.load(definition_.key_join.root, root);
  return row_.holds(filter_);
}

bool RowJoiner::key_of(int alias, const void* row, uint64* key) {
  const Partner& partner = *by_alias_[alias];
  row_.reset();
  row_.load(alias, row);
  *key = 0;
  for (int i = 0; i < partner.width; i++) {
    uint64 part = 0;
    if (!partner.columns[i].make(row_, &core_, &part)) return false;
    *key = hash_combine64(*key, part);
  }
  return true;
}

bool RowJoiner::find_partner(int alias, Snapshot snapshot, Result& result) {
  Partner& partner = *by_alias_[alias];
  const int baserel = baserels_[alias];
  uint64& key = result.keys[baserel] = 0;
  for (int i = 0; i < partner.width; i++) {
    uint64 part = 0;
    if (!partner.sought[i].make(row_, &core_, &part, &partner.key[i])) return false;
    key = hash_combine64(key, part);
  }
  result.sought |= bit(baserel);
  rs_value found{};
  in_context(row_.memory(), [&] {
    found = partner.cache != nullptr ? partner.cache->find(*partner.key, snapshot)
                                     : partner.lookup.find(partner.key, snapshot);
  });
  row_.load(alias, found.data);
  if ((definition_.output_baserels & bit(baserel)) != 0) result.row[baserel] = found;
  return found.data != nullptr;
}

bool RowJoiner::follow(const List* steps, Snapshot snapshot, Result& result) {
  for (const Step* step : each<Step*>(steps)) {
    if (step->step->alias >= 0 && !find_partner(step->step->alias, snapshot, result)) return false;
    if (const Route* side = step->step->side) {
      const bool has_row = follow(step->side, snapshot, result);
      if (side->kind != RS_LEFT && has_row != (side->kind == RS_EXISTS)) return false;
      for (const int alias : bits(has_row && side->kind == RS_LEFT ? 0 : side->aliases)) {
        row_.load(alias, nullptr);
        result.row[baserels_[alias]] = {};
      }
    }
    if (!row_.holds(step->conditions)) return false;
  }
  return true;
}

bool RowJoiner::join(rs_value root, Snapshot snapshot, Result& result) {
  std::fill_n(result.row.begin(), definition_.baserel_count, rs_value{});
  result.sought = 0;
  result.row[baserels_[definition_.key_join.root]] = root;
  row_.reset();
  row_.load(definition_.key_join.root, root.data);
  return follow(steps_, snapshot, result);
}

}  // namespace rsjoin
