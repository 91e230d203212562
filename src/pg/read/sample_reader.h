// A reader's handle on one state of a sample.
#pragma once

#include "pg/engine/engine.h"

namespace rsjoin {

// One state of a sample, which stays as it is while the sample moves on. It is the current one or,
// as far as rsjoin.max_staleness allows, one that spares the reader a wait. Holding it holds up
// nobody. The caller checks the reader's privileges.
//
// Both open and rows allocate in the current memory context, which must last until release.
class SampleReader {
 public:
  void open(Oid view, bool wants_rows);
  void release();

  const Definition& definition() const { return *definition_; }
  const rs_stats& stats() const { return stats_; }
  // The sample in a random order that is fixed while the sample is, then the boundary row if any.
  const ColumnarRows& rows();

 private:
  void write_rows(class Maintainer& maintainer);

  const Definition* definition_;
  rs_stats stats_;
  ColumnarRows rows_;
  // One of these is null.
  struct Image* image_;
  struct PrivateSample* private_;
};

// Whether a read now would get a shared state without waiting for a build. If it takes one, that
// is started. The sample's definition must be open.
bool is_readable_now(const Definition& definition);

// Brings the shared state up to date, with its image, and waits for that.
void prewarm(Oid view);

}  // namespace rsjoin
