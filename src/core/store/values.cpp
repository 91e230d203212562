#include "core/store/values.h"

#include <string_view>

namespace rsjoin {
namespace {

constexpr Scale kBlockSizes(2);

Level size_class(uint32_t size) { return kBlockSizes.level(size / sizeof(uint64_t) + 1); }

size_t capacity_of(Level level) { return static_cast<size_t>(kBlockSizes.weight(level)); }

std::string_view view(rs_value value) { return {static_cast<const char*>(value.data), value.size}; }

}  // namespace

uint32_t hash_of(rs_value value) {
  return static_cast<uint32_t>(std::hash<std::string_view>()(view(value)));
}

bool are_equal(rs_value one, rs_value other) { return view(one) == view(other); }

void Values::put(RowId row, rs_value value) {
  if (is_fixed()) {
    require(value.size == row_size_);
    grow_to(pages_, row / kPageRows + 1);
    Vec<unsigned char>& page = pages_[row / kPageRows];
    const size_t at = size_t{row % kPageRows} * row_size_;
    if (row >= kPageRows) page.reserve(size_t{kPageRows} * row_size_);
    if (at == page.size()) extend(page, row_size_);
    if (row_size_ != 0) std::memcpy(&page[at], value.data, row_size_);
  } else {
    const Level level = size_class(value.size);
    const uint32_t at = pool_.allocate(level, capacity_of(level));
    grow_to(extents_, size_t{row} + 1);
    extents_[row] = {at, value.size};
    std::memcpy(pool_.at(at), value.data, value.size);
  }
  if (has_lookups_) enter(row);
}

size_t Values::bytes() const {
  size_t bytes = bytes_of(extents_, older_) + pool_.bytes() + newest_.bytes();
  for (const Vec<unsigned char>& page : pages_) bytes += bytes_of(page);
  return bytes;
}

void Values::start_lookups(size_t rows) {
  newest_.reserve(rows);
  older_.reserve(rows);
  has_lookups_ = true;
}

HashTable::Entry* Values::find(rs_value value, uint32_t hash) {
  return newest_.find(hash, [&](uint32_t row) { return are_equal(get(RowId(row)), value); });
}

void Values::enter(RowId row) {
  grow_to(older_, size_t{row} + 1);
  const uint32_t hash = hash_of(get(row));
  if (HashTable::Entry* entry = find(get(row), hash)) {
    older_[row] = entry->id;
    entry->id = row;
  } else {
    older_[row] = kNone;
    newest_.insert(hash, row);
  }
}

RowId Values::take(rs_value value) {
  HashTable::Entry* entry = find(value, hash_of(value));
  if (entry == nullptr) return {};
  const RowId row(entry->id);
  if (older_[row] == kNone)
    newest_.erase(entry);
  else
    entry->id = older_[row];
  release(row);
  return row;
}

void Values::release(RowId row) {
  if (is_fixed()) return;
  const Level level = size_class(extents_[row].size);
  pool_.release(level, capacity_of(level), extents_[row].at);
}

}  // namespace rsjoin
