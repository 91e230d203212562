// How a replicate moves the measures of a group.
#include "pg/approx/approx.h"
#include "pg/approx/group_estimates.h"
#include "pg/format/number.h"

namespace rsjoin {

int GroupEstimates::variable_count() const {
  int count = 0;
  for (const List* block : each<List*>(plan_.blocks)) count += list_length(block);
  return count;
}

// The size of a value that a group's unseen rows might have.
double GroupEstimates::usual_value(int measure, size_t number) const {
  const Cell& cell = cells_[measure * count_ + number];
  return std::max({usual_size(&cell, 1), arguments_.ranges[measure].magnitude(),
                   error_scale == kByColumn || cell.rows == 0 ? usual_[measure] : 0});
}

// Rows and each kind of entity are sampled apart, so their errors do not go together. A product
// times `unit` is a covariance. What a measure's reach has beyond its variance goes with no other.
void GroupEstimates::add_entity_products(const Group& group, int block, double unit,
                                         double* products) const {
  const auto* codes = static_cast<List*>(list_nth(plan_.blocks, block));
  for (const EntityEstimates* entities : each<EntityEstimates*>(arguments_.entities)) {
    const double* own = entities->totals.products(group.set, block, group.index);
    for (size_t i = 0; i < triangle_size(list_length(codes)); i++)
      products[i] += own[i] * entities->weight() * (entities->weight() - 1) / unit;
  }
  for (int i = 0; i < list_length(codes); i++) {
    const int measure = Summand::of(list_nth_int(codes, i)).measure;
    if (entities_for(measure) == nullptr) continue;
    const double spread = cells_[measure * count_ + group.number].reach / kNormal;
    products[triangle_index(i, i)] =
        std::max(products[triangle_index(i, i)], spread * spread / unit);
  }
}

JointError GroupEstimates::joint_error(const Group& group, int block) const {
  const auto* codes = static_cast<List*>(list_nth(plan_.blocks, block));
  const int variables = list_length(codes);
  auto* products = make<double>(triangle_size(variables));
  std::copy_n(group.set.cross_products(block).of(group.index), triangle_size(variables), products);
  std::array<double, kMostVariables> usual{};
  double widening = 1;
  for (int i = 0; i < variables; i++) {
    const Summand variable = Summand::of(list_nth_int(codes, i));
    const Measure measure = plan_.measure(variable.measure);
    if (measure == Measure::kPercentile || entities_for(variable.measure) != nullptr) continue;
    const bool is_count = variable.is_presence || measure == Measure::kCount;
    usual[i] = is_count ? 1 : usual_value(variable.measure, group.number);
    if (!is_count)
      widening = std::max(
          widening,
          skew_widening(groups_.accumulator(group.set, variable.measure).moments(group.index),
                        weight_));
  }
  add_entity_products(group, block, widening * widening * weight_ * (weight_ - 1), products);
  return {products, variables, usual.data(), weight_, widening};
}

// There are at least the rows that were seen. A sum of none is NULL, unless it gains some. How a
// percentile's error goes with the others' is not known, so it is widened for the worst case.
void GroupEstimates::move_block(TupleTableSlot& row, const Group& group, int block,
                                const Replicate& replicate) const {
  const JointError error = joint_error(group, block);
  const auto* codes = static_cast<List*>(list_nth(plan_.blocks, block));
  for (int i = 0; i < list_length(codes); i++) {
    const Summand variable = Summand::of(list_nth_int(codes, i));
    if (variable.is_presence) continue;
    const Measure measure = plan_.measure(variable.measure);
    const Cell& cell = cells_[variable.measure * count_ + group.number];
    double value = cell.value;
    if (measure == Measure::kCount)
      value = std::max<double>(cell.held_rows + cell.rows, value + error.shift(i, replicate));
    if (measure == Measure::kSum) value += error.shift(i, replicate);
    if (measure == Measure::kAvg && cell.has_rows())
      value = (value * (cell.held_rows + weight_ * cell.rows) + error.shift(i, replicate)) /
              (cell.held_rows +
               std::max<double>(cell.rows, weight_ * cell.rows + error.shift(i + 1, replicate)));
    if (measure == Measure::kPercentile && cell.reach == 0) continue;
    if (measure == Measure::kPercentile)
      value += sign_of(replicate.first_direction + i, replicate) * cell.reach *
               std::sqrt(list_length(codes));
    const int column = result_.first_estimate + variable.measure;
    row.tts_isnull[column] =
        measure != Measure::kCount && !cell.has_rows() && (measure != Measure::kSum || value <= 0);
    if (!row.tts_isnull[column])
      row.tts_values[column] =
          from_number(value, TupleDescAttr(row.tts_tupleDescriptor, column)->atttypid);
  }
}

void GroupEstimates::move(TupleTableSlot& row, Replicate replicate, bool /*is_rowwise*/) const {
  const Group group = group_at(number_in(row));
  replicate.first_direction = group.number * variable_count();
  for (int block = 0; block < list_length(plan_.blocks); block++) {
    move_block(row, group, block, replicate);
    replicate.first_direction += list_length(static_cast<List*>(list_nth(plan_.blocks, block)));
  }
}

}  // namespace rsjoin
