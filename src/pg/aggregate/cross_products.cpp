#include "pg/aggregate/cross_products.h"

#include "pg/format/number.h"

namespace rsjoin {

void read_summand(Summand variable, const Vector& input, Oid type, uint32 count,
                  double* __restrict values) {
  const bool is_integer =
      input.form == Vector::kDecimals || type == BOOLOID || type == INT4OID || type == INT8OID;
  const auto unit = static_cast<double>(Decimal{1, input.scale}.number());
  if (variable.is_presence)
    std::fill_n(values, count, 1);
  else if (is_integer)
    for (uint32 row = 0; row < count; row++)
      values[row] = static_cast<double>(input.values[row]) * unit;
  else
    for (uint32 row = 0; row < count; row++)
      values[row] = input.is_null(row) ? 0 : static_cast<double>(number_of(input.datum(row), type));
  for (uint32 row = 0; row < count && input.nulls != nullptr; row++)
    values[row] = input.nulls[row] != 0 ? 0 : values[row];
}

void CrossProducts::add(const PerRow<double>* values, const uint32* groups, uint32 count) {
  const size_t size = triangle_size(variables_);
  for (uint32 row = 0; row < count; row++) {
    double* __restrict sum = sums_.data() + (groups != nullptr ? groups[row] * size : 0);
    for (int i = 0; i < variables_; i++)
      for (int j = 0; j <= i; j++) *sum++ += values[i][row] * values[j][row];
  }
}

}  // namespace rsjoin
