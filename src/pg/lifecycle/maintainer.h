// The holder of a sample's apply lock. It carries out the steps of state/sample_state.h, and
// nothing else changes a sample's SampleState.
//
// Workers and readers do this alike. An error that is the sample's own is recorded in its
// SampleState rather than raised. A cancel is raised, as is an error that comes of the reader's
// circumstances, and both leave the work done so far to the next maintainer.
#pragma once

#include "pg/engine/engine.h"
#include "pg/outliers/outlier_scan.h"
#include "pg/state/registry.h"

namespace rsjoin {

struct Deadline {
  TimestampTz time;
  // A thin index that is stopped has to repeat a part of its work, so it overruns a soft deadline.
  enum Kind : uint8 { kSoft, kHard } kind;
};

class Maintainer {
 public:
  // False if `wait` is off and someone else has the lock.
  bool lock(Oid view, bool wait, LockDuration scope = LockDuration::kTransaction);
  void unlock();

  // Brings the index up to all that has committed, unless `deadline` passes first. Returns whether
  // the sample is then ready; if not, its phase says why. Needs an active snapshot. With
  // `kept`, the caller gets the snapshot of the last batch, if any, and has to unregister it.
  bool catch_up(Deadline deadline = {DT_NOEND, Deadline::kSoft}, Snapshot* kept = nullptr);
  // The relation whose lock kept the last catch_up from its end, if any.
  Oid blocked_on() const { return core_.blocked_on; }
  void note_request();
  // Scans the tables, and leaves the rest of the build to catch_up.
  void start_build();
  void discard();
  // Discards the queued changes of a sample that has no index. Its next build reads those rows from
  // the tables.
  void empty_queue();
  [[noreturn]] void raise_failure() const;

  // After a successful catch_up: the image of the index as it is, which the caller then holds.
  Image* hold_image();
  // Prepares write_rows without a catch_up. False if the index has changed since `image` was made.
  bool resume_at(const Image& image, const Definition& definition);
  // Writes the rows of an image, which must be that of the index's current state.
  ImageWrite write_rows(Image& image, TimestampTz deadline = DT_NOEND);
  // Call it before the index changes. The current image gets its rows first if someone holds it, or
  // if long work follows and a reader that accepts a stale state is expected.
  void retire_image(bool is_long);
  // Whether catching up would take longer than a reader that accepts a stale state wants to wait.
  bool has_long_work() const;

  // Catches up, and has the outliers follow those of the wanted sources that they lack, from the
  // snapshot of the scan that it returns. The caller unregisters that, unless the scan has no
  // source. With `lowers_cuts`, the root is read again if that would help.
  OutlierScan begin_outlier_scan(uint32 wanted, bool lowers_cuts);
  // Adds what that scan has found, unless the outliers have been lost since.
  void end_outlier_scan(const OutlierScan& scan, const OutlierIndex& scanned, TimestampTz began);

  SampleEntry& entry() const { return *entry_; }
  const SampleState& state() const { return entry_->state; }
  const Definition& definition() const { return *definition_; }
  SamplerHandle& core() { return core_; }

 private:
  template <class Change>
  void move_to(Phase next, Change change);
  void move_to(Phase next);
  bool has_lock() const { return holds_apply_lock(entry_->view); }
  bool is_beyond_repair() const;
  void open_core();
  void note_current();
  Snapshot begin_batch();
  void scan();
  bool is_current();
  bool apply(Engine& engine, Deadline deadline, Snapshot* kept, ResourceOwner keeper);
  bool stage(Engine& engine, Snapshot snapshot);
  bool stage_queue(Engine& engine, Snapshot snapshot);
  bool stage_new_leaves(Engine& engine);
  bool is_outgrown() const;
  void begin_change();
  bool settle(Engine& engine, Deadline deadline);
  void check_build_can_end();
  void fail(ErrorData& error);
  static bool is_readers_own(const ErrorData& error);

  void drop_outdated_outliers();
  void note_lost_outliers(const char* why, TimestampTz began);
  void join_outliers(class OutlierEngine& outliers, Snapshot snapshot, TimestampTz deadline);
  void publish_outliers(TimestampTz began = DT_NOEND);

  SampleEntry* entry_;
  LockDuration lock_scope_;
  const Definition* definition_;
  SamplerHandle core_;
};

template <class Change>
void Maintainer::move_to(Phase next, Change change) {
  Assert(has_lock());
  under_area_lock([&] {
    entry_->state.move_to(next);
    change(entry_->state);
  });
}

}  // namespace rsjoin
