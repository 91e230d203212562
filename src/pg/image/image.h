// An image is one state of a sample. It never changes, so its holders read it under no lock.
//
// It starts as no more than the state's figures. Its rows are written only when someone wants them,
// or holds the image while the sample is about to change. So a stream that nobody reads rows from
// does not pay for them.
#pragma once

#include "pg/image/image_outliers.h"

namespace rsjoin {

constexpr int64 kNoIndex = -1;

// When a state was last known to be current.
struct Freshness {
  TimestampTz as_of;
  // No write was queued before this time. So the state was current until then, unless DDL has
  // changed the definition's fingerprint.
  TimestampTz quiet_until;
  uint64 fingerprint;

  TimestampTz current_at(const Definition& definition) const {
    return definition.fingerprint == fingerprint ? std::max(as_of, quiet_until) : as_of;
  }
  void renew(const Definition& definition, TimestampTz time) {
    *this = {std::max(current_at(definition), time), 0, definition.fingerprint};
  }
};

struct Image {
  dsa_pointer self, store;
  rs_stats stats;
  uint64 identity;      // of the definition
  int64 index;          // the number of the build that it comes from
  uint64 transactions;  // on a standby, how many transactions had ended before its build
  rs_ref table;         // the directory of its batches, in the store
  ImageOutliers outliers;

  // Under the area lock.
  int holders;
  bool has_rows;
  Freshness freshness;

  Image* hold() {
    Assert(LWLockHeldByMe(&shared_header->lock) && holders > 0);
    holders++;
    return this;
  }
  void release();
  bool is_written() const;
  // The image must have its rows. They last while it is held and the current memory context lives.
  ColumnarRows rows() const { return read_batches(*address_of<ImageStore>(store), table); }
  OutlierRows outlier_rows(const Definition& definition) const {
    return outliers.read(*address_of<ImageStore>(store), definition);
  }
};

// Runs `body`, and lets go of the image, which may be null, if that raises.
template <class Body>
void while_holding(Image* image, Body body) {
  const pg_on_exit_callback let_go = [](int /*code*/, Datum held) {
    LWLockReleaseAll();
    if (held != 0) reinterpret_cast<Image*>(DatumGetPointer(held))->release();
  };
  PG_ENSURE_ERROR_CLEANUP(let_go, PointerGetDatum(image));
  body();
  PG_END_ENSURE_ERROR_CLEANUP(let_go, PointerGetDatum(image));
}

// What a stale image must have in common with today's definition: all but the tables' contents.
inline uint64 identity_of(const Definition& definition) {
  return definition.fingerprint_up_to(InvalidOid) + definition.sample_size;
}

// A sample's images. It is a holder of each, and its fields are guarded by the area lock.
struct SampleImages {
  dsa_pointer store;
  dsa_pointer current;  // of the index as it is. Only the holder of the apply lock sets it.
  dsa_pointer latest;   // the newest one that has its rows

  // Null if there is none.
  static Image* at(dsa_pointer place) {
    return DsaPointerIsValid(place) ? address_of<Image>(place) : nullptr;
  }
  size_t bytes() const {
    return DsaPointerIsValid(store) ? address_of<ImageStore>(store)->arena.bytes : 0;
  }

  // The following functions take the area lock themselves.

  // A new image without rows, which the caller holds.
  Image* make(const Definition& definition, const rs_stats& stats, int64 index);
  // `which` is `current` or `latest`. Points it to this image, or with null to none.
  static void set(dsa_pointer& which, Image* image);
  // Holds the image that `which` points to; null if there is none.
  static Image* hold(const dsa_pointer& which);
  // Writes the rows of an image of the sampler as it is. Once they are all there, it is `latest`.
  ImageWrite write(Image& image, const Definition& definition, const rs_sampler& sampler,
                   const OutlierWriter& writer, TimestampTz deadline = DT_NOEND);
  // Frees the images of a sample that nobody can reach any more.
  void free();
};

}  // namespace rsjoin
