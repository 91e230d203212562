// What a shard sends of its sample, and the form in which it does.
//
// That is text, so the two servers may differ in their versions, their types' OIDs and their
// encodings. Each field ends in a tab. A NULL is \N, and a value has \\ and \t for those
// characters. The fields are those of rs_shard in their order, the number of outliers, whether
// there are bounds, the bounds of each column if so, and then the rows and the outliers.
#pragma once

#include "core/rsjoin_merge.h"
#include "core/rsjoin_outliers.h"
#include "pg/read/sample_reader.h"

namespace rsjoin {

// Has both servers print and read queries and values alike, whatever their settings. That lasts
// until the sandbox is left.
void use_common_formats();

struct ExportRequest {
  uint32 rows;  // the most to send; with 0, no outlier is sent either
  // A cut for each column, or null if no outliers are wanted. An outlier is a row with a value
  // above the cut of its column. A cut is infinite for a column that makes no row an outlier.
  const double* cuts;
};

// The reader is open on a state with rows, and `columns` are expressions of its definition.
const char* export_sample(SampleReader& reader, List* columns, const ExportRequest& request);

class ShardExport {
 public:
  // It writes over the text, which must have `width` columns. Raises if that is malformed.
  ShardExport(char* text, int width);

  rs_shard shard;
  uint32 outliers;
  // Null if the shard has none. A cut is the lowest by which it could send all outliers, and a
  // range has all values that are not above the requested cut.
  rs_column_bounds* bounds = nullptr;

  // The next value of the rows, or null for a NULL.
  char* next_value();
  // Skips rows. The outliers come after the last one.
  void skip_rows(uint32 count);

 private:
  double next_number();

  char* next_;
  int width_;
};

}  // namespace rsjoin
