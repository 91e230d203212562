#include "pg/approx/entity_estimates.h"

#include <functional>

#include "pg/aggregate/tuple_encoder.h"

namespace rsjoin {

namespace {

constexpr uint32 kFirmRows = 8;  // of the sample: an entity with so many stands out there

// An entity that is left out may have too few rows under the query's conditions to stand out in the
// sample. So the part's own count of such entities is used too, which knows no condition.
double unnoticed_rows(const EntityRows& part, const PinnedSample& sample, uint64 noticed) {
  const double most = std::max(rs_most_entity_rows(sample.definition->sample_size) / 2.0,
                               2 * kFirmRows * sample.weight());
  const uint64 unnoticed = part.left_out - std::min(noticed, part.left_out);
  return part.weight *
         std::min(static_cast<double>(part.left_out_rows), most * static_cast<double>(unnoticed));
}

}  // namespace

EntityEstimates::EntityEstimates(const EntityPart& plan, const PinnedSample& sample,
                                 Aggregator& groups, const Bitmapset* percentiles)
    : plan(plan),
      part(sample.entity_rows(plan.entity)),
      totals(groups, castNode(PlannedStmt, plan.rows)->planTree->targetlist,
             sample.definition->entities[plan.entity].type->eq_opr, plan.measures, plan.distinct,
             percentiles),
      sample_(sample),
      has_huge_(part.left_out != 0) {}

Array<EntityEstimates::Size> EntityEstimates::read_sizes(RowSource& source, const List* targets,
                                                         const List* key_equalities) const {
  const EntityColumn& entity = sample_.definition->entities[plan.entity];
  TupleEncoder encoder(lcons_oid(entity.type->eq_opr, list_copy(key_equalities)), targets);
  Array<Size> sizes;
  Array<uint8> key_rows;  // counted up to 2
  in_scratch_context([&] {
    for (; source.next(); MemoryContextReset(CurrentMemoryContext)) {
      CHECK_FOR_INTERRUPTS();
      if (source.count() == 0) continue;
      PerRow<uint32> ids, keys;
      encoder.encode(source, ids.data(), keys.data());
      const Vector values = source.column(0);
      for (uint32 row = 0; row < source.count(); row++) {
        sizes.grow_to(ids[row] + 1);
        key_rows.grow_to(keys[row] + 1);
        Size& size = sizes[ids[row]];
        size.is_null = values.is_null(row);
        if (++size.rows == kFirmRows && !size.is_null && part.left_out != 0)
          size.is_sampled = entity.hash(values.datum(row), part.salt) <= part.highest_hash;
        if (key_rows[keys[row]] == 2) continue;
        const bool is_new = ++key_rows[keys[row]] == 1;
        size.keys += is_new ? 1 : 0;
        size.single_keys += is_new ? 1 : -1;
      }
    }
  });
  return sizes;
}

void EntityEstimates::find_huge_entities(RowSource& source, const List* targets) {
  if (sizes_read_++ % 2 == 0)
    expect_pairs(read_sizes(source, targets, NIL));
  else
    compare_sizes(read_sizes(source, targets, plan.key_equalities));
}

// How many of the query's rows an entity has at most, by its rows in the sample. A key is less
// likely to be missing there than weight - 1 times its chance to be there just once.
double EntityEstimates::most_rows(const Size& size) const {
  return plan.key_equalities == NIL ? size.rows * sample_.weight()
                                    : size.keys + size.single_keys * (sample_.weight() - 1);
}

// An entity's rows in the sample are about Poisson, and the part is a sample too.
void EntityEstimates::expect_pairs(const Array<Size>& sizes) {
  pairs_ = {};
  for (size_t i = 0; i < sizes.size(); i++) {
    const double mean = sizes[i].rows / sample_.weight();
    const double own = mean * (sizes[i].rows - 1) / sample_.weight();
    pairs_.expected += weight() * own;
    pairs_.variance += weight() * (own * (2 + 4 * mean) + (weight() - 1) * own * own);
  }
}

// Of the 5 * weight largest entities the part can expect five, and its own variance speaks for any
// that are not much larger than the last of those. Entities that have only a few rows each in the
// sample may still be missing from the part altogether, and then the sample has too many pairs.
void EntityEstimates::compare_sizes(const Array<Size>& sizes) {
  constexpr uint32 kExpected = 5, kMuchLarger = 4;
  constexpr double kDeviations = 3, kChancePairs = 6;
  auto* counts = make_many<uint32>(sizes.size() + 1);
  for (size_t i = 0; i < sizes.size(); i++) counts[i] = sizes[i].is_null ? 0 : sizes[i].rows;
  const size_t last = std::min(static_cast<size_t>(kExpected * weight()), sizes.size());
  std::nth_element(counts, counts + last, counts + sizes.size() + 1, std::greater<>());
  const double most_held = rs_most_entity_rows(sample_.definition->sample_size);
  double excess = -pairs_.expected;
  uint64 noticed = 0;  // of those that are left out
  for (const Size* size = sizes.data(); size != sizes.data() + sizes.size(); size++) {
    // The part never has NULL, so its variance cannot speak for even a few such rows.
    const bool may_be_absent = size->is_null || 2 * size->rows * sample_.weight() > most_held;
    if (!size->is_null &&
        (size->rows < kFirmRows || (!may_be_absent && size->rows < kMuchLarger * counts[last]))) {
      excess += size->rows * (size->rows - 1.0);
      continue;
    }
    has_huge_ = true;
    const double rows = most_rows(*size);
    (may_be_absent ? absent_rows_ : huge_rows_) += rows;
    huge_squares_ += may_be_absent ? 0 : rows * rows;
    // It has more rows than the part could hold, by many deviations.
    noticed +=
        size->is_sampled &&
                (size->rows - kDeviations * std::sqrt(size->rows)) * sample_.weight() > most_held
            ? 1
            : 0;
  }
  unnoticed_rows_ = std::max(unnoticed_rows_, unnoticed_rows(part, sample_, noticed));
  if (excess <= kDeviations * std::sqrt(pairs_.variance) + kChancePairs) return;
  has_huge_ = true;
  hidden_squares_ += excess * sample_.weight() * sample_.weight();
}

bool EntityEstimates::is_hopeless() const {
  for (int i = 0; i < list_length(plan.measures) && has_huge_; i++)
    if (!plan.is_bounded(i) && !follows_rows(i)) return true;
  return false;
}

Cell EntityEstimates::cell(const GroupingSet& set, int measure, uint32 group) const {
  int position = 0;
  while (list_nth_int(plan.measures, position) != measure) position++;
  const bool is_distinct = totals.is_distinct(measure), is_bounded = plan.is_bounded(position);
  const double largest = plan.largest_of(position);
  const double range = is_bounded ? largest : totals.largest_total(measure);
  Cell cell =
      cell_of(is_distinct ? Measure::kCount : Measure::kSum,
              Stratum<Moments>{totals.moments(set, measure, group), weight()}, {-range, range});
  Assert(!is_hopeless());
  if (sample_.weight() == 1) return cell;
  const auto with_variance = [&](double squares) {
    return std::hypot(cell.reach, kNormal * largest * std::sqrt((weight() - 1) * squares));
  };
  // A huge entity that the part has is in its variance, and one that it lacks takes only its own
  // rows away. Of many, their variance is the closer bound.
  if (is_bounded)
    cell.reach += largest * (static_cast<double>(part.left_out) * weight() + (is_distinct ? 0 : 1));
  else if (follows_rows(position))
    cell.reach = std::min(with_variance(hidden_squares_ + huge_squares_),
                          with_variance(hidden_squares_) + largest * huge_rows_) +
                 largest * (absent_rows_ + unnoticed_rows_);
  return cell;
}

bool EntityEstimates::keeps_percentile(size_t entities, double fraction) const {
  constexpr double kShareOfSpread = 0.25;
  const double absent = static_cast<double>(part.left_out) + 1 / weight();
  return absent <= kShareOfSpread * std::sqrt(static_cast<double>(entities) * fraction *
                                              (1 - fraction) * (1 - 1 / weight()));
}

}  // namespace rsjoin
