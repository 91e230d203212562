#include "pg/state/sample_state.h"

#include "pg/memory/shared_area.h"
#include "pg/settings.h"

extern "C" {
#include "mb/pg_wchar.h"
}

namespace rsjoin {
namespace {

bool may_follow(Phase phase, Phase next) {
  switch (next) {
    case Phase::kUnbuilt: return true;
    case Phase::kRequested: return phase == Phase::kUnbuilt || phase == Phase::kFailed;
    case Phase::kScanning:
    case Phase::kFailed: return phase == Phase::kUnbuilt;
    case Phase::kSampling: return phase == Phase::kScanning;
    case Phase::kReady: return phase == Phase::kSampling || phase == Phase::kApplying;
    case Phase::kStaging: return phase == Phase::kReady || phase == Phase::kApplying;
    case Phase::kApplying: return phase == Phase::kStaging;
  }
  return false;
}

bool is_backing_off(const SampleState& state, const Requester& reader) {
  return GetCurrentTimestamp() < state.failure.retry_at &&
         state.failure.max_memory_kb == max_memory_kb && state.fingerprint == reader.fingerprint;
}

NextStep readers_step(const SampleState& state, const Requester& reader) {
  constexpr int kMostBuilds = 2;
  const int64 builds_seen = state.attempts - reader.attempts_before;
  // Only a build that began during this read shows that the cause of a failure is still there.
  if (state.phase == Phase::kFailed && (builds_seen > 0 || is_backing_off(state, reader)))
    return NextStep::kReport;
  if (state.phase == Phase::kRequested)
    return reader.has_lost_builder || TimestampDifferenceExceeds(state.since, GetCurrentTimestamp(),
                                                                 kBuilderPatienceMs)
               ? NextStep::kBuild
               : NextStep::kAwaitBuilder;
  // DDL or huge transactions void each build before it ends. A private one cannot be voided.
  if (builds_seen >= kMostBuilds) return NextStep::kReadPrivately;
  // Starting a builder would be much of a short build. But only a builder outlives the reader's
  // timeout, so it gets the next try.
  return reader.expects_short_build && !state.has_unfinished_scan ? NextStep::kBuild
                                                                  : NextStep::kRequestBuild;
}

}  // namespace

void FixedText::assign(const char* text) {
  const int length =
      text == nullptr ? 0 : pg_mbcliplen(text, static_cast<int>(strlen(text)), size() - 1);
  std::copy_n(text, length, data());
  (*this)[length] = '\0';
}

void SampleState::move_to(Phase next) {
  Assert(LWLockHeldByMeInMode(&shared_header->lock, LW_EXCLUSIVE));
  Assert(may_follow(phase, next));
  if (!may_follow(phase, next))
    elog(ERROR, "a sample cannot go from phase %d to %d", static_cast<int>(phase),
         static_cast<int>(next));
  phase = next;
  if (next == Phase::kScanning || next == Phase::kSampling)
    has_unfinished_scan = next == Phase::kScanning;
  if (next != Phase::kFailed) failure.message[0] = '\0';
}

bool SampleState::fits(const Definition& definition) const {
  return definition.fingerprint_up_to(last_trigger) == fingerprint &&
         (!is_thin() || (definition.key_join.fingerprint == key_fingerprint && thin_above >= 0));
}

// Only readers ask for builds, so a sample that nobody reads costs no memory.
NextStep next_step(const SampleState& state, const Requester& requester) {
  if (state.has_index()) return NextStep::kCatchUp;
  if (requester.role == Requester::kReader) return readers_step(state, requester);
  return requester.role == Requester::kBuilder && state.phase == Phase::kRequested
             ? NextStep::kBuild
             : NextStep::kLeave;
}

}  // namespace rsjoin
