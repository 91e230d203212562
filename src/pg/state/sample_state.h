// The states of a shared sample, and the one place that decides what is done next in each.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

enum class Phase : uint8 {
  kUnbuilt,    // there is no index
  kRequested,  // there is no index yet, but a builder has been asked for
  kScanning,   // a build reads the tables
  kSampling,   // a build indexes the rows and fills the reservoir
  kReady,
  kStaging,   // queued changes are being handed to the core
  kApplying,  // the core works them in
  kFailed,    // there is no index, and `failure` says why
};

// A message in shared memory, cut to fit.
struct FixedText : std::array<char, 512> {
  void assign(const char* text);  // null is empty
};

struct LastError {
  int code;
  FixedText message, detail, hint;
  // No build is tried before retry_at, unless rsjoin.max_memory or the definition has changed.
  TimestampTz retry_at;
  int max_memory_kb;
};

// Changed under both the sample's apply lock and the area lock, so either allows reading it.
struct SampleState {
  Phase phase;
  TimestampTz since;  // when a builder was requested, or else when the last build began

  // What the index was built under. It is void once one of them is out of date.
  uint64 fingerprint, layout, invalidations;
  uint64 key_fingerprint;  // if it is thin, and otherwise 0
  Oid last_trigger;        // leaves with later triggers are not in the index yet

  bool has_unfinished_scan;  // the last scan that began was cut short
  int64 attempts;            // builds begun
  int64 builds;              // builds finished
  TimestampTz built_at;
  rs_stats stats;  // of the last state that was ready
  // Why it has failed or, while the core works, why that may never end. Empty if neither.
  LastError failure;

  // Raises if the diagram in docs/design.md has no such arrow. Needs both locks.
  void move_to(Phase next);

  // Whether the index was built under this definition, but for leaves that have come since.
  bool fits(const Definition& definition) const;

  bool is_thin() const { return key_fingerprint != 0; }
  bool has_index() const { return phase >= Phase::kSampling && phase <= Phase::kApplying; }
  bool is_building() const { return phase >= Phase::kRequested && phase <= Phase::kSampling; }
  bool is_built() const { return has_index() && !is_building(); }
};

// Someone who holds the apply lock.
struct Requester {
  enum Role : uint8 { kReader, kApplier, kBuilder } role;
  // For a reader.
  int64 attempts_before;  // the builds that had begun when it came
  uint64 fingerprint;     // of the definition as it is now
  bool has_lost_builder;  // the one that it requested has gone, or there was no slot for one
  bool expects_short_build;
};

enum class NextStep : uint8 {
  kCatchUp,        // finish the batch in progress, and apply the queue
  kRequestBuild,   // start a worker to build
  kAwaitBuilder,   // let go of the lock until that worker has taken it
  kBuild,          // in this process
  kReport,         // raise the failure
  kReadPrivately,  // give up on the shared sample for this statement
  kLeave,
};
NextStep next_step(const SampleState& state, const Requester& requester);

// How long a builder may take to show up.
constexpr int kBuilderPatienceMs = 5000;

}  // namespace rsjoin
