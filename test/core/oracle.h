// What a query means, by nested loops.
#pragma once

#include <functional>

#include "query.h"

constexpr uint64_t kNull = UINT64_MAX;

// The keys, then any other columns.
using Row = std::vector<uint64_t>;
// An alias that is padded, or under EXISTS or NOT EXISTS, has an empty row.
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
    JoinRow row(query.aliases.size());
    join_aliases(0, 0, row, [&] {
      if (predicate(row)) rows.push_back(row);
    });
    std::sort(rows.begin(), rows.end());
    return rows;
  }

  bool is_within(uint32_t alias, uint32_t side) const {
    const uint32_t own = query.aliases[alias].side;
    return own == side || (own != 0 && is_within(query.sides[own - 1].anchor, side));
  }

  // The derived side that an alias stands for, or 0.
  uint32_t source_of(uint32_t alias) const {
    for (uint32_t i = 0; i < query.sides.size(); i++)
      if (query.sides[i].kind == RS_DERIVED && query.sides[i].anchor == alias) return i + 1;
    return 0;
  }

 protected:
  uint64_t meaning(uint64_t key) const { return spelling != 0 ? key % spelling : key; }

  bool takes(uint32_t alias, const Row& row) const {
    const uint32_t filter = query.aliases[alias].filter;
    return !row.empty() && (filter == 0 || row[0] != filter) &&
           std::none_of(query.terms.begin(), query.terms.end(), [&](const rs_term& term) {
             return term.alias == alias && row[term.key] == kNull;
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

  // Whether an alias's row fits those of the earlier aliases and of its anchor.
  bool fits(uint32_t alias, const JoinRow& row) const {
    for (const rs_term& own : query.terms) {
      if (own.alias != alias) continue;
      const auto differs = [&](uint32_t other, uint32_t key) {
        return meaning(row[alias][own.key]) != meaning(row[other][key]);
      };
      for (const rs_term& term : query.terms)
        if (term.alias <= alias && term.key_class == own.key_class && differs(term.alias, term.key))
          return false;
      for (const rs_tie& tie : query.ties)
        if (tie.key_class == own.key_class && differs(query.sides[tie.side - 1].anchor, tie.key))
          return false;
    }
    return true;
  }

  // Joins the aliases of a side from `alias` on, and then the sides that hang on them.
  void join_aliases(uint32_t side, uint32_t alias, JoinRow& row, const Visit& visit) const {
    while (alias < row.size() && query.aliases[alias].side != side) alias++;
    if (alias == row.size()) return join_sides(side, side + 1, row, visit);
    const auto attempt = [&](const Row& candidate) {
      row[alias] = candidate;
      if (takes(alias, candidate) && fits(alias, row)) join_aliases(side, alias + 1, row, visit);
      row[alias].clear();
    };
    if (const uint32_t source = source_of(alias))
      join_aliases(source, 0, row, [&] { attempt(derive(source, row)); });
    for (const Row& candidate : tables[query.aliases[alias].table]) attempt(candidate);
  }

  void join_sides(uint32_t outer, uint32_t side, JoinRow& row, const Visit& visit) const {
    if (side > query.sides.size()) return visit();
    const auto [kind, anchor] = query.sides[side - 1];
    const Visit next = [&] { join_sides(outer, side + 1, row, visit); };
    if (kind == RS_DERIVED || query.aliases[anchor].side != outer) return next();
    bool matched = false;
    if (!is_unmatched(side, row[anchor])) {
      join_aliases(side, 0, row, [&, shown = kind == RS_LEFT] {
        matched = true;
        if (shown) next();
      });
    }
    if (matched == (kind == RS_EXISTS)) next();
  }
};
