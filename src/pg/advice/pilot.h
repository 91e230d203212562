// A small sample of a design's tables, which stands in for samples of any size.
//
// The tables are read once for the rows and once for each entity. Which rows are read depends only
// on their places and values, so the same tables give the same advice.
#pragma once

#include "pg/advice/design.h"
#include "pg/read/pinned_sample.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

class Pilot {
 public:
  // Reads the tables as the design's owner. It stays in the current memory context, and its files
  // belong to `files`.
  Pilot(const Design& design, ResourceOwner files);

  double join_size() const { return rows_ / share_; }
  // Whether it has all the rows of a sample of this size, or else stands in with fewer.
  bool has_rows_for(int size) const { return size <= rows_; }
  // Above this size it cannot tell, or a sample is no faster than the join.
  double largest_size() const;

  // Makes `sample` as much like one of this size as it can be.
  void imitate(int size);
  void end();  // may be called again

  Definition& definition;
  PinnedSample sample{};

 private:
  Tuplestorestate* new_store() const;
  Tuplestorestate* rows_for(int entity) const {
    return static_cast<Tuplestorestate*>(list_nth(read_, 1 + entity));
  }
  void read(const char* after_root, const char* condition, const char* tag);
  void find_bounds(int size, rs_column_bounds* bounds) const;
  void add_table(int entity, double share, const rs_column_bounds* bounds);

  Design design_;  // with a column for each summable one
  int width_;      // of the view
  int* summed_;    // by Definition::summable_number, their positions in a stored row
  List* columns_;  // of a stored row, a NULL like each
  MemoryContext context_;
  ResourceOwner files_;
  double share_, rows_;
  // Each row has those of pilot_columns, the further ones of `design_`, and a uniform tag below 1.
  List* read_ = NIL;
  List* tables_ = NIL;  // those of `sample`
  double* values_;      // of the summable columns, for each row
};

}  // namespace rsjoin
