#include "core/store/row_bytes.h"

#include <string_view>

namespace rsjoin {
namespace {

constexpr LogScale kBlockSizes(2);

size_t capacity_of(Level level) { return static_cast<size_t>(kBlockSizes.weight(level)); }

std::string_view view(rs_value value) { return {static_cast<const char*>(value.data), value.size}; }

}  // namespace

uint32_t hash_of(rs_value value) {
  return static_cast<uint32_t>(std::hash<std::string_view>()(view(value)));
}

bool are_equal(rs_value one, rs_value other) { return view(one) == view(other); }

Level RowBytes::size_class(uint32_t size) const {
  return kBlockSizes.level((header_for(size) + size - 1) / sizeof(uint64_t) + 1);
}

void RowBytes::put(RowId row, rs_value value) {
  if (is_fixed()) {
    require(value.size == row_size_);
    while (fixed_.size() <= row) fixed_.add(row_size_);
    if (row_size_ != 0) std::memcpy(fixed_.at(row, row_size_), value.data, row_size_);
  } else {
    const Level level = size_class(value.size);
    const uint32_t block = pool_.allocate(level, capacity_of(level));
    while (blocks_.size() <= row) blocks_.add();
    *blocks_.at(row) = block;
    auto* const bytes = reinterpret_cast<uint8_t*>(pool_.at(block));
    const size_t header = header_for(value.size);
    *bytes = header == 1 ? static_cast<uint8_t>(value.size) : kLong;
    if (header != 1) std::memcpy(bytes + 1, &value.size, sizeof value.size);
    std::memcpy(bytes + header, value.data, value.size);
  }
  if (has_lookups_) enter(row);
}

size_t RowBytes::bytes() const {
  return fixed_.bytes() + blocks_.bytes() + pool_.bytes() + newest_.bytes() + bytes_of(older_);
}

void RowBytes::start_lookups(size_t rows) {
  newest_.reserve(rows);
  older_.reserve(rows);
  has_lookups_ = true;
}

HashTable::Entry* RowBytes::find(rs_value value, uint32_t hash) {
  return newest_.find(hash, [&](uint32_t row) { return are_equal(get(RowId(row)), value); });
}

void RowBytes::enter(RowId row) {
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

RowId RowBytes::take(rs_value value) {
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

void RowBytes::release(RowId row) {
  if (is_fixed()) return;
  const Level level = size_class(get(row).size);
  pool_.release(level, capacity_of(level), *blocks_.at(row));
}

}  // namespace rsjoin
