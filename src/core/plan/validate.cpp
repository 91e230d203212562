#include "core/plan/validate.h"

#include <algorithm>
#include <map>
#include <set>

#include "core/base/allocator.h"

namespace rsjoin {
namespace {

bool has_key(const rs_query& query, uint32_t baserel, uint32_t key) {
  return baserel < query.baserel_count &&
         key < query.tables[query.baserels[baserel].table].key_count;
}

void validate_side(const rs_query& query, uint32_t number) {
  const auto count_baserels = [&](auto condition) {
    return std::count_if(query.baserels, query.baserels + query.baserel_count, condition);
  };
  const rs_side& side = query.sides[number - 1];
  require(side.kind > RS_INNER && side.kind <= RS_DERIVED && side.anchor < query.baserel_count);
  const rs_baserel& anchor = query.baserels[side.anchor];
  require(anchor.side < number);
  require(count_baserels([&](const rs_baserel& baserel) { return baserel.side == number; }) != 0);
  const auto ties = std::count_if(query.ties, query.ties + query.tie_count,
                                  [&](const rs_tie& tie) { return tie.side == number; });
  require(ties <= (side.kind == RS_DERIVED ? 0 : RS_MAX_KEYS));
  if (side.kind != RS_DERIVED) return;
  require(count_baserels(
              [&](const rs_baserel& baserel) { return baserel.table == anchor.table; }) == 1);
  require(std::none_of(query.sides, &side, [&](const rs_side& other) {
    return other.kind == RS_DERIVED && other.anchor == side.anchor;
  }));
}

}  // namespace

void validate(const rs_query& query) {
  require(query.baserel_count >= 1 && query.baserel_count <= RS_MAX_BASERELS);
  for (uint32_t i = 0; i < query.table_count; i++)
    require(query.tables[i].key_count <= RS_MAX_KEYS);
  for (uint32_t i = 0; i < query.baserel_count; i++)
    require(query.baserels[i].table < query.table_count &&
            query.baserels[i].side <= query.side_count);
  for (uint32_t side = 1; side <= query.side_count; side++) validate_side(query, side);

  std::set<std::pair<uint32_t, uint32_t>> keys;
  std::map<uint32_t, uint32_t> sides;  // of each class
  for (const rs_term* term = query.terms; term != query.terms + query.term_count; term++) {
    require(has_key(query, term->baserel, term->key) &&
            keys.emplace(term->baserel, term->key).second);
    const uint32_t side = query.baserels[term->baserel].side;
    require(sides.emplace(term->key_class, side).first->second == side);
  }
  for (const rs_tie* tie = query.ties; tie != query.ties + query.tie_count; tie++) {
    const auto found = sides.find(tie->key_class);
    require(found != sides.end() && found->second == tie->side && tie->side != 0);
    require(has_key(query, query.sides[tie->side - 1].anchor, tie->key));
  }
}

}  // namespace rsjoin
