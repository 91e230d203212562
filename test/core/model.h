// Drives a sampler and a brute-force join side by side.
#pragma once

#include <map>
#include <numeric>
#include <stdexcept>
#include <string>

#include "allocator.h"
#include "oracle.h"

struct CoreError : std::runtime_error {
  rs_status status;
  explicit CoreError(rs_status status)
      : std::runtime_error("status " + std::to_string(status)), status(status) {}
};

class Model : public Oracle {
 public:
  Model(Query query, uint32_t sample_size, uint64_t seed, rs_allocator* allocator = nullptr)
      : Oracle(std::move(query)) {
    const rs_query description = this->query.describe(sample_size, seed);
    check(rs_create(&sampler, allocator != nullptr ? allocator : &own_allocator, &description));
  }
  Model(const Model&) = delete;
  Model& operator=(const Model&) = delete;
  ~Model() { rs_destroy(sampler); }

  CountingAllocator own_allocator;
  rs_sampler sampler{};
  uint64_t hashes = 2;  // keys with spellings are interned, and have only this many hashes
  std::function<void()> between_calls = [] {};

  static rs_status check(rs_status status) {
    if (status > RS_PROPOSAL) throw CoreError(status);
    return status;
  }

  void stage(uint32_t table, const Row* removed, const Row* added) {
    const Row& row = added != nullptr ? *added : *removed;
    const BaserelBits takers = takers_of(table, row);
    if (takers == 0) return;
    const Row keys = added != nullptr ? keys_of(table, row) : Row();
    const rs_change change{
        table, takers, keys.data(), value_of(removed), value_of(added), unmatched_of(table, row)};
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
      std::vector<rs_value> values(query.baserels.size());
      check(rs_proposal(sampler, values.data()));
      uint32_t side = 0;
      check(rs_proposal_side(sampler, &side));
      const JoinRow row = decode(values.data());
      check(side == 0 ? rs_answer(sampler, predicate(row)) : admit(side, row));
    }
  }

  uint64_t intern(uint64_t value) {
    const uint64_t hash = meaning(value) % hashes;
    for (rs_key key{}; check(rs_next_key(sampler, 0, hash, &key)), key.id != 0;)
      if (meaning(*static_cast<const uint64_t*>(key.value.data)) == meaning(value)) return key.id;
    uint64_t id = 0;
    check(rs_add_key(sampler, 0, hash, {&value, sizeof value}, &id));
    return id;
  }

  rs_stats stats() const {
    rs_stats stats{};
    check(rs_get_stats(sampler, &stats));
    return stats;
  }

  double size() const { return stats().sample_rows / stats().threshold; }

  JoinRow held(uint32_t position) const {
    std::vector<rs_value> values(query.baserels.size());
    for (uint32_t baserel = 0; baserel < values.size(); baserel++)
      check(rs_read(sampler, baserel, &position, 1, &values[baserel]));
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
    std::vector<rs_value> values(RS_LANES * query.baserels.size());
    uint32_t count = 0;
    check(rs_draw(sampler, &random, values.data(), &count));
    std::vector<JoinRow> rows;
    for (size_t i = 0; i < count; i++) rows.push_back(decode(&values[i * query.baserels.size()]));
    return rows;
  }

  std::vector<rs_node> nodes() const {
    std::vector<rs_node> nodes(RS_MAX_BASERELS);
    uint32_t count = 0;
    check(rs_get_nodes(sampler, nodes.data(), &count));
    nodes.resize(count);
    return nodes;
  }

 private:
  using BaserelBits = uint32_t;

  static rs_value value_of(const Row* row) {
    if (row == nullptr) return {nullptr, 0};
    return {row->data(), static_cast<uint32_t>(row->size() * sizeof(uint64_t))};
  }

  JoinRow decode(const rs_value* values) const {
    JoinRow row;
    for (size_t baserel = 0; baserel < query.baserels.size(); baserel++) {
      row.emplace_back(values[baserel].size / sizeof(uint64_t));
      if (!row.back().empty())
        std::memcpy(row.back().data(), values[baserel].data, row.back().size() * sizeof(uint64_t));
    }
    for (auto side = static_cast<uint32_t>(query.sides.size()); side > 0; side--) {
      const auto [kind, anchor] = query.sides[side - 1];
      if (kind == RS_DERIVED && values[anchor].data != nullptr) row[anchor] = derive(side, row);
    }
    return row;
  }

  BaserelBits takers_of(uint32_t table, const Row& row) const {
    BaserelBits takers = 0;
    for (uint32_t baserel = 0; baserel < query.baserels.size(); baserel++)
      if (query.baserels[baserel].table == table && takes(baserel, row)) takers |= 1U << baserel;
    return takers;
  }

  uint32_t unmatched_of(uint32_t table, const Row& row) const {
    uint32_t sides = 0;
    for (uint32_t side = 1; side <= query.sides.size(); side++)
      if (query.baserels[query.sides[side - 1].anchor].table == table && is_unmatched(side, row))
        sides |= 1U << side;
    return sides;
  }

  // A NULL becomes a key that other rows have, so the core goes wrong if it ever looks at one.
  Row keys_of(uint32_t table, const Row& row) {
    Row keys(row.begin(), row.begin() + query.tables[table].key_count);
    for (uint64_t& key : keys) {
      if (key == kNull) key = 1;
      if (spelling != 0) key = intern(key);
    }
    return keys;
  }

  rs_status admit(uint32_t side, const JoinRow& proposed) {
    const uint32_t anchor = query.sides[side - 1].anchor;
    const uint32_t table = query.baserels[anchor].table;
    const Row row = derive(side, proposed);
    if (!takes(anchor, row)) return rs_answer(sampler, false);
    return rs_admit(sampler, keys_of(table, row).data(), unmatched_of(table, row));
  }
};
