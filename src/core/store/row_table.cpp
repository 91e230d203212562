#include "core/store/row_table.h"

#include <array>

namespace rsjoin {
namespace {

using KeyWords = std::array<uint32_t, size_t{2} * RS_MAX_KEYS * RS_MAX_BASERELS>;

inline void gather_input(const Column& column, const uint64_t* keys, uint32_t* words) {
  for (const uint32_t key : column.from) {
    *words++ = static_cast<uint32_t>(keys[key]);
    *words++ = static_cast<uint32_t>(keys[key] >> 32);
  }
}

}  // namespace

RowTable RowTable::of_pads() {
  RowTable pads(~BaserelSet{0});
  pads.columns.push_back({Column::Source::kMember, {}, kNone, 0, 0});
  pads.has_pads_ = true;
  return pads;
}

void RowTable::grow_pads(uint32_t keys) {
  grow_to(flags_, keys);
  for (auto key = static_cast<uint32_t>(cells_.size()); key < keys; key++) *cells_.add() = key;
}

void RowTable::flip_pad(KeyId key, bool appears) {
  set(RowId(key), appears ? Flag::kNew : Flag::kDead);
  (appears ? added : removed).push_back(RowId(key));
}

RowId RowTable::add(BaserelSet baserels) {
  RowId row;
  if (free_.empty()) {
    row = RowId(checked_index(flags_.size()));
    flags_.push_back(Flag::kNew);
    cells_.add(columns.size());
  } else {
    row = free_.back();
    free_.pop_back();
    flags_[row] = Flag::kNew;
  }
  if ((baserels & all_) != all_) {
    set(row, Flag::kPartial);
    grow_to(partial_, flags_.size());
    partial_[row] = baserels;
  }
  added.push_back(row);
  return row;
}

void RowTable::fill_keys(RowId row, const uint64_t* keys, uint32_t unmatched,
                         Vec<Dictionary>& dictionaries) {
  uint32_t* const cell = cells(row);
  const BaserelSet baserels = takers(row);
  KeyWords words;
  for (size_t i = 0; i < columns.size(); i++) {
    const Column& column = columns[i];
    if (!column.owns_key()) continue;
    if ((column.users & baserels) == 0) {
      cell[i] = kNone;
      continue;
    }
    if ((column.sides & unmatched) != 0) {
      cell[i] = dictionaries[column.dictionary].acquire_null();
      continue;
    }
    if (column.source == Column::Source::kInput)
      gather_input(column, keys, words.data());
    else
      for (size_t j = 0; j < column.from.size(); j++) words[j] = cell[column.from[j]];
    cell[i] = dictionaries[column.dictionary].acquire(words.data());
  }
}

void RowTable::prefetch_keys(const uint64_t* keys, const Vec<Dictionary>& dictionaries) const {
  KeyWords words;
  for (const Column& column : columns) {
    if (column.source != Column::Source::kInput) continue;
    gather_input(column, keys, words.data());
    dictionaries[column.dictionary].prefetch(words.data());
  }
}

void RowTable::count_keys(Vec<Dictionary>& dictionaries) const {
  for (uint32_t i = 0; i < columns.size(); i++)
    for (uint32_t row = 0; columns[i].owns_key() && row < limit(); row++)
      if (key(RowId(row), i) != kNone)
        dictionaries[columns[i].dictionary].count(key(RowId(row), i));
}

void RowTable::release(RowId row, Vec<Dictionary>& dictionaries) {
  for (uint32_t i = 0; i < columns.size(); i++)
    if (columns[i].owns_key() && key(row, i) != kNone)
      dictionaries[columns[i].dictionary].release(key(row, i));
  flags_[row] = Flag::kDead;
  free_.push_back(row);
  tick();
}

void RowTable::net_out(Vec<Dictionary>& dictionaries) {
  if (added.empty() || removed.empty()) return;
  const auto keep_unless = [this](Vec<RowId>& rows, Flag flag, auto dropped) {
    size_t kept = 0;
    for (const RowId row : rows) {
      if (is(row, flag))
        dropped(row);
      else
        rows[kept++] = row;
    }
    rows.resize(kept);
  };
  keep_unless(added, Flag::kDead, [](RowId /*row*/) {});
  keep_unless(removed, Flag::kNew, [&](RowId row) { release(row, dictionaries); });
}

void RowTable::end_batch(Vec<Dictionary>& dictionaries) {
  const auto clear = [&](const Vec<RowId>& rows, Flag flag) {
    for (const RowId row : rows)
      flags_[row] =
          static_cast<Flag>(static_cast<uint8_t>(flags_[row]) & ~static_cast<uint8_t>(flag));
  };
  clear(added, Flag::kNew);
  clear(updated, Flag::kUpdated);
  for (const RowId row : removed) {
    if (has_pads_)
      flags_[row] = Flag();
    else
      release(row, dictionaries);
  }
  reset(added);
  reset(removed);
  reset(updated);
}

}  // namespace rsjoin
