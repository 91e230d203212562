#include "core/thin/thin_sampler.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace rsjoin {

ThinSampler::ThinSampler(uint32_t baserel_count, uint32_t root, uint32_t sample_size, uint64_t seed)
    : root_baserel_(root), random_(seed), salt_(random_.bits()) {
  require(baserel_count <= RS_MAX_BASERELS && root < baserel_count);
  partners_.resize(baserel_count);
  resize(sample_size);
}

void ThinSampler::resize(uint32_t sample_size) {
  require(sample_size >= 1 && sample_size <= RS_MAX_SAMPLE_SIZE);
  stage(nullptr, 0);
  capacity_ = sample_size + 1;
}

// A new row is low if its tag is below that of some low row. So the low rows remain all those below
// some tag, though there may be too many of them until the batch is worked on.
void ThinSampler::add(const rs_row_version& place, double tag, rs_value row) {
  const RowId highest = roots_.top(Roots::kLow);
  const bool is_low = highest != kNone && tag < roots_[highest].tag;
  const RowId root = roots_.add(place, tag, row, is_low ? Roots::kLow : Roots::kHigh);
  grow_to(links_, roots_.limit() * partners_.size());
  if (is_low) make_stale(root);
  follow_early(root);
}

void ThinSampler::follow(RowId root, const rs_row_version& to, rs_value row) {
  if (is_nowhere(to)) {
    leave_sample(root);
    unlink(root);
    roots_.remove(root);
    return;
  }
  roots_.move(root, to, row);
  if (row.data != nullptr && roots_[root].heap == Roots::kLow) make_stale(root);
}

void ThinSampler::follow_early(RowId root) {
  for (rs_row_version place = roots_[root].place; !is_nowhere(place);) {
    const HashTable::Entry* entry = early_by_place_.find(
        hash_words(place.words, 4),
        [&](uint32_t i) { return equal_words(early_[i].from.words, place.words, 4); });
    if (entry == nullptr) return;
    const EarlyChange& change = early_[entry->id];
    follow(root, place = change.to,
           change.has_row ? early_rows_.get(RowId(entry->id)) : rs_value{});
  }
}

void ThinSampler::stage(const rs_root_change* changes, size_t count) {
  if (next_ceiling_ > ceiling_) roots_.forget_from(next_ceiling_ = ceiling_);
  is_settled_ = false;
  for (const rs_root_change* change = changes; change != changes + count; change++) {
    if (is_nowhere(change->from)) {
      if (const double tag = random_.uniform(); tag < ceiling_) add(change->to, tag, change->row);
    } else if (const RowId root = roots_.find(change->from); root != kNone) {
      follow(root, change->to, change->row);
      if (!is_nowhere(change->to)) follow_early(root);
    } else if (change->may_be_early) {
      const RowId id(checked_index(early_.size()));
      early_.push_back({change->from, change->to, change->row.data != nullptr});
      if (change->row.data != nullptr) early_rows_.put(id, change->row);
      early_by_place_.insert(hash_words(change->from.words, 4), id);
    }
  }
}

void ThinSampler::touch(uint32_t baserel, uint64_t key) {
  require(baserel < partners_.size());
  stage(nullptr, 0);
  partners_[baserel].touch(key, [&](uint32_t root) { make_stale(RowId(root)); });
}

void ThinSampler::make_stale(RowId root) {
  if (!std::exchange(roots_[root].is_stale, true)) stale_.push_back(root);
}

void ThinSampler::unlink(RowId root) {
  for (size_t baserel = 0; baserel < partners_.size(); baserel++)
    partners_[baserel].unlink(root, std::exchange(links(root)[baserel], {}));
}

void ThinSampler::set_member(uint32_t position, RowId root) {
  roots_[members_[position] = root].position = position;
  changes_.mark(position);
}

void ThinSampler::leave_sample(RowId root) {
  if (roots_[root].position == kNone) return;
  set_member(roots_[root].position, members_.back());
  members_.pop_back();
  roots_[root].position = kNone;
}

// Moves as many spares to the low rows as the sample lacks. Each gives at most one join row, so
// none is joined in vain. They are joined in the order of their ids, which is their order in
// memory.
void ThinSampler::call_spares() {
  constexpr size_t kMost = 1 << 17;  // so that a call stays short
  for (size_t i = std::min(capacity_ - members_.size(), kMost);
       i > 0 && roots_.top(Roots::kHigh) != kNone; i--)
    make_stale(roots_.shift(Roots::kHigh));
  std::sort(stale_.begin(), stale_.end(), std::greater<uint32_t>());
}

rs_status ThinSampler::work(rs_task& task) {
  if (is_settled_) return RS_OK;
  for (Partners& partners : partners_) partners.forget_touches();
  for (;;) {
    while (!stale_.empty() && !roots_[stale_.back()].is_stale) stale_.pop_back();
    if (!stale_.empty()) {
      task.kind = RS_JOIN;
      task.row = roots_.row(stale_.back());
      return RS_PROPOSAL;
    }
    if (next_ceiling_ > ceiling_ && choose_stops(task)) return RS_PROPOSAL;
    if (members_.size() >= capacity_ || (roots_.top(Roots::kHigh) == kNone && ceiling_ == 1)) break;
    if (roots_.top(Roots::kHigh) == kNone) {
      task.kind = RS_COUNT_SLOTS;
      return RS_PROPOSAL;
    }
    call_spares();
  }
  settle();
  return RS_OK;
}

// The first walk is short, and only learns how many slots a join row takes.
void ThinSampler::walk(uint64_t slots) {
  constexpr double kFirstStops = 2048;
  constexpr size_t kFew = 32;  // fewer rows than this are too few to extrapolate from
  require(!is_settled_ && next_ceiling_ <= ceiling_ && ceiling_ < 1);
  const double wanted = 1.05 * capacity_ + 3 * std::sqrt(capacity_);
  const double growth = wanted / std::max<double>(static_cast<double>(members_.size()), 1);
  next_ceiling_ = ceiling_ == 0
                      ? std::min(wanted, kFirstStops) / (static_cast<double>(slots) + 1)
                      : ceiling_ * (members_.size() < kFew ? std::min(growth, 16.0) : growth);
  next_ceiling_ = std::min(next_ceiling_, 1.0);
  const double chance = (next_ceiling_ - ceiling_) / (1 - ceiling_);
  mean_gap_ = next_ceiling_ == 1 ? 0 : -1 / std::log1p(-chance);
  slots_ = slots;
  slot_ = mean_gap_ == 0 ? 0 : random_.geometric(mean_gap_);
}

bool ThinSampler::choose_stops(rs_task& task) {
  task.kind = RS_FETCH;
  for (task.slot_count = 0; task.slot_count < RS_LANES && slot_ < slots_;) {
    task.slots[task.slot_count++] = static_cast<uint64_t>(slot_);
    slot_ += 1 + (mean_gap_ == 0 ? 0 : random_.geometric(mean_gap_));
  }
  if (task.slot_count == 0) ceiling_ = next_ceiling_;
  return task.slot_count != 0;
}

void ThinSampler::found(const rs_row_version& place, rs_value row) {
  require(next_ceiling_ > ceiling_);
  if (roots_.find(place) == kNone)
    add(place,
        std::min(ceiling_ + (next_ceiling_ - ceiling_) * random_.uniform(),
                 std::nextafter(next_ceiling_, 0.0)),
        row);
}

void ThinSampler::join(const rs_value* row, uint32_t sought, const uint64_t* keys) {
  require(!stale_.empty());
  const RowId root = stale_.back();
  roots_[root].is_stale = false;
  unlink(root);
  for (uint32_t baserel = 0; baserel < partners_.size(); baserel++)
    links(root)[baserel] = partners_[baserel].link(
        root, contains(sought, baserel) ? &keys[baserel] : nullptr,
        row != nullptr && baserel != root_baserel_ ? row[baserel] : rs_value{});
  proposed_++;
  if (row == nullptr) return leave_sample(root);
  accepted_++;
  if (roots_[root].position == kNone) {
    roots_[root].position = static_cast<uint32_t>(members_.size());
    members_.push_back(root);
  }
  changes_.mark(roots_[root].position);
}

void ThinSampler::settle() {
  while (members_.size() > capacity_ ||
         (members_.size() == capacity_ && roots_[roots_.top(Roots::kLow)].position == kNone)) {
    const RowId spare = roots_.shift(Roots::kLow);
    leave_sample(spare);
    unlink(spare);
    tick();
  }
  threshold_ = 1;
  if (members_.size() == capacity_) {
    const RowId boundary = roots_.top(Roots::kLow);
    set_member(roots_[boundary].position, members_.back());
    set_member(capacity_ - 1, boundary);
    threshold_ = roots_[boundary].tag;
  }
  constexpr double kStepsToDouble = 4;
  const double room = 1.2 + 4 / std::sqrt(capacity_);
  const double enough =
      std::exp2(std::ceil(std::log2(room * threshold_) * kStepsToDouble) / kStepsToDouble);
  if (enough < ceiling_) roots_.forget_from(next_ceiling_ = ceiling_ = enough);

  reset(stale_);
  if (!early_.empty()) {
    reset(early_);
    early_rows_ = RowBytes(RS_VARIABLE_SIZE);
    early_by_place_ = {};
  }
  is_settled_ = true;
}

void ThinSampler::read(uint32_t baserel, const uint32_t* positions, size_t count,
                       rs_value* values) const {
  require(is_settled_ && baserel < partners_.size());
  for (size_t i = 0; i < count; i++) {
    require(positions[i] < members_.size());
    const RowId root = members_[positions[i]];
    values[i] = baserel == root_baserel_
                    ? roots_.row(root)
                    : partners_[baserel].get(links_[root * partners_.size() + baserel]);
    prefetch(values[i].data);
  }
}

rs_stats ThinSampler::stats() const {
  rs_stats stats{};
  stats.sample_size = capacity_ - 1;
  stats.sample_rows = std::min(static_cast<uint32_t>(members_.size()), capacity_ - 1);
  stats.threshold = threshold_;
  stats.ceiling = ceiling_;
  stats.salt = salt_;
  stats.indexed_rows = roots_.size();
  for (const Partners& partners : partners_) stats.indexed_rows += partners.size();
  if (is_settled_ && roots_.size(Roots::kLow) == members_.size())
    stats.lossless =
        static_cast<uint32_t>((uint64_t{1} << partners_.size()) - 1) & ~only(root_baserel_);
  stats.proposed = proposed_;
  stats.accepted = accepted_;
  return stats;
}

}  // namespace rsjoin
