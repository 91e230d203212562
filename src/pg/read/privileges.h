// Who may read a sample. Each check that the executor has not made goes through the executor's own
// routine, so that its hook, and with it an auditor, sees every read.
#pragma once

#include "pg/read/call_binding.h"

namespace rsjoin {

enum class ReadKind : uint8 { kSize, kRows };

// For a function that names a sample. To read its rows, the caller needs SELECT on all columns. For
// its size, SELECT on any column will do, as for count(*), or else a scan of it in the same plan.
void check_caller(Oid view, ReadKind want, FunctionCallInfo call);

// For a scan that hands out these columns of the view. `columns` has their numbers.
void check_scan(const CallBinding& binding, const List* columns, EState* executor);

// Whether the caller may know of the sample's size and state. Never raises, and tells no auditor.
bool may_see(Oid view);
// Likewise, whether the caller may read all of its columns.
bool may_read_all(Oid view);

}  // namespace rsjoin
