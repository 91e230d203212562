// Gives each aggregation of the workload the sample that could serve it: one that is there, that
// one with more columns, or else a new one.
#pragma once

#include "pg/advice/design.h"
#include "pg/advice/workload.h"

namespace rsjoin {

// What a sample holds of its full design, by the numbers of that one's columns.
struct Extent {
  int size;  // 0 for no sample
  const Bitmapset *columns, *entities;

  bool covers(const Extent& other) const {
    return size >= other.size && bms_is_subset(other.columns, columns) &&
           bms_is_subset(other.entities, entities);
  }
  Extent with(const Extent& other) const {
    return {std::max(size, other.size), bms_union(columns, other.columns),
            bms_union(entities, other.entities)};
  }
};

struct AdvisedSample {
  Oid view;        // invalid if it would be new
  Design present;  // as it is now; for a new one, only its root
  Design full;     // with all that any need has asked for, behind what is present
  Extent now, advised;
  bool may_change, may_replace;
  class Pilot* pilot;  // null until it has been read
  const char* reason;  // why a need stays exact if no size can be tried on the pilot

  Design design_with(const Extent& extent) const;
};

struct Need {
  Statement* statement;
  int stage;
  double seconds;
  AdvisedSample* sample;
  Extent least;        // its size is 0 until a size is found that would do
  int most_rows;       // above this size, the exact plan is cheaper or work_mem too small
  double slowness;     // the share of `seconds` that each row of the sample takes
  const char* reason;  // why no size would do

  bool is_met_by(const Extent& extent) const {
    return least.size != 0 && extent.covers(least) && extent.size <= most_rows;
  }
};

// The schema for a new sample: that of its root, or else public. Invalid if its owner may create
// nothing in either.
Oid schema_for(const Design& design);

// Fills in the needs or the reason of each statement. Returns an AdvisedSample for each key join of
// the database that has a design, and for each new one.
List* find_needs(const List* statements);

}  // namespace rsjoin
