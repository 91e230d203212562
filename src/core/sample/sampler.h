// One sample: takes a batch through the store, the bags, the index and the reservoir.
#pragma once

#include "core/plan/layout.h"
#include "core/sample/reservoir.h"
#include "core/sample/walk.h"

namespace rsjoin {

// The methods are those of rsjoin_core.h.
class Sampler {
 public:
  explicit Sampler(const rs_query& query);

  rs_status failure = RS_OK;

  void stage(const rs_change* changes, size_t count);
  void resize(uint32_t sample_size);
  rs_status work();
  void proposal(rs_value* row) const;
  void answer(bool accept);
  void read(uint32_t alias, const uint32_t* positions, size_t count, rs_value* values) const;
  uint32_t draw(uint64_t& seed, rs_value* rows);
  rs_stats stats() const;
  uint32_t describe(rs_node* nodes) const;

 private:
  enum class Phase : uint8_t { kSettled, kStaging, kBags, kIndex, kSampling };

  uint32_t width() const { return static_cast<uint32_t>(join_.index.nodes.size()); }
  Relation& relation_of(uint32_t node) {
    return join_.store.relations[join_.index.nodes[node].relation];
  }
  void require(bool condition) const;
  RowId table_row(const Seat& seat, RowId row) const;
  void values_of(const uint32_t* row, rs_value* values) const;

  void drop_dead_rows();
  rs_status sample(int64_t& budget);
  void take(const Lanes& lanes);
  void hold(const uint32_t* row);

  Join join_;
  Reservoir reservoir_;
  Walk walk_;
  Random random_;
  uint64_t salt_;
  Phase phase_ = Phase::kSettled;
  double slots_ = 0;         // of the walk's domain
  bool marks_held_ = false;  // Flag::kHeld is kept, from the first delete on

  bool has_predicate_;
  Vec<uint32_t> proposals_;  // join rows that wait for an answer, the next one last
  uint64_t proposed_ = 0, accepted_ = 0;
};

}  // namespace rsjoin
