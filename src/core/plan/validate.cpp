#include "core/plan/validate.h"

#include <algorithm>
#include <map>
#include <set>

#include "core/base/heap.h"

namespace rsjoin {
namespace {

bool has_key(const rs_query& query, uint32_t alias, uint32_t key) {
  return alias < query.alias_count && key < query.tables[query.aliases[alias].table].key_count;
}

void validate_side(const rs_query& query, uint32_t number) {
  const auto count_aliases = [&](auto condition) {
    return std::count_if(query.aliases, query.aliases + query.alias_count, condition);
  };
  const rs_side& side = query.sides[number - 1];
  require(side.kind > RS_INNER && side.kind <= RS_DERIVED && side.anchor < query.alias_count);
  const rs_alias& anchor = query.aliases[side.anchor];
  require(anchor.side < number);
  require(count_aliases([&](const rs_alias& alias) { return alias.side == number; }) != 0);
  const auto ties = std::count_if(query.ties, query.ties + query.tie_count,
                                  [&](const rs_tie& tie) { return tie.side == number; });
  require(ties <= (side.kind == RS_DERIVED ? 0 : RS_MAX_KEYS));
  if (side.kind != RS_DERIVED) return;
  require(count_aliases([&](const rs_alias& alias) { return alias.table == anchor.table; }) == 1);
  require(std::none_of(query.sides, &side, [&](const rs_side& other) {
    return other.kind == RS_DERIVED && other.anchor == side.anchor;
  }));
}

}  // namespace

void validate(const rs_query& query) {
  require(query.alias_count >= 1 && query.alias_count <= RS_MAX_ALIASES);
  for (uint32_t i = 0; i < query.table_count; i++)
    require(query.tables[i].key_count <= RS_MAX_KEYS);
  for (uint32_t i = 0; i < query.alias_count; i++)
    require(query.aliases[i].table < query.table_count &&
            query.aliases[i].side <= query.side_count);
  for (uint32_t side = 1; side <= query.side_count; side++) validate_side(query, side);

  std::set<std::pair<uint32_t, uint32_t>> keys;
  std::map<uint32_t, uint32_t> sides;  // of each class
  for (const rs_term* term = query.terms; term != query.terms + query.term_count; term++) {
    require(has_key(query, term->alias, term->key) && keys.emplace(term->alias, term->key).second);
    const uint32_t side = query.aliases[term->alias].side;
    require(sides.emplace(term->key_class, side).first->second == side);
  }
  for (const rs_tie* tie = query.ties; tie != query.ties + query.tie_count; tie++) {
    const auto found = sides.find(tie->key_class);
    require(found != sides.end() && found->second == tie->side && tie->side != 0);
    require(has_key(query, query.sides[tie->side - 1].anchor, tie->key));
  }
}

}  // namespace rsjoin
