// Decides what the core is told of a row: its keys, and whether it passes its filters and the
// predicate.
#pragma once

#include "pg/engine/key_encoder.h"

namespace rsjoin {

// Where the definition runs code, use it in the owner's sandbox.
class QualEvaluator {
 public:
  QualEvaluator(const Definition& definition, SamplerHandle& core);

  // Sets the baserels that take a row of the change's input and, if the change adds the row, its
  // keys.
  void admit(const void* stored, rs_change& change, uint64* keys);
  // Whether a row of the whole join, one value for each baserel, is in the result.
  bool accepts(const rs_value* row) { return passes(0, row); }
  // Answers the core's proposal.
  void answer();

 private:
  struct KeyPlan {
    KeyEncoder encoder;
    uint32 baserels;  // that have it as a term
    uint32 sides;     // that are tied to it
  };
  struct InputPlan {
    uint32 filtered;  // baserels
    uint32 sides;     // that hang on it
    int key_count;
    KeyPlan* keys;
  };
  struct SidePlan {
    ExprState* anchor_filter;
    ExprState* predicate;
    uint32 baserels;  // that a proposal has to load
  };

  void prepare_keys(int input);
  void judge(rs_change& change, uint64* keys, bool needs_keys);
  bool passes(int side, const rs_value* row);

  const Definition& definition_;
  SamplerHandle& core_;
  JoinRow row_;
  std::array<ExprState*, RS_MAX_BASERELS> filters_{};
  std::array<InputPlan, RS_MAX_BASERELS> inputs_{};
  std::array<SidePlan, RS_MAX_BASERELS> sides_{};
};

}  // namespace rsjoin
