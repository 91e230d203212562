#include "pg/engine/sampler_handle.h"

namespace rsjoin {

void SamplerHandle::raise(rs_status status) const {
  if (status == RS_NO_MEMORY && is_thin)
    raise_alloc_failure(
        allocator.failure,
        "A thin index keeps rows of its root table until sample_size of them join. If "
        "few do, a smaller sample_size or rsjoin.thin_above = -1 may take less.");
  if (status == RS_NO_MEMORY)
    raise_alloc_failure(allocator.failure,
                        why_not_thin == nullptr
                            ? nullptr
                            : psprintf("A thin index would hold only about sample_size "
                                       "rows. This sample has a full one, since %s.",
                                       why_not_thin));
  if (status == RS_OVERFLOW)
    ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
            errmsg("the join is too large to count"),
            errdetail("A count of its rows would overflow 2^%d.", RS_MAX_COUNT_BITS),
            errhint("Check the query for a missing join condition."));
  if (status == RS_TOO_LARGE)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("the join index is too large"),
            errdetail("One of its arrays would have more than 2^32 entries."));
  if (status == RS_MISSING_ROW)
    ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
            errmsg("a deleted row was not in the join index"),
            errhint("Check that the functions in the query's conditions really are immutable."));
  CHECK_FOR_INTERRUPTS();
  elog(ERROR, "the sampler stopped with status %d", static_cast<int>(status));
}

}  // namespace rsjoin
