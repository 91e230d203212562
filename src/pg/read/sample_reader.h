// A reader's handle on one state of a sample.
#pragma once

#include "pg/engine/engine.h"
#include "pg/image/image_outliers.h"

namespace rsjoin {

// One state of a sample, which stays as it is while the sample moves on. It is the current one or,
// as far as rsjoin.max_staleness allows, one that spares the reader a wait. Holding it holds up
// nobody. The caller checks the reader's privileges.
//
// Opening it and rows() allocate in the current memory context, which must last until release.
class SampleReader {
 public:
  void open(Oid view, bool wants_rows, Rows rows = Rows::kAll);
  // For an estimate, with rows. False if that would take a build, a table's lock, or more catching
  // up than is brief or worth `worth_ms`.
  bool try_open(Oid view, double worth_ms);
  // With the entities, for this statement alone.
  void open_privately(Oid view);
  void release();

  const Definition& definition() const { return *definition_; }
  const rs_stats& stats() const { return stats_; }
  // Whether its rows are in shared memory, where the next reader finds them too.
  bool is_shared() const;
  // The sample in a random order that is fixed while the sample is, then the boundary row if any.
  const ColumnarRows& rows();
  // Only a shared state has outliers.
  ImageOutliers stored_outliers() const;
  OutlierRows outliers() const;
  // Entities come with a shared state, and with open_privately.
  EntityRows entity_rows(int entity) const;

 private:
  void wait_for_image(TimestampTz oldest, bool wants_rows);
  void write_rows(class Maintainer& maintainer);

  const Definition* definition_;
  rs_stats stats_;
  ColumnarRows rows_;
  // One of these is null.
  struct Image* image_;
  struct PrivateSample* private_;
};

}  // namespace rsjoin
