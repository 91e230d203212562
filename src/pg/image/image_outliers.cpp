#include "pg/image/image_outliers.h"

namespace rsjoin {

OutlierRows ImageOutliers::read(ImageStore& store, const Definition& definition) const {
  if (sources_under(definition) == 0) return {};
  return {sources, static_cast<const rs_column_bounds*>(read_block(store, bounds)), table != 0,
          table != 0 ? read_batches(store, table) : ColumnarRows{}};
}

EntityRows ImageOutliers::read_entities(ImageStore& store, const Definition& definition,
                                        int entity) const {
  if ((sources_under(definition) & definition.root_source()) == 0) return {};
  const Entities& own = entities[entity];
  return {own.weight, own.left_out, own.left_out_rows, read_batches(store, own.table)};
}

void ImageOutliers::free(ImageStore& store) {
  sources = 0;
  free_batches(store, table);
  for (Entities& own : entities) free_batches(store, own.table);
  free_block(store, bounds, bounds_size);
}

OutlierWriter::OutlierWriter(const Definition& definition, const rs_sampler& sample,
                             const OutlierIndex& index)
    : definition_(definition),
      entity_samplers_(index.entities),
      sampler_{sample.allocator, index.sampler} {
  rs_stats stats;
  check_read(rs_get_stats(sample, &stats));
  if (stats.threshold == 1 || index.complete == 0 ||
      index.key_fingerprint != definition.key_join.fingerprint)
    return;
  sources_ = index.complete;
  bounds_ = make<rs_column_bounds>(definition.summable_count);
  for (const int source : bits(sources_))
    check_read(rs_outliers_bounds(sampler_, source, bounds_ + definition.summable[source].first));
  for (const int root : bits(sources_ & definition.root_source())) {
    cuts_ = bounds_ + definition.summable[root].first;
    rs_outlier_stats outliers;
    check_read(rs_outliers_stats(sampler_, &outliers));
    if (!outliers.is_settled) sources_ &= ~bit(root);
    for (int i = 0; i < definition.entity_count; i++) {
      check_read(rs_entities_stats({sample.allocator, index.entities[i]}, &entities_[i]));
      if (!entities_[i].is_settled) sources_ &= ~bit(root);
    }
  }
}

OutlierWriter::OutlierWriter(const Definition& definition, const FixedOutliers& outliers)
    : definition_(definition),
      sampler_(outliers.rows),
      sources_(outliers.sources),
      bounds_(outliers.bounds) {
  Assert(definition.entity_count == 0);
  for (const int root : bits(sources_ & definition.root_source()))
    cuts_ = bounds_ + definition.summable[root].first;
}

uint64 OutlierWriter::marks() const {
  if (cuts_ == nullptr) return 0;
  uint64 hash = definition_.key_join.fingerprint;
  for (int i = 0; i < definition_.summable[definition_.key_join.root].count; i++)
    hash = hash_bytes_extended(reinterpret_cast<const unsigned char*>(&cuts_[i].cut),
                               sizeof cuts_[i].cut, hash);
  return hash | 1;
}

ImageWrite OutlierWriter::write(ImageStore& store, ImageOutliers& image, const ImageOutliers* base,
                                TimestampTz deadline) const {
  if (sources_ == 0) return ImageWrite::kDone;
  if ((sources_ & definition_.root_source()) != 0) {
    const ImageOutliers before = base != nullptr ? *base : ImageOutliers{};
    ImageWrite result =
        write_batches(store, image.table, before.table, {definition_, sampler_, nullptr}, deadline);
    for (int i = 0; i < definition_.entity_count && result == ImageWrite::kDone; i++) {
      ImageOutliers::Entities& own = image.entities[i];
      own = {own.table, 1 / entities_[i].share, entities_[i].left_out, entities_[i].left_out_rows};
      result = write_batches(store, own.table, before.entities[i].table,
                             {definition_, {sampler_.allocator, entity_samplers_[i]}, nullptr},
                             deadline);
    }
    image.had_no_room = result == ImageWrite::kNoRoom;
    if (image.had_no_room) image.free(store);
    if (result != ImageWrite::kDone) return image.had_no_room ? ImageWrite::kDone : result;
    check_read(rs_forget_changes(sampler_));
    for (int i = 0; i < definition_.entity_count; i++)
      check_read(rs_forget_changes({sampler_.allocator, entity_samplers_[i]}));
  }
  image.key_fingerprint = definition_.key_join.fingerprint;
  image.bounds_size = definition_.summable_count * sizeof *bounds_;
  image.bounds = write_block(store, bounds_, image.bounds_size);
  image.had_no_room = image.bounds == 0;
  image.sources = image.had_no_room ? 0 : sources_;
  return ImageWrite::kDone;
}

}  // namespace rsjoin
