#include "core/merge/merger.h"

#include <algorithm>
#include <functional>
#include <tuple>

namespace rsjoin {

Merger::Merger(uint32_t baserel_count, uint32_t sample_size, const rs_shard* shards,
               uint32_t shard_count)
    : baserel_count_(baserel_count), bytes_(1) {
  stats_.sample_size = sample_size;
  stats_.threshold = stats_.ceiling = 1;
  for (uint32_t shard = 0; shard < shard_count; shard++) {
    require(shards[shard].threshold > 0 && shards[shard].threshold <= 1);
    streams_.push_back({shards[shard], Random(~shards[shard].salt), 0});
    stats_.salt = mix(stats_.salt + shards[shard].salt);
    push_next(shard, 0);
  }
}

// The next tag is the least of those that are left, which are uniform between the last and the
// threshold. Past its boundary row, all that is known of a shard is that its tags are no smaller.
void Merger::push_next(uint32_t shard, double after) {
  Stream& stream = streams_[shard];
  double tag = stream.shard.threshold;
  if (stream.taken < stream.shard.sample_rows)
    tag = after - (tag - after) * std::expm1(-stream.random.exponential() /
                                             (stream.shard.sample_rows - stream.taken));
  else if (tag == 1)
    return;
  heap_.emplace_back(tag, shard);
  std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
}

rs_status Merger::next(rs_merge_step& step) {
  if (heap_.empty() || stats_.threshold < 1) return RS_OK;
  std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
  std::tie(tag_, step.shard) = heap_.back();
  heap_.pop_back();
  Stream& stream = streams_[step.shard];
  step.is_short = stream.taken++ >= std::min(stream.shard.sent, stream.shard.sample_rows + 1);
  push_next(step.shard, tag_);
  return RS_PROPOSAL;
}

void Merger::add(const rs_value* row) {
  require(stats_.threshold == 1);
  for (const rs_value* value = row; value != row + baserel_count_; value++) {
    const auto* bytes = static_cast<const char*>(value->data);
    places_.push_back({bytes_.size(), value->size, bytes == nullptr});
    if (bytes != nullptr) bytes_.insert(bytes_.end(), bytes, bytes + value->size);
  }
  if (stats_.sample_rows < stats_.sample_size)
    stats_.sample_rows++;
  else
    stats_.threshold = std::min(tag_, std::nextafter(1.0, 0.0));
}

void Merger::read(uint32_t baserel, const uint32_t* positions, size_t count,
                  rs_value* values) const {
  for (size_t i = 0; i < count; i++) {
    const size_t index = size_t{positions[i]} * baserel_count_ + baserel;
    require(baserel < baserel_count_ && index < places_.size());
    const Place& place = places_[index];
    values[i] = place.is_absent ? rs_value{} : rs_value{&bytes_[0] + place.offset, place.size};
  }
}

}  // namespace rsjoin
