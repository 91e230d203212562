// Why a statement is not estimated, and runs exactly instead.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// False if nothing stands in the way.
struct [[nodiscard]] Refusal {
  // The order matters: of several samples' refusals, the log keeps the one with the highest code.
  enum Code : uint8 {
    kNone,

    // No sample could serve the statement.
    kNotClientsSelect,
    kTooLarge,
    kUnsupportedShape,
    kUnsupportedAggregate,
    kUnsupportedJoin,
    kRowSecurity,

    // Another sample might.
    kMissingTable,
    kExtraTable,
    kExtraCondition,
    kJoinDiffers,
    kMissingColumn,
    kNoPrivilege,
    kTimeSettings,
    kNeedsUpdate,
    kUnboundedColumn,

    // This one might, at another time or if it were larger.
    kLocked,
    kNotReady,
    kOwnWrites,
    kOrphans,
    kExactIsCheaper,
    kTooFewRows,
    kErrorTooLarge,
    kHugeEntities,
    kMissingGroups,
    kTooManyGroups,

    kNotRehearsed,  // a rehearsal ends where an aggregation would run exactly
    kError,         // the attempt raised one
  } code;
  const char* message;  // for the user

  explicit operator bool() const { return code != kNone; }
};

constexpr const char* kNoMeasure = "the query has no count, sum, avg or percentile";

inline Refusal unsupported(const char* message) { return {Refusal::kUnsupportedShape, message}; }

}  // namespace rsjoin
