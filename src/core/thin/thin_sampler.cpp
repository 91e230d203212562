#include "core/thin/thin_sampler.h"

#include <algorithm>
#include <cmath>

namespace rsjoin {

ThinSampler::ThinSampler(uint32_t baserel_count, uint32_t root, uint32_t sample_size, uint64_t seed)
    : random_(seed), salt_(random_.bits()), joined_(baserel_count, root) {
  resize(sample_size);
}

void ThinSampler::resize(uint32_t sample_size) {
  require(sample_size >= 1 && sample_size <= RS_MAX_SAMPLE_SIZE);
  stage(nullptr, 0);
  capacity_ = sample_size + 1;
}

// A new row is low if its tag is below that of some low row. So the low rows remain all those below
// some tag, though there may be too many of them until the batch is worked on. A walk begins with
// no spares, so it may choose that tag: its guess at the coming threshold.
void ThinSampler::add(const rs_row_version& place, double tag, rs_value row) {
  const RowId highest = roots_.top(Roots::kLow);
  const bool is_low =
      is_walking() ? tag < expected_threshold_ : highest != kNone && tag < roots_.tag(highest);
  const RowId root = roots_.add(place, tag, row, is_low ? Roots::kLow : Roots::kHigh);
  joined_.grow(roots_.limit());
  if (is_low) joined_.make_stale(root);
  follow_early(root);
}

void ThinSampler::follow(RowId root, const rs_row_version& to, rs_value row) {
  if (is_nowhere(to)) {
    joined_.drop(root);
    roots_.remove(root);
    return;
  }
  roots_.move(root, to, row);
  if (row.data != nullptr && roots_.is_low(root)) joined_.make_stale(root);
}

void ThinSampler::follow_early(RowId root) {
  for (rs_row_version place = roots_.place(root); !is_nowhere(place);) {
    const HashTable::Entry* entry = early_by_place_.find(
        hash_words(place.words, 4),
        [&](uint32_t i) { return equal_words(early_[i].from.words, place.words, 4); });
    if (entry == nullptr) return;
    const EarlyChange& change = early_[entry->id];
    follow(root, place = change.to,
           change.has_row ? early_rows_.get(RowId(entry->id)) : rs_value{});
  }
}

void ThinSampler::abandon_walk() {
  while (roots_.top(Roots::kLow) != kNone && roots_.tag(roots_.top(Roots::kLow)) >= ceiling_) {
    follow(roots_.top(Roots::kLow), {}, {});
    tick();
  }
  roots_.forget_from(next_ceiling_ = ceiling_);
}

void ThinSampler::stage(const rs_root_change* changes, size_t count) {
  if (is_walking()) abandon_walk();
  is_settled_ = false;
  for (const rs_root_change* change = changes; change != changes + count; change++) {
    if (is_nowhere(change->from)) {
      if (const double tag = random_.uniform(); tag < ceiling_) add(change->to, tag, change->row);
      continue;
    }
    roots_.index_places();
    if (const RowId root = roots_.find(change->from); root != kNone) {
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
  stage(nullptr, 0);
  joined_.touch(baserel, key);
}

// Moves as many spares to the low rows as the sample lacks. Each gives at most one join row, so
// none is joined in vain.
void ThinSampler::call_spares() {
  constexpr size_t kMost = 1 << 17;  // so that a call stays short
  for (size_t i = std::min<size_t>(capacity_ - joined_.size(), kMost);
       i > 0 && roots_.top(Roots::kHigh) != kNone; i--)
    joined_.make_stale(roots_.shift(Roots::kHigh));
  joined_.sort_stale();
}

rs_status ThinSampler::work(rs_task& task) {
  if (is_settled_) return RS_OK;
  // The joins wait for the walk's end, so that the caller can fetch their partners together.
  if (is_walking() && choose_stops(task)) return RS_PROPOSAL;
  for (;;) {
    if (const RowId root = joined_.next_stale(); root != kNone) {
      task.kind = RS_JOIN;
      task.row = roots_.row(root);
      return RS_PROPOSAL;
    }
    if (joined_.size() >= capacity_ || (roots_.top(Roots::kHigh) == kNone && ceiling_ == 1)) break;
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
  require(!is_settled_ && !is_walking() && roots_.size(Roots::kHigh) == 0 && ceiling_ < 1);
  const double wanted = 1.05 * capacity_ + 3 * std::sqrt(capacity_);
  const double growth = wanted / std::max<double>(static_cast<double>(joined_.size()), 1);
  next_ceiling_ = ceiling_ == 0
                      ? std::min(wanted, kFirstStops) / (static_cast<double>(slots) + 1)
                      : ceiling_ * (joined_.size() < kFew ? std::min(growth, 16.0) : growth);
  expected_threshold_ = next_ceiling_ * (joined_.size() < kFew ? 1 : capacity_ / wanted);
  next_ceiling_ = std::min(next_ceiling_, 1.0);
  const double chance = (next_ceiling_ - ceiling_) / (1 - ceiling_);
  mean_gap_ = next_ceiling_ == 1 ? 0 : -1 / std::log1p(-chance);
  roots_.index_places();  // A walk meets no row twice, so these are all that it must know.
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
  require(is_walking());
  if (roots_.find(place) == kNone)
    add(place,
        std::min(ceiling_ + (next_ceiling_ - ceiling_) * random_.uniform(),
                 std::nextafter(next_ceiling_, 0.0)),
        row);
}

void ThinSampler::join(const rs_value* row, uint32_t sought, const uint64_t* keys) {
  joined_.join(row, sought, keys);
  proposed_++;
  accepted_ += row != nullptr ? 1 : 0;
}

void ThinSampler::settle() {
  while (joined_.size() > capacity_ ||
         (joined_.size() == capacity_ && !joined_.has_join_row(roots_.top(Roots::kLow)))) {
    joined_.drop(roots_.shift(Roots::kLow));
    tick();
  }
  threshold_ = 1;
  if (joined_.size() == capacity_) {
    const RowId boundary = roots_.top(Roots::kLow);
    joined_.move_to_end(boundary);
    threshold_ = roots_.tag(boundary);
  }
  constexpr double kStepsToDouble = 4;
  const double room = 1.2 + 4 / std::sqrt(capacity_);
  const double enough =
      std::exp2(std::ceil(std::log2(room * threshold_) * kStepsToDouble) / kStepsToDouble);
  if (enough < ceiling_) roots_.forget_from(next_ceiling_ = ceiling_ = enough);

  if (!early_.empty()) {
    reset(early_);
    early_rows_ = RowBytes(RS_VARIABLE_SIZE);
    early_by_place_ = {};
  }
  is_settled_ = true;
}

void ThinSampler::read(uint32_t baserel, const uint32_t* positions, size_t count,
                       rs_value* values) const {
  require(is_settled_);
  joined_.read(baserel, positions, count, values, roots_.rows());
}

rs_stats ThinSampler::stats() const {
  rs_stats stats{};
  stats.sample_size = capacity_ - 1;
  stats.sample_rows = std::min(joined_.size(), capacity_ - 1);
  stats.threshold = threshold_;
  stats.ceiling = ceiling_;
  stats.salt = salt_;
  stats.indexed_rows = roots_.size() + joined_.partner_count();
  if (is_settled_ && roots_.size(Roots::kLow) == joined_.size())
    stats.lossless = joined_.partner_baserels();
  stats.proposed = proposed_;
  stats.accepted = accepted_;
  return stats;
}

}  // namespace rsjoin
