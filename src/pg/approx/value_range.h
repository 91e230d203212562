// The range of what a statement sums, as far as it follows from the ranges of the sample's columns.
//
// A part that has no known range, such as a / b or a field of a JSON value, counts as 0. So a range
// can only widen what the sample itself suggests.
#pragma once

#include "core/estimate/accuracy.h"
#include "core/rsjoin_outliers.h"
#include "pg/approx/table_pairing.h"

namespace rsjoin {

// What a plan needs for the ranges of its measures.
struct SummedValues {
  List* expressions;  // for each measure its argument over the definition's columns; null unless it
                      // is summed
  uint32 sources;     // whose ranges they use
  // Why one of them has a range that the sample cannot tell, as a String; or null.
  Node* unbounded;
};
SummedValues find_summed_values(const List* measures, int key_count, const ViewMatch& match,
                                const Definition& sample);

// `parent` provides the statement's parameters.
Range range_of(Node* expression, const Definition& sample, const rs_column_bounds* bounds,
               PlanState* parent);

}  // namespace rsjoin
