// The table of a stage that joins or unites others, whose estimates are cells of their results.
//
// Only each cell's own reach is known, and not how the errors of two go together. So a replicate
// moves them independently, and an expression's error is then widened for the worst case.
#pragma once

#include "pg/approx/stage_result.h"
#include "pg/statement/stages.h"

namespace rsjoin {

class JoinedEstimates final : public EstimatedTable {
 public:
  // Runs the join. `results` has one for each stage. Allocates in the current memory context.
  JoinedEstimates(const Stage& stage, const Execution& execution, const StageResult* results,
                  const Array<double>& cells);

  // Writes the stage's rows, if they are good enough. Sets `error` to the stage's own.
  Refusal answer(const Execution& execution, StageResult& answer, double& error);

  size_t size() const override { return size_; }
  size_t end_of_run(size_t /*first*/) const override { return size_; }
  const char* name_of(size_t number) const override;
  double reach(int estimate, size_t number) const override { return at(estimate, number).reach; }
  int variable_count() const override { return result_.estimate_count; }
  void move(TupleTableSlot& row, Replicate replicate, bool is_rowwise) const override;
  double widening(int estimates) const override { return std::sqrt(estimates); }

 private:
  struct Uncertainty {
    double reach;
    uint64 direction;  // the same for each copy of one cell
  };
  const Uncertainty& at(int estimate, size_t number) const {
    return uncertainties_[number * result_.estimate_count + estimate];
  }

  const ResultQuery& result_;
  size_t size_ = 0;
  Array<Uncertainty> uncertainties_;
  // The first row that rests on a group's absence from a sample, in a way that has no bound.
  size_t open_row_ = SIZE_MAX;
};

}  // namespace rsjoin
