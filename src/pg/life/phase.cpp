#include "pg/life/phase.h"

#include "pg/settings.h"

namespace rsjoin {
namespace {

bool may_follow(Phase phase, Phase next) {
  switch (next) {
    case Phase::kUnbuilt: return true;
    case Phase::kCalled: return phase == Phase::kUnbuilt || phase == Phase::kFailed;
    case Phase::kScanning:
    case Phase::kFailed: return phase == Phase::kUnbuilt;
    case Phase::kSampling: return phase == Phase::kScanning;
    case Phase::kReady: return phase == Phase::kSampling || phase == Phase::kApplying;
    case Phase::kStaging: return phase == Phase::kReady || phase == Phase::kApplying;
    case Phase::kApplying: return phase == Phase::kStaging;
  }
  return false;
}

bool is_backing_off(const Life& life, const Visitor& reader) {
  return GetCurrentTimestamp() < life.failure.retry_at &&
         life.failure.max_memory_kb == max_memory_kb && life.fingerprint == reader.fingerprint;
}

Step readers_step(const Life& life, const Visitor& reader) {
  constexpr int kMostBuilds = 2;
  const int64 builds_seen = life.attempts - reader.attempts_before;
  // Only a build that began during this read shows that the cause of a failure is still there.
  if (life.phase == Phase::kFailed && (builds_seen > 0 || is_backing_off(life, reader)))
    return Step::kReport;
  if (life.phase == Phase::kCalled)
    return reader.has_lost_builder ||
                   TimestampDifferenceExceeds(life.since, GetCurrentTimestamp(), kBuilderPatienceMs)
               ? Step::kBuild
               : Step::kAwaitBuilder;
  // DDL or huge transactions void each build before it ends. A private one cannot be voided.
  if (builds_seen >= kMostBuilds) return Step::kReadPrivately;
  // Starting a builder would be much of a short build. But only a builder outlives the reader's
  // timeout, so it gets the next try.
  return reader.expects_short_build && !life.has_unfinished_scan ? Step::kBuild
                                                                 : Step::kCallBuilder;
}

}  // namespace

void Life::move_to(Phase next) {
  if (!may_follow(phase, next))
    elog(ERROR, "a sample cannot go from phase %d to %d", static_cast<int>(phase),
         static_cast<int>(next));
  phase = next;
  if (next == Phase::kScanning || next == Phase::kSampling)
    has_unfinished_scan = next == Phase::kScanning;
  if (next != Phase::kFailed) failure.message[0] = '\0';
}

bool Life::fits(const Definition& definition) const {
  return definition.fingerprint_up_to(last_trigger) == fingerprint &&
         (!is_thin() || (definition.key_join.fingerprint == key_fingerprint && thin_above >= 0));
}

// Only readers ask for builds, so a sample that nobody reads costs no memory.
Step next_step(const Life& life, const Visitor& visitor) {
  if (life.has_index()) return Step::kCatchUp;
  if (visitor.role == Visitor::kReader) return readers_step(life, visitor);
  return visitor.role == Visitor::kBuilder && life.phase == Phase::kCalled ? Step::kBuild
                                                                           : Step::kLeave;
}

}  // namespace rsjoin
