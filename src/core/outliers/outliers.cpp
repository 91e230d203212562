#include "core/outliers/outliers.h"

#include "core/outliers/cuts.h"

namespace rsjoin {
namespace {

size_t root_width(const rs_outlier_spec& spec) {
  require(spec.root_source < RS_MAX_BASERELS || spec.root_source == RS_NO_ROOT);
  return spec.root_source != RS_NO_ROOT ? spec.column_counts[spec.root_source] : 0;
}

}  // namespace

Outliers::Outliers(const rs_outlier_spec& spec)
    : HeldRows(root_width(spec), spec.baserel_count, spec.root_baserel),
      root_source_(spec.root_source),
      cuts_(root_width(spec)),
      buckets_(root_width(spec)) {
  for (uint32_t source = 0; source < RS_MAX_BASERELS; source++)
    starts_[source + 1] = starts_[source] + spec.column_counts[source];
  columns_.resize(starts_.back());
  resize(spec.sample_size);
}

void Outliers::resize(uint32_t sample_size) {
  constexpr uint32_t kShare = 10, kFewest = 12;
  capacity_ = std::max(sample_size / kShare, kFewest);
  rows_until_look_ = 0;
  make_room();
}

bool Outliers::is_above_cuts(const Bucket* buckets) const {
  for (size_t i = 0; i < cuts_.size(); i++)
    if (buckets[i] > cuts_[i]) return true;
  return false;
}

void Outliers::stage(const rs_measured_row* rows, size_t count) {
  for (const rs_measured_row* row = rows; row != rows + count; row++) {
    require(row->source < RS_MAX_BASERELS);
    const int sign = row->is_removed ? -1 : 1;
    const bool is_root = row->source == root_source_;
    Column* columns = columns_.data() + starts_[row->source];
    for (uint32_t i = 0, width = starts_[row->source + 1] - starts_[row->source]; i < width; i++) {
      const Bucket bucket = bucket_of(row->values[i]);
      (row->values[i] < 0 ? columns[i].negative : columns[i].positive).add(bucket, sign);
      if (is_root) buckets_[i] = bucket;
    }
    if (!is_root) continue;
    root_rows_ += sign;
    rows_until_look_--;
    if (!is_above_cuts(buckets_.data())) continue;
    change(row->row, buckets_.data(), row->is_removed);
    make_room();
  }
}

Vec<Histogram> Outliers::root_magnitudes() const {
  Vec<Histogram> magnitudes(cuts_.size());
  for (size_t i = 0; i < cuts_.size(); i++) {
    Histogram both = columns_of(root_source_)[i].positive;
    both.add(columns_of(root_source_)[i].negative);
    for (Bucket bucket = both.first(); bucket < both.end(); bucket++)
      magnitudes[i].add(bucket, std::max<int64_t>(both[bucket], 0));
  }
  return magnitudes;
}

Vec<Bucket> Outliers::best_cuts() const {
  return choose_cuts(root_magnitudes(), root_rows_, budget(), Vec<Bucket>(cuts_.size()));
}

// Rows that are held and rows that are owed cancel in the histograms, but both take room. So above
// the cuts, the rows themselves are counted.
void Outliers::make_room() {
  if (used_room() <= capacity_) return;
  Vec<Histogram> magnitudes = root_magnitudes();
  for (size_t i = 0; i < cuts_.size(); i++)
    for (Bucket bucket = cuts_[i] + 1; bucket < magnitudes[i].end(); bucket++)
      if (magnitudes[i][bucket] != 0) magnitudes[i].add(bucket, -magnitudes[i][bucket]);
  for (const auto* rows : {&held_, &owed_})
    rows->for_each([&](RowId row) {
      for (size_t i = 0; i < cuts_.size(); i++)
        if (rows->tags(row)[i] > cuts_[i]) magnitudes[i].add(rows->tags(row)[i], 1);
    });
  cuts_ = choose_cuts(magnitudes, root_rows_, budget(), cuts_);
  apply_cuts();
}

void Outliers::apply_cuts() {
  rows_until_look_ = 0;
  keep_only([&](const Bucket* buckets) { return is_above_cuts(buckets); });
}

void Outliers::restart(uint32_t source, bool was_complete) {
  require(source < RS_MAX_BASERELS);
  if (source == root_source_) {
    Vec<Bucket> best = was_complete ? best_cuts() : Vec<Bucket>(cuts_.size());
    std::fill(cuts_.begin(), cuts_.end(), kInfiniteBucket);
    apply_cuts();
    cuts_.swap(best);
    root_rows_ = 0;
  }
  std::fill(columns_.data() + starts_[source], columns_.data() + starts_[source + 1], Column());
}

void Outliers::raise_cuts(const rs_column_bounds* bounds) {
  for (size_t i = 0; i < cuts_.size(); i++) cuts_[i] = std::max(cuts_[i], bucket_of(bounds[i].cut));
  apply_cuts();
}

void Outliers::merge(const Outliers& scanned) {
  require(starts_ == scanned.starts_ && root_source_ == scanned.root_source_);
  for (size_t i = 0; i < columns_.size(); i++) {
    columns_[i].positive.add(scanned.columns_[i].positive);
    columns_[i].negative.add(scanned.columns_[i].negative);
  }
  root_rows_ += scanned.root_rows_;
  for (size_t i = 0; i < cuts_.size(); i++) cuts_[i] = std::max(cuts_[i], scanned.cuts_[i]);
  apply_cuts();
  add_from(scanned, [&](const Bucket* buckets) { return is_above_cuts(buckets); });
  make_room();
}

void Outliers::bounds(uint32_t source, rs_column_bounds* bounds) const {
  require(source < RS_MAX_BASERELS);
  for (uint32_t i = 0; i < starts_[source + 1] - starts_[source]; i++) {
    const Column& column = columns_of(source)[i];
    const Bucket cut = source == root_source_ ? cuts_[i] : kInfiniteBucket;
    bounds[i] = {-edge_of(column.negative.top(cut)), edge_of(column.positive.top(cut)),
                 edge_of(cut)};
  }
}

bool Outliers::can_lower_cuts() {
  if (rows_until_look_ > 0) return can_lower_cuts_;
  rows_until_look_ = budget() / 8;
  const Vec<Histogram> magnitudes = root_magnitudes();
  const Vec<Bucket> best = best_cuts();
  can_lower_cuts_ = false;
  for (size_t i = 0; i < cuts_.size(); i++)
    can_lower_cuts_ |= magnitudes[i].top(cuts_[i]) > magnitudes[i].top(best[i]) + kBucketsToDouble;
  return can_lower_cuts_;
}

rs_outlier_stats Outliers::outlier_stats() { return {root_rows_, held_.size(), 0, is_joined()}; }

}  // namespace rsjoin
