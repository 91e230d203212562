// The groups of one pass over a sample, as question.h describes them.
#pragma once

#include "pg/approx/estimate_plan.h"
#include "pg/estimate/accuracy.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

class GroupEstimates {
 public:
  explicit GroupEstimates(const EstimatePlan& plan);

  // An empty store for the next pass to fill.
  Tuplestorestate* reset();
  Tuplestorestate* groups() const { return groups_; }
  TupleDesc columns() const { return slot_->tts_tupleDescriptor; }

  // Takes in the groups that a pass has stored. What follows needs this first.
  void read(double threshold);
  Accuracy judge() const;
  // The sample rows that the groups were made of.
  double selected_rows() const { return selected_rows_; }

  // Turns the counts and sums of the sample's rows into estimates for the whole join, and
  // numbers the groups.
  void scale();
  // Marks the groups that do not have their number in this store.
  void hide_all_but(Tuplestorestate* numbers);

 private:
  template <class Visit>
  void for_each_group(Tuplestorestate* groups, Visit visit);
  Measure measure(int number) const;
  Moments moments(int number) const;
  int rows_column() const { return plan_.first_measure + 2 * measure_count_; }

  const EstimatePlan& plan_;
  int measure_count_;
  TupleTableSlot* slot_;
  Tuplestorestate* groups_ = nullptr;
  size_t count_ = 0;
  Cell* cells_ = nullptr;  // by measure, then by group
  double threshold_ = 1, selected_rows_ = 0;
};

}  // namespace rsjoin
