// What a query means, by nested loops.
#pragma once

#include <functional>

#include "query.h"

constexpr uint64_t kNull = UINT64_MAX;

// The keys, then any other columns.
using Row = std::vector<uint64_t>;
// A baserel that is padded, or under EXISTS or NOT EXISTS, has an empty row.
using JoinRow = std::vector<Row>;

// Filter n > 0 takes the rows whose first column is not n.
class Oracle {
 public:
  explicit Oracle(Query query) : query(std::move(query)), tables(this->query.tables.size()) {}

  const Query query;
  std::vector<std::vector<Row>> tables;
  std::function<bool(const JoinRow&)> predicate = [](const JoinRow&) { return true; };
  // The condition that a side puts on its anchor alone.
  std::function<bool(uint32_t side, const Row&)> may_match = [](uint32_t, const Row&) {
    return true;
  };
  // The anchor's row for a row of a derived side; empty to reject it.
  std::function<Row(uint32_t side, const JoinRow&)> derive;
  // Unless this is 0, keys that differ by a multiple of it are equal, as 1.0 and 1.00 are.
  uint64_t spelling = 0;

  // Sorted.
  std::vector<JoinRow> join() const {
    std::vector<JoinRow> rows;
    JoinRow row(query.baserels.size());
    join_baserels(0, 0, row, [&] {
      if (predicate(row)) rows.push_back(row);
    });
    std::sort(rows.begin(), rows.end());
    return rows;
  }

  bool is_within(uint32_t baserel, uint32_t side) const {
    const uint32_t own = query.baserels[baserel].side;
    return own == side || (own != 0 && is_within(query.sides[own - 1].anchor, side));
  }

  // The derived side that a baserel stands for, or 0.
  uint32_t source_of(uint32_t baserel) const {
    for (uint32_t i = 0; i < query.sides.size(); i++)
      if (query.sides[i].kind == RS_DERIVED && query.sides[i].anchor == baserel) return i + 1;
    return 0;
  }

 protected:
  uint64_t meaning(uint64_t key) const { return spelling != 0 ? key % spelling : key; }

  bool takes(uint32_t baserel, const Row& row) const {
    const uint32_t filter = query.baserels[baserel].filter;
    return !row.empty() && (filter == 0 || row[0] != filter) &&
           std::none_of(query.terms.begin(), query.terms.end(), [&](const rs_term& term) {
             return term.baserel == baserel && row[term.key] == kNull;
           });
  }

  bool is_unmatched(uint32_t side, const Row& anchor) const {
    return !may_match(side, anchor) ||
           std::any_of(query.ties.begin(), query.ties.end(), [&](const rs_tie& tie) {
             return tie.side == side && anchor[tie.key] == kNull;
           });
  }

 private:
  using Visit = std::function<void()>;

  // Whether a baserel's row fits those of the earlier baserels and of its anchor.
  bool fits(uint32_t baserel, const JoinRow& row) const {
    for (const rs_term& own : query.terms) {
      if (own.baserel != baserel) continue;
      const auto differs = [&](uint32_t other, uint32_t key) {
        return meaning(row[baserel][own.key]) != meaning(row[other][key]);
      };
      for (const rs_term& term : query.terms)
        if (term.baserel <= baserel && term.key_class == own.key_class &&
            differs(term.baserel, term.key))
          return false;
      for (const rs_tie& tie : query.ties)
        if (tie.key_class == own.key_class && differs(query.sides[tie.side - 1].anchor, tie.key))
          return false;
    }
    return true;
  }

  // Joins the baserels of a side from `baserel` on, and then the sides that hang on them.
  void join_baserels(uint32_t side, uint32_t baserel, JoinRow& row, const Visit& visit) const {
    while (baserel < row.size() && query.baserels[baserel].side != side) baserel++;
    if (baserel == row.size()) return join_sides(side, side + 1, row, visit);
    const auto attempt = [&](const Row& candidate) {
      row[baserel] = candidate;
      if (takes(baserel, candidate) && fits(baserel, row))
        join_baserels(side, baserel + 1, row, visit);
      row[baserel].clear();
    };
    if (const uint32_t source = source_of(baserel))
      join_baserels(source, 0, row, [&] { attempt(derive(source, row)); });
    for (const Row& candidate : tables[query.baserels[baserel].table]) attempt(candidate);
  }

  void join_sides(uint32_t outer, uint32_t side, JoinRow& row, const Visit& visit) const {
    if (side > query.sides.size()) return visit();
    const auto [kind, anchor] = query.sides[side - 1];
    const Visit next = [&] { join_sides(outer, side + 1, row, visit); };
    if (kind == RS_DERIVED || query.baserels[anchor].side != outer) return next();
    bool matched = false;
    if (!is_unmatched(side, row[anchor])) {
      join_baserels(side, 0, row, [&, shown = kind == RS_LEFT] {
        matched = true;
        if (shown) next();
      });
    }
    if (matched == (kind == RS_EXISTS)) next();
  }
};
