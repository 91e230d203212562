// The outliers, the ranges and the entities that an image has beside its sample.
#pragma once

#include "pg/image/image_store.h"
#include "pg/image/outlier_index.h"

namespace rsjoin {

// The outliers and the ranges, as a reader has them.
struct OutlierRows {
  uint32 sources;                  // those whose ranges are known
  const rs_column_bounds* bounds;  // by Definition::summable_number
  // Whether the root is among them. If so, `rows` has all outliers of the join, and those of the
  // sample are marked in their batches.
  bool has_root;
  ColumnarRows rows;
};

// All join rows of a share of one column's entities.
struct EntityRows {
  double weight;    // 0 if they are not there
  uint64 left_out;  // how many more were sampled, but are too large to be held
  uint64 left_out_rows;
  ColumnarRows rows;
};

// The outliers, ranges and entities, as an image stores them. All zeros means that it has none.
struct ImageOutliers {
  uint64 key_fingerprint;
  uint32 sources;
  bool had_no_room;
  uint64 marks;  // a hash of the cuts by which the sample's batches are marked; 0 if they are not
  rs_ref table, bounds;
  uint32 bounds_size;
  struct Entities {
    rs_ref table;
    double weight;
    uint64 left_out, left_out_rows;
  };
  std::array<Entities, kMaxEntities> entities;

  uint32 sources_under(const Definition& definition) const {
    return key_fingerprint == definition.key_join.fingerprint ? sources : 0;
  }
  OutlierRows read(ImageStore& store, const Definition& definition) const;
  EntityRows read_entities(ImageStore& store, const Definition& definition, int entity) const;
  void free(ImageStore& store);
};

// The outliers and ranges of a merge of shards, which has no index.
struct FixedOutliers {
  uint32 sources;
  rs_column_bounds* bounds;
  rs_sampler rows;
};

// Writes an image's outliers, ranges and entities. That may take several calls, during which the
// index must not change.
class OutlierWriter {
 public:
  // `sample` is the sampler that the index stands beside.
  OutlierWriter(const Definition& definition, const rs_sampler& sample, const OutlierIndex& index);
  OutlierWriter(const Definition& definition, const FixedOutliers& outliers);

  // The cuts of the root's columns, or null if the sample's batches need no marks.
  const rs_column_bounds* cuts() const { return cuts_; }
  uint64 marks() const;

  // `base` is as in write_batches. Where they do not fit, the image goes without them.
  ImageWrite write(ImageStore& store, ImageOutliers& image, const ImageOutliers* base,
                   TimestampTz deadline) const;

 private:
  const Definition& definition_;
  std::array<rs_ref, kMaxEntities> entity_samplers_{};
  rs_sampler sampler_;
  std::array<rs_entity_stats, kMaxEntities> entities_{};
  uint32 sources_ = 0;
  rs_column_bounds* bounds_ = nullptr;
  const rs_column_bounds* cuts_ = nullptr;
};

}  // namespace rsjoin
