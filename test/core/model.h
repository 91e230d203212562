// Drives a sampler and a brute-force join side by side.
#pragma once

#include <functional>
#include <map>
#include <numeric>
#include <stdexcept>
#include <string>

#include "heap.h"
#include "query.h"

constexpr uint64_t kNull = UINT64_MAX;

// The keys, then any other columns.
using Row = std::vector<uint64_t>;
using JoinRow = std::vector<Row>;

struct CoreError : std::runtime_error {
  rs_status status;
  explicit CoreError(rs_status status)
      : std::runtime_error("status " + std::to_string(status)), status(status) {}
};

class Model {
 public:
  // Filter n > 0 takes the rows whose first column is not n.
  Model(Query query, uint32_t sample_size, uint64_t seed, rs_heap* heap = nullptr)
      : query(std::move(query)), tables(this->query.tables.size()) {
    const rs_query description = this->query.describe(sample_size, seed);
    check(rs_create(&sampler, heap != nullptr ? heap : &own_heap, &description));
  }
  Model(const Model&) = delete;
  Model& operator=(const Model&) = delete;
  ~Model() { rs_destroy(sampler); }

  const Query query;
  std::vector<std::vector<Row>> tables;
  CountingHeap own_heap;
  rs_sampler sampler{};
  std::function<bool(const JoinRow&)> predicate = [](const JoinRow&) { return true; };
  std::function<void()> between_calls = [] {};

  static rs_status check(rs_status status) {
    if (status > RS_PROPOSAL) throw CoreError(status);
    return status;
  }

  void stage(uint32_t table, const Row* removed, const Row* added) {
    const AliasBits takers = takers_of(table, added != nullptr ? *added : *removed);
    if (takers == 0) return;
    const rs_change change{table, takers, added != nullptr ? added->data() : nullptr,
                           value_of(removed), value_of(added)};
    check(rs_stage(sampler, &change, 1));
    between_calls();
  }

  void insert(uint32_t table, const Row& row) {
    tables[table].push_back(row);
    stage(table, nullptr, &row);
  }

  void remove(uint32_t table, const Row& row) {
    stage(table, &row, nullptr);
    std::vector<Row>& rows = tables[table];
    std::swap(*std::find(rows.rbegin(), rows.rend(), row), rows.back());
    rows.pop_back();
  }

  void update(uint32_t table, const Row& old, const Row& row) {
    stage(table, &old, &row);
    *std::find(tables[table].begin(), tables[table].end(), old) = row;
  }

  void commit() {
    for (rs_status status; (status = check(rs_work(sampler))) != RS_OK; between_calls()) {
      if (status != RS_PROPOSAL) continue;
      std::vector<rs_value> values(query.aliases.size());
      check(rs_proposal(sampler, values.data()));
      check(rs_answer(sampler, predicate(decode(values.data()))));
    }
  }

  rs_stats stats() const {
    rs_stats stats{};
    check(rs_get_stats(sampler, &stats));
    return stats;
  }

  double size() const { return stats().sample_rows / stats().threshold; }

  JoinRow held(uint32_t position) const {
    std::vector<rs_value> values(query.aliases.size());
    for (uint32_t alias = 0; alias < values.size(); alias++)
      check(rs_read(sampler, alias, &position, 1, &values[alias]));
    return decode(values.data());
  }

  // Sorted.
  std::vector<JoinRow> sample() const {
    std::vector<JoinRow> rows;
    for (uint32_t i = 0, count = stats().sample_rows; i < count; i++) rows.push_back(held(i));
    std::sort(rows.begin(), rows.end());
    return rows;
  }

  std::vector<JoinRow> draw(uint64_t& random) const {
    std::vector<rs_value> values(RS_LANES * query.aliases.size());
    uint32_t count = 0;
    check(rs_draw(sampler, &random, values.data(), &count));
    std::vector<JoinRow> rows;
    for (size_t i = 0; i < count; i++) rows.push_back(decode(&values[i * query.aliases.size()]));
    return rows;
  }

  std::vector<rs_node> nodes() const {
    std::vector<rs_node> nodes(RS_MAX_ALIASES);
    uint32_t count = 0;
    check(rs_get_nodes(sampler, nodes.data(), &count));
    nodes.resize(count);
    return nodes;
  }

  // By nested loops; sorted.
  std::vector<JoinRow> join() const {
    std::vector<JoinRow> rows;
    JoinRow partial;
    extend(partial, rows);
    std::sort(rows.begin(), rows.end());
    return rows;
  }

  // Whether the last row of `partial` fits the others.
  bool fits(const JoinRow& partial) const {
    for (const rs_term& a : query.terms)
      if (a.alias + 1 == partial.size())
        for (const rs_term& b : query.terms)
          if (b.alias <= a.alias && b.key_class == a.key_class &&
              partial[a.alias][a.key] != partial[b.alias][b.key])
            return false;
    return true;
  }

 private:
  using AliasBits = uint32_t;

  static rs_value value_of(const Row* row) {
    if (row == nullptr) return {nullptr, 0};
    return {row->data(), static_cast<uint32_t>(row->size() * sizeof(uint64_t))};
  }

  JoinRow decode(const rs_value* values) const {
    JoinRow row;
    for (size_t alias = 0; alias < query.aliases.size(); alias++) {
      row.emplace_back(values[alias].size / sizeof(uint64_t));
      std::memcpy(row.back().data(), values[alias].data, values[alias].size);
    }
    return row;
  }

  bool takes(uint32_t alias, const Row& row) const {
    const uint32_t filter = query.aliases[alias].filter;
    return (filter == 0 || row[0] != filter) &&
           std::none_of(query.terms.begin(), query.terms.end(), [&](const rs_term& term) {
             return term.alias == alias && row[term.key] == kNull;
           });
  }

  AliasBits takers_of(uint32_t table, const Row& row) const {
    AliasBits takers = 0;
    for (uint32_t alias = 0; alias < query.aliases.size(); alias++)
      if (query.aliases[alias].table == table && takes(alias, row)) takers |= 1U << alias;
    return takers;
  }

  void extend(JoinRow& partial, std::vector<JoinRow>& rows) const {
    const auto alias = static_cast<uint32_t>(partial.size());
    if (alias == query.aliases.size()) {
      if (predicate(partial)) rows.push_back(partial);
      return;
    }
    for (const Row& row : tables[query.aliases[alias].table]) {
      partial.push_back(row);
      if (takes(alias, row) && fits(partial)) extend(partial, rows);
      partial.pop_back();
    }
  }
};
