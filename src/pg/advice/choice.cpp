// A greedy knapsack: each step gives one sample what one more need asks for.
#include "pg/advice/choice.h"

#include "pg/advice/memory_model.h"
#include "pg/advice/sizing.h"
#include "pg/memory/shared_area.h"
#include "pg/settings.h"
#include "pg/state/sample_status.h"

namespace rsjoin {
namespace {

// A step that took the whole memory budget would have to save this share of the workload's time,
// and a smaller one in proportion. The first change to an existing sample must save twice that, so
// that the advice does not keep asking for small changes.
constexpr double kLeastSaving = 0.05;

// One size more than the pilot asked for, but a part of one where that would take much memory.
Extent with_spare(const Need& need) {
  constexpr int kMostSpareRows = 400000;
  return {std::min(next_size(need.least.size), need.least.size + kMostSpareRows),
          need.least.columns, need.least.entities};
}

bool is_served_by(const Need& need, const Extent& extent) {
  if (need.statement->is_estimated) return need.sample->now.size != 0;
  return need.is_met_by(extent) &&
         (extent.covers(with_spare(need)) || need.is_met_by(need.sample->now));
}

double seconds_saved(const Need& need, const Extent& extent) {
  return is_served_by(need, extent) ? need.seconds * (1 - need.slowness * extent.size) : 0;
}

double bytes_of(const AdvisedSample& sample, const Extent& extent) {
  return predicted_bytes(sample.design_with(extent), extent.size);
}

// A sample that is there may not have been built yet.
double bytes_taken(const List* samples) {
  attach_header();
  auto bytes = static_cast<double>(bytes_in_use());
  for (const AdvisedSample* sample : each<AdvisedSample*>(samples))
    if (OidIsValid(sample->view))
      bytes += std::max(
          bytes_of(*sample, sample->now) -
              static_cast<double>(sample_status(sample->view, &definition_of(sample->view)).bytes),
          0.0);
  return bytes;
}

struct Step {
  AdvisedSample* sample;
  Extent extent;
  double seconds, bytes;
};

// The needs that ask for no more rows and entities come along, with their columns.
Step step_for(const Need& need, const List* needs) {
  AdvisedSample& sample = *need.sample;
  Step step{&sample, sample.advised.with(with_spare(need)), 0, 0};
  for (const Need* other : each<Need*>(needs))
    if (const Extent larger = step.extent.with({0, other->least.columns, nullptr});
        other->sample == &sample && is_served_by(*other, larger))
      step.extent = larger;
  for (const Need* other : each<Need*>(needs))
    if (other->sample == &sample)
      step.seconds += seconds_saved(*other, step.extent) - seconds_saved(*other, sample.advised);
  step.bytes = std::max(bytes_of(sample, step.extent) - bytes_of(sample, sample.advised), 1.0);
  return step;
}

// Adds the looked-up columns of a need to a sample that changes anyway. A statement tries any
// sample that has its root's columns, even one that is too small, and that attempt would be slow if
// it had to do its own lookups.
void spare_lookups(const Need& need) {
  AdvisedSample& sample = *need.sample;
  if (sample.now.covers(sample.advised)) return;
  const Bitmapset* lacking = bms_difference(need.least.columns, sample.advised.columns);
  for (int number = 0; (number = bms_next_member(lacking, number)) > 0;)
    if (aliases_in(sample.full.column(number)) == bit(0)) return;
  sample.advised = sample.advised.with({0, lacking, nullptr});
}

}  // namespace

bool is_served(const Need& need) { return is_served_by(need, need.sample->advised); }

void choose(const List* statements, const List* samples) {
  List* needs = NIL;
  double all_seconds = 0;
  for (const Statement* statement : each<Statement*>(statements)) {
    all_seconds += statement->seconds;
    for (Need* need : each<Need*>(statement->needs))
      if (need->least.size != 0) needs = lappend(needs, need);
  }
  const double budget = static_cast<double>(max_memory()) * 2 / 3;
  double room = budget - bytes_taken(samples);
  for (;;) {
    Step best{nullptr, {}, 0, 1};
    for (const Need* need : each<Need*>(needs)) {
      CHECK_FOR_INTERRUPTS();
      const AdvisedSample& sample = *need->sample;
      if (is_served(*need) || need->statement->is_estimated || !sample.may_change) continue;
      const Step step = step_for(*need, needs);
      const double bar = OidIsValid(sample.view) && sample.now.covers(sample.advised)
                             ? 2 * kLeastSaving
                             : kLeastSaving;
      if (step.bytes <= room && step.seconds >= bar * all_seconds * step.bytes / budget &&
          step.seconds / step.bytes > best.seconds / best.bytes)
        best = step;
    }
    if (best.sample == nullptr) break;
    best.sample->advised = best.extent;
    room -= best.bytes;
  }
  for (const Statement* statement : each<Statement*>(statements))
    for (const Need* need : each<Need*>(statement->needs)) spare_lookups(*need);
  for (Need* need : each<Need*>(needs)) {
    if (is_served(*need)) continue;
    need->reason = std::max(need->sample->advised.size, with_spare(*need).size) > need->most_rows
                       ? "the exact plan is cheaper than the sample that it would get"
                       : psprintf("it needs a sample_size of %d, %s", with_spare(*need).size,
                                  !need->sample->may_change ? "and you do not own its sample"
                                  : step_for(*need, needs).bytes > room
                                      ? "for which rsjoin.max_memory is too small"
                                      : "which would cost more than it saves");
  }
}

}  // namespace rsjoin
