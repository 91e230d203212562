// What a sample's query cannot have.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// A construct that is not supported, and what to write in its place. False if there is none.
struct Unsupported {
  const char* construct;
  const char* hint;

  explicit operator bool() const { return construct != nullptr; }
  // Raises the error for a sample whose query has it.
  [[noreturn]] void raise() const;
};

constexpr const char* kStoreResult = "Store the result in an ordinary table, and sample that.";
constexpr const char* kOnlyTables = "Store its rows in an ordinary table, and join that.";
extern const Unsupported kTooManyTables;

[[noreturn]] inline void refuse(const char* construct, const char* hint) {
  Unsupported{construct, hint}.raise();
}

// What is asked of a SELECT: its rows, which values it has, or only whether it has a row.
enum class SelectUse : uint8 { kRows, kValues, kExistence };

Unsupported unsupported_clause(const Query* query, SelectUse use, bool is_outermost);
// `row` is the relation's row of pg_class.
Unsupported unsupported_relation(const RangeTblEntry* entry, HeapTuple row);

}  // namespace rsjoin
