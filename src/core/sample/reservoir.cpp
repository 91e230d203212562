#include "core/sample/reservoir.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/base/hash_table.h"

namespace rsjoin {
namespace {

void copy_row(const uint32_t* from, uint32_t width, uint32_t* to) {
  for (uint32_t i = 0; i < width; i++) to[i] = from[i];
}

}  // namespace

void Reservoir::make_room() {
  const size_t rows = checked_index(held_ + held_ / 8 + size_t{RS_LANES});
  rows_.resize(rows * width_, boost::container::default_init);
}

void Reservoir::drop(uint32_t index) {
  changes.mark(index);
  copy_row(at(--held_), width_, at(index));
  if (boundary_ == index)
    boundary_ = kNone;
  else if (boundary_ == held_)
    boundary_ = index;
}

// row() swaps the positions of the boundary and the last row, so both count as changed when either
// may move.
void Reservoir::mark_boundary() {
  if (boundary_ == kNone) return;
  changes.mark(boundary_);
  changes.mark(held_ - 1);
}

void Reservoir::begin_batch() {
  low_ = 0;
  ceiling_ = threshold_;
  found_ = 0;
}

// Chooses the upper end of a round's tags, a little past the last row needed. Falling short costs
// another round, and overshooting costs rows that are retrieved only to be trimmed.
double Reservoir::choose_high(double slots) const {
  if (low_ == 0 && slots * ceiling_ <= capacity_) return ceiling_;
  const size_t waiting = low_ == 0 ? held_ : waiting_.size() / width_;
  const double missing = capacity_ - (low_ == 0 ? 0 : held_);
  const double rows = low_ == 0 ? slots : std::min(slots, (found_ + 1) / low_);
  const double density = rows + static_cast<double>(waiting) / (ceiling_ - low_);
  double high = low_ + (missing + 3 * std::sqrt(missing) + 1) / density;
  // A count below this is too uncertain to extrapolate from.
  constexpr uint32_t kFew = 32;
  if (low_ != 0 && found_ < kFew && rows < slots) high = std::min(high, 8 * low_);
  return std::min(high, ceiling_);
}

double Reservoir::begin_round(double slots, Random& random) {
  high_ = choose_high(slots);
  if (low_ == 0 && high_ < ceiling_) {
    waiting_.reserve(size_t{held_} * width_);
    for (uint32_t position = 0; position < held_; position++)
      waiting_.insert(waiting_.end(), row(position), row(position) + width_);
    boundary_waits_ = boundary_ != kNone;
    boundary_ = kNone;
    held_ = 0;
  }
  round_start_ = low_ == 0 ? 0 : held_;
  if (!waiting_.empty()) admit_waiting(random);
  offers_start_ = held_;
  return (high_ - low_) / (1 - low_);
}

void Reservoir::admit_waiting(Random& random) {
  const double chance = (high_ - low_) / (ceiling_ - low_);
  size_t kept = 0;
  for (size_t i = 0; i < waiting_.size(); i += width_) {
    const bool is_boundary = boundary_waits_ && i + width_ == waiting_.size();
    if (high_ == ceiling_ || (!is_boundary && random.uniform() < chance)) {
      if (is_boundary) boundary_ = held_;
      copy_row(&waiting_[i], width_, offer());
    } else {
      copy_row(&waiting_[i], width_, &waiting_[kept]);
      kept += width_;
    }
  }
  waiting_.resize(kept);
}

// Drops the offers that earlier rounds brought. A bit for each offer's first id spares most held
// rows the hashing.
void Reservoir::drop_repeats() {
  const uint32_t offers = held_ - offers_start_;
  if (offers == 0 || round_start_ == 0) return;
  constexpr uint32_t kBits = 1U << 18;
  Vec<uint64_t> seen(kBits / 64);
  HashTable table;
  table.reserve(offers);
  for (uint32_t index = offers_start_; index < held_; index++) {
    table.insert(hash_words(at(index), width_), index);
    seen[*at(index) % kBits / 64] |= uint64_t{1} << (*at(index) % 64);
  }
  Vec<uint32_t> repeats;
  for (uint32_t index = 0; index < round_start_; index++) {
    const uint32_t* const old = at(index);
    if ((seen[*old % kBits / 64] >> (*old % 64) & 1) == 0) continue;
    const auto same = [&](uint32_t offer) { return equal_words(at(offer), old, width_); };
    if (const HashTable::Entry* entry = table.find(hash_words(old, width_), same))
      repeats.push_back(entry->id);
  }
  std::sort(repeats.data(), repeats.data() + repeats.size(), std::greater<>());
  for (const uint32_t index : repeats) drop(index);
}

// The round's tags are uniform in (low, high), so the largest belongs to a uniformly chosen row,
// and the largest of n lies at U^(1/n) of the way.
void Reservoir::trim(Random& random) {
  if (boundary_ != kNone) {
    if (held_ == capacity_) return;
    drop(boundary_);
  }
  double exponent = 0;
  const auto choose_largest = [&](uint32_t held) {
    const uint32_t rows = held - round_start_;
    const uint32_t largest = round_start_ + random.below(rows);
    exponent += random.exponential() / rows;
    return largest;
  };
  // Several are chosen before any is dropped, so that their cache misses overlap.
  for (std::array<uint32_t, 16> chosen; held_ != capacity_;) {
    const uint32_t count = std::min<uint32_t>(chosen.size(), held_ - capacity_);
    for (uint32_t i = 0; i < count; i++) prefetch(at(chosen[i] = choose_largest(held_ - i)));
    for (uint32_t i = 0; i < count; i++) drop(chosen[i]);
  }
  boundary_ = choose_largest(held_);
  threshold_ = std::min(low_ + (high_ - low_) * std::exp(-exponent), std::nextafter(1.0, 0.0));
}

Reservoir::Next Reservoir::end_round(Random& random) {
  drop_repeats();
  found_ += held_ - offers_start_;
  if (held_ >= capacity_) {
    trim(random);
    mark_boundary();
    reset(waiting_);
    constexpr size_t kSlack = 4096;
    if (rows_.size() > (2 * size_t{held_} + kSlack) * width_) {
      rows_.resize(size_t{held_} * width_);
      rows_.shrink_to_fit();
    }
    return Next::kSettled;
  }

  boundary_ = kNone;
  low_ = high_;
  if (low_ == 1) {
    threshold_ = 1;
    reset(waiting_);
    return Next::kSettled;
  }
  if (low_ < ceiling_) return Next::kSameDomain;
  ceiling_ = 1;
  found_ = held_;
  return Next::kWholeJoin;
}

}  // namespace rsjoin
