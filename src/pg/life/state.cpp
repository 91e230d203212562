// A reader's way to one state of a sample.
#include "pg/life/approach.h"
#include "pg/life/life.h"
#include "pg/life/private.h"
#include "pg/life/standby.h"

namespace rsjoin {

void State::open(Oid view, bool wants_rows) {
  *this = {};
  definition_ = &open_to_read(view);
  const TimestampTz oldest = oldest_allowed(*definition_);
  if (RecoveryInProgress() && oldest != kOnlyCurrent)
    image_ = hold_on_standby(*definition_, oldest, true);
  if (image_ == nullptr && !must_read_privately(*definition_)) {
    image_ = hold_current(*definition_, wants_rows);
    if (Keeper keeper; image_ == nullptr && approach(keeper, *definition_, oldest, &image_)) {
      definition_ = &keeper.definition();
      image_ = keeper.hold_image();
      if (wants_rows) while_holding(image_, [&] { write_rows(keeper); });
      keeper.unlock();
    }
  }
  if (image_ == nullptr) private_ = build_privately(view, &definition_);
  stats_ = image_ != nullptr ? image_->stats : private_->core.stats();
}

// Without room in shared memory, the rows are written for this statement alone.
void State::write_rows(Keeper& keeper) {
  if (!keeper.write_rows(*image_)) rows_ = write_privately(*definition_, keeper.core().sampler);
}

const Rows& State::rows() {
  if (rows_.pages != nullptr) return rows_;
  if (private_ != nullptr) return rows_ = rows_of(*private_, *definition_);
  if (!image_->is_written()) {
    Keeper keeper;
    keeper.lock(definition_->view, true);
    if (keeper.resume_at(*image_, *definition_)) write_rows(keeper);
    keeper.unlock();
  }
  if (image_->is_written()) return rows_ = image_->rows();
  if (rows_.pages == nullptr)
    ereport(
        ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
        errmsg(
            "sample \"%s\" changed during this statement, and its earlier state could not be kept",
            name_of(definition_->view)),
        errhint("Run the statement again. If this recurs, raise rsjoin.max_memory."));
  return rows_;
}

void State::release() {
  if (image_ != nullptr) std::exchange(image_, nullptr)->release();
  if (private_ != nullptr) rsjoin::release(std::exchange(private_, nullptr));
}

bool is_at_hand(const Definition& definition) {
  const TimestampTz oldest = oldest_allowed(definition);
  Image* stale = nullptr;
  if (RecoveryInProgress() && oldest != kOnlyCurrent) {
    stale = hold_on_standby(definition, oldest, false);
  } else if (!must_read_privately(definition)) {
    if (glance_at(definition.view, &definition).is_ready) return true;
    call_builder(definition);
    stale = hold_recent(definition, oldest);
  }
  if (stale != nullptr) stale->release();
  return stale != nullptr;
}

}  // namespace rsjoin
