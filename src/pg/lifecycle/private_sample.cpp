#include "pg/lifecycle/private_sample.h"

#include "pg/capture/own_writes.h"
#include "pg/image/batch_writer.h"
#include "pg/lifecycle/with_engine.h"
#include "pg/memory/version_check.h"
#include "pg/settings.h"
#include "pg/support/locks.h"
#include "pg/support/table_scan.h"
#include "pg/thin/thin_engine.h"

namespace rsjoin {
namespace {

// A standby fires no triggers, so a connection keeps its last build of each sample, and what it
// was built from.
struct StandbyBuild {
  Oid view;
  uint64 fingerprint;
  int sample_size;
  uint64 transactions;  // that had ended, by the snapshot's count
  uint64 contents;
  PrivateSample* sample;
  bool is_touched;  // its view may have been dropped
};
List* standby_builds = NIL;  // in TopMemoryContext

// A hash of the place and the creator of every visible row. It costs a bare scan, far less than a
// build.
uint64 contents_of(const Definition& definition, Snapshot snapshot) {
  uint64 hash = 0;
  for (const Oid leaf : each<Oid>(definition.leaves)) {
    Relation relation = table_open(leaf, NoLock);
    scan_table(relation, snapshot, [&](TupleTableSlot* slot) {
      CHECK_FOR_INTERRUPTS();
      bool is_null = false;
      const std::array<uint32, 3> row = {
          ItemPointerGetBlockNumber(&slot->tts_tid), ItemPointerGetOffsetNumber(&slot->tts_tid),
          DatumGetTransactionId(slot_getsysattr(slot, MinTransactionIdAttributeNumber, &is_null))};
      hash =
          hash_bytes_extended(reinterpret_cast<const unsigned char*>(row.data()), sizeof row, hash);
      return true;
    });
    table_close(relation, NoLock);
  }
  return hash;
}

// Releases the leaves once they are scanned.
PrivateSample* build(const Definition& definition, Snapshot snapshot) {
  // Under the caller's context until it is complete, so that an error frees it.
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin private sample", ALLOCSET_DEFAULT_SIZES);
  auto* sample =
      static_cast<PrivateSample*>(MemoryContextAllocZero(context, sizeof(PrivateSample)));
  sample->context = context;
  sample->users = 1;
  sample->core.in_core = &sample->in_core;
  sample->core.table_rows = sample->table_rows.data();
  sample->core.is_thin = wants_thin_index(definition, snapshot);
  sample->core.has_locked_leaves = true;
  open_allocator(sample->core.allocator, context);
  with_engine(definition, sample->core, [&](Engine& engine) {
    double progress = 0;
    engine.read_under(snapshot);
    engine.load(&progress);
    unlock_leaves(definition);
    while (!engine.step()) {
    }
  });
  MemoryContextSetParent(context, TopTransactionContext);
  return sample;
}

PrivateSample* build_on_standby(const Definition& definition) {
  const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
  Snapshot snapshot = committed_snapshot();
  StandbyBuild* kept = nullptr;
  for (StandbyBuild* other : each<StandbyBuild*>(standby_builds))
    if (other->view == definition.view &&
        other->fingerprint == definition.fingerprint + definition.key_join.fingerprint &&
        other->sample_size == definition.sample_size)
      kept = other;

  if (kept != nullptr && !kept->sample->in_core &&
      (kept->transactions == transactions ||
       (!kept->sample->core.is_thin && kept->contents == contents_of(definition, snapshot)))) {
    kept->transactions = transactions;
    unlock_leaves(definition);
  } else {
    forget_standby_build(definition.view);
    // A thin build costs less than the scan that could spare it.
    const uint64 contents =
        wants_thin_index(definition, snapshot) ? 0 : contents_of(definition, snapshot);
    PrivateSample* sample = build(definition, snapshot);
    in_context(sample->context, [&] { kept = make<StandbyBuild>(); });
    *kept = {definition.view,
             definition.fingerprint + definition.key_join.fingerprint,
             definition.sample_size,
             transactions,
             contents,
             sample,
             false};
    in_context(TopMemoryContext, [&] { standby_builds = lappend(standby_builds, kept); });
    MemoryContextSetParent(sample->context, TopMemoryContext);
  }
  UnregisterSnapshot(snapshot);
  kept->sample->users++;
  return kept->sample;
}

// To a snapshot from before TRUNCATE or a rewrite, the table looks empty.
bool was_rewritten_since(Oid leaf, Snapshot snapshot) {
  const Oid file =
      form_of<FormData_pg_class>(SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(leaf)))->relfilenode;
  bool differs = false;
  scan_catalog(
      RelationRelationId, ClassOidIndexId, Anum_pg_class_oid, leaf,
      [&](HeapTuple row, Relation /*catalog*/) {
        differs = form_of<FormData_pg_class>(row)->relfilenode != file;
      },
      snapshot);
  return differs;
}

// A query takes its snapshot after its locks, but the statement's is older than ours.
Snapshot statement_snapshot(const Definition& definition) {
  Snapshot snapshot = GetActiveSnapshot();
  for (const Oid leaf : each<Oid>(definition.leaves)) {
    if (!was_rewritten_since(leaf, snapshot)) continue;
    if (IsolationUsesXactSnapshot())
      ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
              errmsg("table \"%s\" was truncated or rewritten after this transaction's snapshot",
                     name_of(leaf)),
              errhint("Run the transaction again."));
    return RegisterSnapshot(GetLatestSnapshot());
  }
  return RegisterSnapshot(snapshot);
}

// A statement may still use it, so it goes with the transaction at the latest.
template <class IsUnwanted>
void forget_standby_builds(IsUnwanted is_unwanted) {
  ListCell* cell = nullptr;
  foreach (cell, standby_builds) {
    auto* kept = static_cast<StandbyBuild*>(lfirst(cell));
    if (!is_unwanted(*kept)) continue;
    standby_builds = foreach_delete_current(standby_builds, cell);
    MemoryContextSetParent(kept->sample->context, TopTransactionContext);
    release(kept->sample);
  }
}

void check_leaves(const Definition& definition, bool sees_own_writes) {
  for (const Oid leaf : each<Oid>(definition.leaves)) {
    Relation table = table_open(leaf, NoLock);
    if (RecoveryInProgress() && !RelationIsPermanent(table))
      ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
              errmsg("cannot read unlogged table \"%s\" during recovery", name_of(leaf)),
              errhint("Read the sample on the primary."));
    if (!sees_own_writes && compat::has_new_file(table) &&
        table->rd_createSubid == InvalidSubTransactionId)
      ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
              errmsg("cannot read the committed rows of \"%s\" after this transaction truncated or "
                     "rewrote it",
                     name_of(leaf)),
              errhint("Commit first, or set rsjoin.own_writes to on."));
    table_close(table, NoLock);
  }
}

}  // namespace

ColumnarRows rows_of(PrivateSample& sample, const Definition& definition) {
  if (sample.rows.batches != nullptr) return sample.rows;
  // Under the caller's context until they are complete.
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin private rows", ALLOCSET_DEFAULT_SIZES);
  in_context(context, [&] { sample.rows = write_privately(definition, sample.core.sampler); });
  MemoryContextSetParent(context, sample.context);
  return sample.rows;
}

void release(PrivateSample* sample) {
  if (--sample->users == 0) MemoryContextDelete(sample->context);
}

// After its own DDL a transaction has a definition that nobody else has, and a builder would wait
// for its locks.
bool must_read_privately(const Definition& definition) {
  return RecoveryInProgress() || definition.paused || definition.own_ddl || other_build_has_run() ||
         holds_any(definition.relations, AccessExclusiveLock) ||
         (own_writes && has_own_writes(definition));
}

void forget_standby_build(Oid view) {
  forget_standby_builds([&](const StandbyBuild& kept) { return kept.view == view; });
}

void register_private_sample_callbacks() {
  const auto on_change = [](Datum /*unused*/, Oid relation) {
    for (StandbyBuild* kept : each<StandbyBuild*>(standby_builds))
      kept->is_touched |= !OidIsValid(relation) || relation == kept->view;
  };
  CacheRegisterRelcacheCallback(on_change, 0);
}

void release_private_samples() {
  forget_standby_builds(
      [](const StandbyBuild& kept) { return kept.is_touched || !RecoveryInProgress(); });
}

Snapshot snapshot_for(const Definition& definition) {
  return own_writes && has_own_writes(definition) ? statement_snapshot(definition)
                                                  : committed_snapshot();
}

PrivateSample* build_privately(Oid view, const Definition** definition, bool keeps) {
  require_restart(WARNING, "Each read of a sample has to scan its tables.");
  *definition = &lock_leaves(view);
  verify(**definition);
  const bool sees_own_writes = own_writes && has_own_writes(**definition);
  check_leaves(**definition, sees_own_writes);
  if (RecoveryInProgress() && keeps) return build_on_standby(**definition);
  Snapshot snapshot = snapshot_for(**definition);
  PrivateSample* sample = build(**definition, snapshot);
  UnregisterSnapshot(snapshot);
  return sample;
}

}  // namespace rsjoin
