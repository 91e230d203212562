#include "pg/read/index_reader.h"

#include "pg/lifecycle/private_sample.h"
#include "pg/lifecycle/read_snapshot.h"
#include "pg/lifecycle/wait_until_ready.h"
#include "pg/lifecycle/with_engine.h"
#include "pg/shards/merge.h"
#include "pg/shards/shard_reader.h"

namespace rsjoin {

void IndexReader::open(Oid view) {
  definition_ = &open_to_read(view);
  if (definition_->is_sharded())
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot draw from sample \"%s\", whose tables are sharded", name_of(view)),
            errhint("Read its view, with a LIMIT for fewer rows."));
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

ColumnarRows IndexReader::draw(int count) {
  MemoryContext result = CurrentMemoryContext;
  const rs_stats stats = core_->stats();
  ColumnarRows rows{};
  const auto draw_under = [&](const Definition& definition, Snapshot snapshot) {
    with_engine(definition, *core_, [&](Engine& engine) {
      engine.read_under(snapshot);
      rows = engine.draw(count, stats, result);
    });
  };
  if (!core_->is_thin || stats.threshold == 1) {
    draw_under(*definition_, nullptr);
    return rows;
  }

  // A thin index draws from the tables. Other readers need not wait while this one waits for DDL.
  if (maintainer_ != nullptr) maintainer_->unlock();
  TableLocks locks(definition_->view, *core_, InnerViews::kLock);
  locks.read([&] {
    const ReadSnapshot read = take_read_snapshot(locks);
    if (read.definition->layout != definition_->layout ||
        read.definition->key_join.fingerprint != definition_->key_join.fingerprint)
      ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
              errmsg("sample \"%s\" was changed during the draw", name_of(definition_->view)),
              errhint("Run the statement again."));
    draw_under(*read.definition, read.snapshot);
    UnregisterSnapshot(read.snapshot);
    locks.release();
  });
  return rows;
}

void rebuild(Oid view) {
  const Definition& definition = open_definition(view);
  forget_standby_build(view);
  if (RecoveryInProgress()) return;
  if (definition.is_sharded()) drop_shard_samples(view);
  // A builder may be waiting for this transaction's own locks, and then builds after it anyway.
  const bool can_wait = !must_read_privately(definition);
  // Holding the image stamps it as current, so stale readers can take it during the rebuild.
  if (Image* image = hold_current(definition, false)) image->release();
  Maintainer maintainer;
  if (maintainer.lock(view, can_wait)) {
    maintainer.discard();
    maintainer.unlock();
  }
  if (definition.is_sharded()) {
    const Definition* merged = nullptr;
    return release(merge_privately(view, &merged));
  }
  if (!can_wait) return;
  IndexReader source;
  source.open(view);
  source.close();
}

}  // namespace rsjoin
