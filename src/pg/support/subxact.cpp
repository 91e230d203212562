#include "pg/support/subxact.h"

namespace rsjoin {

ErrorData* try_in_subxact(void (*body)(void*), void* argument, OnSuccess outcome) {
  MemoryContext context = CurrentMemoryContext;
  ResourceOwner owner = CurrentResourceOwner;
  const uint32 holdoff = InterruptHoldoffCount;  // an error resets it
  ErrorData* volatile error = nullptr;

  BeginInternalSubTransaction(nullptr);
  MemoryContextSwitchTo(context);
  PG_TRY();
  {
    body(argument);
    outcome == OnSuccess::kKeep ? ReleaseCurrentSubTransaction()
                                : RollbackAndReleaseCurrentSubTransaction();
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    error = CopyErrorData();
    FlushErrorState();
    RollbackAndReleaseCurrentSubTransaction();
  }
  PG_END_TRY();
  MemoryContextSwitchTo(context);
  CurrentResourceOwner = owner;
  InterruptHoldoffCount = holdoff;

  if (error != nullptr && error->sqlerrcode == ERRCODE_QUERY_CANCELED) ReThrowError(error);
  return error;
}

}  // namespace rsjoin
