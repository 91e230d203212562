// The range table entry through which an estimate reads its sample.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// The hidden column that is true for an outlier. A subquery that selects it gives the outliers as
// well as the sample's rows.
inline AttrNumber outlier_column(const Definition& sample) {
  return sample.presence_column(sample.alias_count);
}

// A subquery that selects the columns with these numbers from the sample's view. It needs the
// privileges that a client's own would. The numbers may also be those of
// Definition::presence_column, or that of `outlier_column`. Unless `entity` is -1, it has the rows
// of that entity in the place of the sample's.
RangeTblEntry* view_subquery(const Definition& sample, const List* numbers, int entity);

// For a hypothetical sample, that subquery reads a tuplestore with this name. It has the view's
// columns and the hidden ones, and pilot_columns has a NULL like each.
inline const char* pilot_name(int entity, bool has_outliers) {
  return psprintf("rsjoin pilot %d%s", entity, has_outliers ? " with outliers" : "");
}
List* pilot_columns(const Definition& sample);

}  // namespace rsjoin
