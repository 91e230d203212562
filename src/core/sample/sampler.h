// One sample: takes a batch through the store, the bags, the index and the reservoir.
//
// Derived sides take their turns first, innermost first. Each has its own bags and index, and where
// the query has a reservoir, it proposes every new row and keeps those that are admitted.
#pragma once

#include "core/plan/layout.h"
#include "core/sample/reservoir.h"
#include "core/sample/walk.h"

namespace rsjoin {

// The methods are those of rsjoin_core.h.
class Sampler {
 public:
  explicit Sampler(const rs_query& query);

  void stage(const rs_change* changes, size_t count);
  void resize(uint32_t sample_size);
  rs_status work();
  void proposal(rs_value* row) const;
  uint32_t proposal_side() const;
  void answer(bool accept);
  void admit(const uint64_t* keys, uint32_t unmatched);
  InternedKeys& representatives() { return join_.store.representatives; }
  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values) const;
  uint32_t draw(uint64_t& seed, rs_value* rows);
  rs_stats stats() const;
  ChangedPositions& changes() { return reservoir_.changes; }
  uint32_t describe(rs_node* nodes) const;

 private:
  enum class Phase : uint8_t { kSettled, kStaging, kBags, kIndex, kSampling };

  Block& block() { return join_.blocks[block_]; }
  bool is_deriving() const { return block_ != 0; }
  uint32_t width() const { return join_.blocks[block_].index.width; }
  RowTable& relation_of(uint32_t node) {
    return join_.store.relations[block().index.nodes[node].relation];
  }
  // A join of one node has somewhere to remember the predicate's verdicts, so none is asked twice.
  bool remembers_verdicts() const { return width() == 1 && !is_deriving(); }
  const uint32_t* proposed_row() const;
  void values_of(const uint32_t* row, rs_value* values) const;

  rs_status work_on_block(int64_t& budget);
  bool has_changed_nodes();
  void drop_dead_rows();
  void mark_updated_rows();
  void start_marking();
  void mark_held(const uint32_t* row);
  rs_status sample(int64_t& budget);
  void take(const Lanes& lanes);
  void hold(const uint32_t* row);

  Join join_;
  uint32_t block_ = 0;  // that the batch has come to; 0 outside of one
  Reservoir reservoir_;
  Walk walk_;
  Random random_;
  uint64_t salt_;
  Phase phase_ = Phase::kSettled;
  double slots_ = 0;         // of the walk's domain
  bool is_resized_ = false;  // by the batch in progress
  bool marks_held_ = false;  // Flag::kHeld is kept, from the first delete or update on

  bool has_predicate_;
  bool is_repeatable_;       // the order of rows in the index decides which of them a seed picks
  Vec<uint32_t> proposals_;  // join rows that wait for an answer, the next one last
  uint64_t proposed_ = 0, accepted_ = 0;
};

}  // namespace rsjoin
