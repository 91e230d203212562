// Implements rsjoin_merge.h, which documents the public methods.
#pragma once

#include <utility>

#include "core/base/random.h"
#include "core/rsjoin_merge.h"
#include "core/sample/changed_positions.h"

namespace rsjoin {

class Merger {
 public:
  Merger(uint32_t baserel_count, uint32_t sample_size, const rs_shard* shards,
         uint32_t shard_count);

  rs_status next(rs_merge_step& step);
  void add(const rs_value* row);

  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values) const;
  rs_stats stats() const { return stats_; }
  ChangedPositions& changes() { return changes_; }
  static void resize(uint32_t /*sample_size*/) { require(false); }

 private:
  struct Stream {
    rs_shard shard;
    Random random;
    uint32_t taken;
  };
  struct Place {
    uint64_t offset;
    uint32_t size;
    bool is_absent;
  };
  void push_next(uint32_t shard, double after);

  uint32_t baserel_count_;
  Vec<Stream> streams_;
  Vec<std::pair<double, uint32_t>> heap_;  // each shard's next tag, the smallest on top
  double tag_ = 0;                         // of the row that was proposed last
  Vec<Place> places_;                      // for each row and baserel
  Vec<char> bytes_;
  rs_stats stats_{};
  ChangedPositions changes_;
};

}  // namespace rsjoin
