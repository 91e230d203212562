#include "pg/read/index_reader.h"

#include "pg/lifecycle/private_sample.h"
#include "pg/lifecycle/wait_until_ready.h"
#include "pg/lifecycle/with_engine.h"

namespace rsjoin {

void IndexReader::open(Oid view) {
  definition_ = &open_to_read(view);
  private_ = nullptr;
  maintainer_ = make<Maintainer>();
  if (!must_read_privately(*definition_) && wait_until_ready(*maintainer_, *definition_)) {
    definition_ = &maintainer_->definition();
    core_ = &maintainer_->core();
    return;
  }
  pfree(std::exchange(maintainer_, nullptr));
  private_ = build_privately(view, &definition_);
  core_ = &private_->core;
}

void IndexReader::close() {
  if (private_ != nullptr) return release(private_);
  if (holds_apply_lock(definition_->view)) maintainer_->unlock();
  pfree(maintainer_);
}

// A thin index draws from the tables, which have to be seen as a read would see them.
ColumnarRows IndexReader::draw(int count) {
  MemoryContext result = CurrentMemoryContext;
  const rs_stats stats = core_->stats();
  const bool reads_tables = core_->is_thin && stats.threshold < 1;
  // Other readers need not wait behind one that waits for DDL.
  if (reads_tables && maintainer_ != nullptr) maintainer_->unlock();
  const Definition& locked = reads_tables ? lock_leaves(definition_->view) : *definition_;
  if (locked.layout != definition_->layout ||
      locked.key_join.fingerprint != definition_->key_join.fingerprint)
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("sample \"%s\" was changed during the draw", name_of(locked.view)),
            errhint("Run the statement again."));
  Snapshot snapshot = reads_tables ? snapshot_for(locked) : nullptr;
  core_->has_locked_leaves = true;
  ColumnarRows rows{};
  with_engine(locked, *core_, [&](Engine& engine) {
    engine.read_under(snapshot);
    rows = engine.draw(count, stats, result);
  });
  UnregisterSnapshot(snapshot);
  if (reads_tables) unlock_leaves(locked);
  return rows;
}

void rebuild(Oid view) {
  const Definition& definition = open_definition(view);
  forget_standby_build(view);
  if (RecoveryInProgress()) return;
  // A builder may be waiting for this transaction's own locks, and then builds after it anyway.
  const bool can_wait = !must_read_privately(definition);
  // This notes that the state is current, however long ago it was read, so it can serve meanwhile.
  if (Image* image = hold_current(definition, false)) image->release();
  Maintainer maintainer;
  if (maintainer.lock(view, can_wait)) {
    maintainer.discard();
    maintainer.unlock();
  }
  if (!can_wait) return;
  IndexReader source;
  source.open(view);
  source.close();
}

}  // namespace rsjoin
