#include "pg/approx/entity_estimates.h"

#include <functional>

#include "pg/aggregate/tuple_encoder.h"

namespace rsjoin {

namespace {

constexpr uint32 kFirmRows = 8;  // of the sample: an entity with so many stands out there

// An entity that is left out may have too few rows under the query's conditions to stand out in the
// sample. So the part's own count of such entities is used too, which knows no condition.
double unnoticed_rows(const EntityRows& part, const PinnedSample& sample) {
  const double most = std::max(rs_most_entity_rows(sample.definition->sample_size) / 2.0,
                               2 * kFirmRows * sample.weight());
  return part.weight * std::min(static_cast<double>(part.left_out_rows),
                                most * static_cast<double>(part.left_out));
}

// An upper bound on the number of values in the join, by how often each is in the sample. A value's
// chance to be missing there is at most weight - 1 times its chance to be there just once.
double most_values(const Array<uint32>& counts, double weight) {
  const auto singles = std::count(counts.data(), counts.data() + counts.size(), 1);
  return static_cast<double>(counts.size()) + (weight - 1) * static_cast<double>(singles + 1);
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

void EntityEstimates::find_huge_entities(RowSource& source, const Node* entity) {
  GroupKeyEncoder encoder(sample_.definition->entities[plan.entity].type->eq_opr, entity);
  Array<uint32> counts;
  uint32 nulls = 0;
  in_scratch_context([&] {
    for (; source.next(); MemoryContextReset(CurrentMemoryContext)) {
      CHECK_FOR_INTERRUPTS();
      if (source.count() == 0) continue;
      const Vector values = source.column(0);
      PerRow<uint32> ids;
      encoder.encode(values, source.count(), ids.data());
      counts.grow_to(encoder.size());
      for (uint32 row = 0; row < source.count(); row++)
        (values.is_null(row) ? nulls : counts[ids[row]])++;
    }
  });
  const bool is_over_part = sizes_read_++ % 2 == 0;  // see EntityQuery::sizes
  is_over_part ? expect_pairs(counts) : compare_sizes(counts, nulls);
}

void EntityEstimates::count_other_keys(RowSource& source, const List* targets) {
  TupleEncoder keys(plan.key_equalities, targets);
  Array<uint32> counts;
  in_scratch_context([&] {
    for (; source.next(); MemoryContextReset(CurrentMemoryContext)) {
      CHECK_FOR_INTERRUPTS();
      if (source.count() == 0) continue;
      PerRow<uint32> ids;
      keys.encode(source, ids.data());
      counts.grow_to(*std::max_element(ids.data(), ids.data() + source.count()) + 1);
      for (uint32 row = 0; row < source.count(); row++) counts[ids[row]]++;
    }
  });
  most_rows_ = most_values(counts, sample_.weight());
}

// An entity's rows in the sample are about Poisson, and the part is a sample too.
void EntityEstimates::expect_pairs(const Array<uint32>& counts) {
  pairs_ = {};
  for (size_t i = 0; i < counts.size(); i++) {
    const double mean = counts[i] / sample_.weight();
    const double own = mean * (counts[i] - 1) / sample_.weight();
    pairs_.expected += weight() * own;
    pairs_.variance += weight() * (own * (2 + 4 * mean) + (weight() - 1) * own * own);
  }
}

// Of the 5 * weight largest entities the part can expect five, and its own variance speaks for any
// that are not much larger than the last of those. Entities that have only a few rows each in the
// sample may still be missing from the part altogether, and then the sample has too many pairs.
void EntityEstimates::compare_sizes(Array<uint32>& counts, uint32 nulls) {
  constexpr uint32 kExpected = 5, kMuchLarger = 4;
  constexpr double kDeviations = 3, kChancePairs = 6;
  // The part never has NULL, so its variance cannot speak for even a few such rows.
  has_huge_ |= nulls != 0;
  absent_rows_ += nulls * sample_.weight();
  if (counts.size() == 0) return;
  const size_t last = std::min(static_cast<size_t>(kExpected * weight()), counts.size() - 1);
  std::nth_element(counts.data(), &counts[last], counts.data() + counts.size(), std::greater<>());
  const double most_held = rs_most_entity_rows(sample_.definition->sample_size);
  double excess = -pairs_.expected;
  for (size_t i = 0; i < counts.size(); i++) {
    const bool may_be_absent = 2 * counts[i] * sample_.weight() > most_held;
    if (counts[i] < kFirmRows || (!may_be_absent && counts[i] < kMuchLarger * counts[last])) {
      excess += counts[i] * (counts[i] - 1.0);
      continue;
    }
    has_huge_ = true;
    const double rows = counts[i] * sample_.weight();
    (may_be_absent ? absent_rows_ : huge_rows_) += rows;
    huge_squares_ += may_be_absent ? 0 : rows * rows;
  }
  if (excess <= kDeviations * std::sqrt(pairs_.variance) + kChancePairs) return;
  has_huge_ = true;
  hidden_squares_ += excess * sample_.weight() * sample_.weight();
}

bool EntityEstimates::is_hopeless() const {
  for (int i = 0; i < list_length(plan.measures) && has_huge_; i++)
    if (!plan.is_bounded(i) && !follows_rows(i)) return true;
  return false;
}

// A pilot's errors are scaled down with the square root of its weight. What one entity can add
// falls with the weight itself, so it is scaled down once more beforehand.
double EntityEstimates::pilot_scale() const {
  if (sample_.pilot == nullptr) return 1;
  return std::sqrt((sample_.join_size() / sample_.definition->sample_size - 1) / (weight() - 1));
}

Cell EntityEstimates::cell(const GroupingSet& set, int measure, uint32 group) const {
  int position = 0;
  while (list_nth_int(plan.measures, position) != measure) position++;
  const bool is_distinct = totals.is_distinct(measure);
  const double largest = plan.largest_of(position);
  const auto cell_within = [&](double most) {
    const double range = most * pilot_scale();
    return cell_of(is_distinct ? Measure::kCount : Measure::kSum,
                   Stratum<Moments>{totals.moments(set, measure, group), weight()},
                   {-range, range});
  };
  // For a measure to which no entity adds more than `most`. NULL is never held.
  const auto bounded_cell = [&](double most) {
    Cell cell = cell_within(most);
    if (sample_.weight() != 1)
      cell.reach += most * pilot_scale() *
                    (static_cast<double>(part.left_out) * weight() + (is_distinct ? 0 : 1));
    return cell;
  };
  Assert(!is_hopeless());
  if (plan.is_bounded(position)) return bounded_cell(largest);
  Cell cell = cell_within(totals.largest_total(measure));
  if (sample_.weight() == 1 || !follows_rows(position)) return cell;

  // A huge entity that the part has is in its variance, and one that it lacks takes only its own
  // rows away. Of many, their variance is the closer bound.
  const auto with_variance = [&](double squares) {
    return std::hypot(cell.reach, kNormal * largest * std::sqrt((weight() - 1) * squares));
  };
  cell.reach = std::min(with_variance(hidden_squares_ + huge_squares_),
                        with_variance(hidden_squares_) + largest * huge_rows_) +
               largest * (absent_rows_ + unnoticed_rows(part, sample_));
  if (std::isfinite(most_rows_))
    cell.reach = std::min(cell.reach, bounded_cell(largest * most_rows_).reach);
  return cell;
}

bool EntityEstimates::keeps_percentile(size_t entities, double fraction) const {
  constexpr double kShareOfSpread = 0.25;
  const double absent = static_cast<double>(part.left_out) + 1 / weight();
  return absent <= kShareOfSpread * std::sqrt(static_cast<double>(entities) * fraction *
                                              (1 - fraction) * (1 - 1 / weight()));
}

}  // namespace rsjoin
