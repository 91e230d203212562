// The groups of one pass over a sample, as question.h describes them.
#pragma once

#include "pg/answer/recipe.h"
#include "pg/estimate/accuracy.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

class Tally {
 public:
  explicit Tally(const Recipe& recipe);

  // An empty store for the next pass to fill.
  Tuplestorestate* reset();
  Tuplestorestate* groups() const { return groups_; }
  TupleDesc columns() const { return slot_->tts_tupleDescriptor; }

  Accuracy judge(double threshold);
  // The sample rows that the groups were made of, once they are judged.
  double selected_rows() const { return selected_rows_; }

  // Turns the counts and sums of the sample's rows into estimates for the whole join.
  void scale(double weight);

 private:
  template <class Visit>
  void for_each_group(Tuplestorestate* groups, Visit visit);
  Measure measure(int number) const;
  Moments moments(int number) const;

  const Recipe& recipe_;
  int measure_count_;
  TupleTableSlot* slot_;
  Tuplestorestate* groups_ = nullptr;
  double selected_rows_ = 0;
};

}  // namespace rsjoin
