// Drives a thin sampler from a table of slots and a table of partners, and joins those by brute
// force.
#pragma once

#include <optional>

#include "core/rsjoin_thin.h"
#include "model.h"

class ThinModel {
 public:
  struct Root {
    uint64_t id, key, payload;
  };
  // A root row's id and payload, and its partner's value or kNoPartner.
  using Joined = std::array<uint64_t, 3>;
  static constexpr uint64_t kNoPartner = 0;

  ThinModel(bool is_left, uint32_t sample_size, uint64_t seed, rs_allocator* allocator = nullptr)
      : is_left_(is_left) {
    Model::check(rs_thin_create(&sampler, allocator != nullptr ? allocator : &own_allocator, 2, 0,
                                sample_size, seed));
  }
  ThinModel(const ThinModel&) = delete;
  ThinModel& operator=(const ThinModel&) = delete;
  ~ThinModel() { rs_destroy(sampler); }

  CountingAllocator own_allocator;
  rs_sampler sampler{};
  size_t gap = 2;  // empty slots before each new one
  uint64_t fetches = 0;
  // The changes of a transaction, which it stages in any order.
  std::vector<std::pair<rs_root_change, Root>> pending;

  void insert(const Root& row) { change(nullptr, &row); }
  void remove(uint64_t id) { change(&slot_of(id), nullptr); }
  void update(const Root& row) { change(&slot_of(row.id), &row); }

  // Keys that differ by 4 have the same hash.
  void set_partner(uint64_t key, uint64_t value) {
    partners_[key] = value;
    Model::check(rs_thin_touch(sampler, 1, key % 4));
  }

  // False if it stopped after so many tasks.
  bool commit(int tasks = -1) {
    for (auto& [change, row] : pending) {
      if (change.row.size != 0) change.row.data = &row;
      Model::check(rs_thin_stage(sampler, &change, 1));
    }
    pending.clear();
    Model::check(rs_thin_stage(sampler, nullptr, 0));
    for (rs_task task; Model::check(rs_thin_work(sampler, &task)) != RS_OK; answer(task))
      if (tasks-- == 0) return false;
    return true;
  }

  rs_stats stats() const {
    rs_stats stats{};
    Model::check(rs_get_stats(sampler, &stats));
    return stats;
  }
  double size() const { return stats().sample_rows / stats().threshold; }

  Joined held(uint32_t position) const {
    std::array<rs_value, 2> values{};
    for (const uint32_t baserel : {0, 1})
      Model::check(rs_read(sampler, baserel, &position, 1, &values[baserel]));
    const auto root = unpack<Root>(values[0]);
    return {root.id, root.payload,
            values[1].data != nullptr ? unpack<uint64_t>(values[1]) : kNoPartner};
  }

  // These are sorted.
  std::vector<Joined> sample() const {
    std::vector<Joined> rows;
    for (uint32_t i = 0, count = stats().sample_rows; i < count; i++) rows.push_back(held(i));
    std::sort(rows.begin(), rows.end());
    return rows;
  }
  std::vector<Joined> join() const {
    std::vector<Joined> rows;
    for (const Slot& slot : slots_)
      if (slot && passes(slot->row) && (is_left_ || partner_of(slot->row) != kNoPartner))
        rows.push_back({slot->row.id, slot->row.payload, partner_of(slot->row)});
    std::sort(rows.begin(), rows.end());
    return rows;
  }
  std::vector<uint64_t> ids() const {
    std::vector<uint64_t> ids;
    for (const Slot& slot : slots_)
      if (slot) ids.push_back(slot->row.id);
    return ids;
  }

 private:
  template <class T>
  static T unpack(rs_value row) {
    T value;
    std::memcpy(&value, row.data, sizeof value);
    return value;
  }

  struct Version {
    Root row;
    rs_row_version place;
  };
  using Slot = std::optional<Version>;

  static bool passes(const Root& row) { return row.payload % 10 != 9; }

  uint64_t partner_of(const Root& row) const {
    const auto found = partners_.find(row.key);
    return found != partners_.end() ? found->second : kNoPartner;
  }

  Slot& slot_of(uint64_t id) { return slots_[places_.at(id)]; }

  // A new version takes the slot that was freed last.
  void change(Slot* old, const Root* row) {
    rs_root_change change{{}, {}, {}, true};
    bool is_same = false;
    if (old != nullptr) {
      if (passes((*old)->row)) change.from = (*old)->place;
      is_same = row != nullptr && std::memcmp(row, &(*old)->row, sizeof *row) == 0;
      free_.push_back(old - slots_.data());
      old->reset();
    }
    if (row != nullptr) {
      if (free_.empty()) {
        slots_.resize(slots_.size() + gap + 1);
        free_.push_back(slots_.size() - 1);
      }
      const size_t slot = places_[row->id] = free_.back();
      free_.pop_back();
      slots_[slot] = {*row, {{1, static_cast<uint32_t>(slot), ++versions_, 0}}};
      if (passes(*row)) change.to = slots_[slot]->place;
      change.row.size = is_same ? 0 : sizeof *row;
    }
    if (change.from.words[0] != 0 || change.to.words[0] != 0)
      pending.emplace_back(change, row != nullptr ? *row : Root());
  }

  void answer(const rs_task& task) {
    if (task.kind == RS_COUNT_SLOTS) Model::check(rs_thin_walk(sampler, slots_.size()));
    for (uint32_t i = 0; task.kind == RS_FETCH && i < task.slot_count; i++, fetches++)
      if (const Slot& slot = slots_.at(task.slots[i]); slot && passes(slot->row))
        Model::check(rs_thin_found(sampler, slot->place, {&slot->row, sizeof slot->row}));
    if (task.kind != RS_JOIN) return;
    const auto root = unpack<Root>(task.row);
    const uint64_t value = partner_of(root);
    const std::array<rs_value, 2> row = {
        {{}, {value != kNoPartner ? &value : nullptr, sizeof value}}};
    const std::array<uint64_t, 2> keys = {0, root.key % 4};
    Model::check(rs_thin_join(sampler, is_left_ || value != kNoPartner ? row.data() : nullptr, 2,
                              keys.data()));
  }

  bool is_left_;
  std::vector<Slot> slots_;
  std::vector<size_t> free_;
  std::map<uint64_t, size_t> places_;
  std::map<uint64_t, uint64_t> partners_;
  uint32_t versions_ = 0;
};
