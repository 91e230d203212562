#include "pg/lifecycle/private_sample.h"

#include "pg/capture/own_writes.h"
#include "pg/definition/proofs.h"
#include "pg/image/batch_writer.h"
#include "pg/lifecycle/read_snapshot.h"
#include "pg/lifecycle/with_engine.h"
#include "pg/memory/version_check.h"
#include "pg/outliers/outlier_engine.h"
#include "pg/outliers/outlier_scan.h"
#include "pg/settings.h"
#include "pg/state/registry.h"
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
  uint64 transactions;  // how many had ended when it was last known to be current
  uint64 contents;      // see contents_of
  PrivateSample* sample;
  bool is_touched;  // its view may have been dropped
};
List* standby_builds = NIL;  // in TopMemoryContext

// A hash of the place and the creator of every visible row. It costs a bare scan, far less than a
// build.
uint64 contents_of(const ReadSnapshot& read, SamplerHandle& core) {
  uint64 hash = 0;
  const auto add_row = [&](TupleTableSlot* slot) {
    CHECK_FOR_INTERRUPTS();
    bool is_null = false;
    const std::array<uint32, 3> row = {
        ItemPointerGetBlockNumber(&slot->tts_tid), ItemPointerGetOffsetNumber(&slot->tts_tid),
        DatumGetTransactionId(slot_getsysattr(slot, MinTransactionIdAttributeNumber, &is_null))};
    hash =
        hash_bytes_extended(reinterpret_cast<const unsigned char*>(row.data()), sizeof row, hash);
    return true;
  };
  const RelationOpener opener(*read.definition, core);
  for (const Oid leaf : each<Oid>(read.definition->leaves))
    opener.with_table(leaf, [&](Relation table) { scan_table(table, read.snapshot, add_row); });
  return hash;
}

// Fills the sample from the tables. Unless `locks` is null, it releases them as soon as the tables
// are read.
void build(PrivateSample& sample, const ReadSnapshot& read, TableLocks* locks,
           bool loads_outliers = false) {
  sample.outliers = {};
  MemoryContextDeleteChildren(sample.context);  // what an earlier try has left
  open_allocator(
      sample.core.allocator,
      AllocSetContextCreate(sample.context, "rsjoin private index", ALLOCSET_DEFAULT_SIZES));
  with_engine(*read.definition, sample.core, [&](Engine& engine) {
    double progress = 0;
    engine.read_under(read.snapshot);
    OutlierEngine outliers(*read.definition, sample.core, sample.outliers);
    loads_outliers ? outliers.load_with(engine, &progress) : engine.load(&progress);
    if (locks != nullptr) locks->release();
    while (!engine.step()) {
    }
  });
  MemoryContextSetParent(sample.context, TopTransactionContext);
}

// Scans for those of the sources that the build has not brought, and finds the outliers' partners.
void add_outliers(PrivateSample& sample, const ReadSnapshot& read, uint32 sources) {
  const OutlierScan scan{
      read.definition,      sources & read.definition->summable_sources & ~sample.outliers.tracked,
      read.snapshot,        nullptr,
      sample.outliers.salt, true,
      report_outlier_scan};
  const ErrorData* error =
      scan.sources != 0 ? try_in_subxact([&] { scan.run(sample.core, sample.outliers); }) : nullptr;
  OutlierEngine outliers(*read.definition, sample.core, sample.outliers);
  if (error == nullptr && outliers.needs_join()) error = outliers.join(read.snapshot, DT_NOEND);
  sample.outlier_error = error != nullptr ? error->message
                         : sample.outliers.failure != RS_OK
                             ? describe_failure(sample.outliers.failure)
                             : nullptr;
}

// The same for the root alone, and without giving way to DDL. It writes the entities' rows.
void add_entities(PrivateSample& sample, const ReadSnapshot& read) {
  const Definition& definition = *read.definition;
  OutlierIndex& index = sample.outliers;
  if (const uint32 root = definition.root_source() & ~index.tracked; root != 0)
    OutlierScan{&definition,
                root,
                read.snapshot,
                nullptr,
                index.salt,
                false,
                [](Oid /*view*/, double /*progress*/) {}}
        .run(sample.core, index);
  if (ErrorData* error =
          OutlierEngine(definition, sample.core, index).join(read.snapshot, DT_NOEND))
    ReThrowError(error);
  for (int i = 0; i < definition.entity_count; i++) {
    const rs_entity_stats stats = index.entity_stats(sample.core.allocator, i);
    if (!stats.is_settled)
      ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
              errmsg("could not find the entities of sample \"%s\": %s", name_of(definition.view),
                     describe_failure(index.failure)));
    in_context(sample.context, [&] {
      sample.entities[i] = {
          1 / stats.share, stats.left_out, stats.left_out_rows,
          write_privately(definition, {&sample.core.allocator, index.entities[i]})};
    });
  }
}

// Returns the connection's last build if the tables are as they were for it. Otherwise it builds
// `fresh`, and keeps that. `transactions` must have been counted before the snapshot was taken.
PrivateSample* build_on_standby(PrivateSample& fresh, const ReadSnapshot& read, TableLocks& locks,
                                uint64 transactions) {
  const Definition& definition = *read.definition;
  const uint64 fingerprint = definition.fingerprint + definition.key_join.fingerprint;
  StandbyBuild* kept = nullptr;
  for (StandbyBuild* other : each<StandbyBuild*>(standby_builds))
    if (other->view == definition.view && other->fingerprint == fingerprint &&
        other->sample_size == definition.sample_size)
      kept = other;

  if (kept != nullptr && !kept->sample->in_core &&
      (kept->transactions == transactions ||
       (!kept->sample->core.is_thin && kept->contents == contents_of(read, fresh.core)))) {
    kept->transactions = transactions;
    locks.release();
  } else {
    forget_standby_build(definition.view);
    fresh.core.is_thin = wants_thin_index(definition, fresh.core, read.snapshot);
    // A thin build costs less than the scan that could spare it.
    const uint64 contents = fresh.core.is_thin ? 0 : contents_of(read, fresh.core);
    build(fresh, read, &locks);
    in_context(fresh.context, [&] { kept = make<StandbyBuild>(); });
    *kept = {definition.view, fingerprint, definition.sample_size, transactions, contents,
             &fresh,          false};
    in_context(TopMemoryContext, [&] { standby_builds = lappend(standby_builds, kept); });
    MemoryContextSetParent(fresh.context, TopMemoryContext);
  }
  kept->sample->users++;
  return kept->sample;
}

// A statement may still be using a build, so it is freed by its last user or with the transaction.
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

// REINDEX keeps others from a table's long values until its transaction ends.
bool has_reindexed_toast(const Definition& definition) {
  for (int number = 0; number < definition.table_count; number++) {
    const Table& table = definition.tables[number];
    for (const LeafTable* leaf :
         each<LeafTable*>(table.row_size == RS_VARIABLE_SIZE ? table.leaves : NIL)) {
      HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(leaf->relation));
      if (row == nullptr) continue;
      const Oid toast = form_of<FormData_pg_class>(row)->reltoastrelid;
      ReleaseSysCache(row);
      if (holds_lock(toast, ShareLock)) return true;
    }
  }
  return false;
}

}  // namespace

PrivateSample* make_private_sample() {
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin private sample", ALLOCSET_DEFAULT_SIZES);
  auto* sample =
      static_cast<PrivateSample*>(MemoryContextAllocZero(context, sizeof(PrivateSample)));
  sample->context = context;
  sample->users = 1;
  sample->core.in_core = &sample->in_core;
  sample->core.table_rows = sample->table_rows.data();
  return sample;
}

ColumnarRows rows_of(PrivateSample& sample, const Definition& definition) {
  if (sample.rows.batches != nullptr) return sample.rows;
  // The rows are under the caller's memory context until they are complete, so that an error frees
  // them.
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin private rows", ALLOCSET_DEFAULT_SIZES);
  in_context(context, [&] { sample.rows = write_privately(definition, sample.core.sampler); });
  MemoryContextSetParent(context, sample.context);
  return sample.rows;
}

void release(PrivateSample* sample) {
  Assert(sample->users > 0);
  if (--sample->users == 0) MemoryContextDelete(sample->context);
}

// After its own DDL a transaction has a definition that nobody else has, and a builder would wait
// for its locks.
bool must_read_privately(const Definition& definition) {
  return RecoveryInProgress() || definition.paused || definition.own_ddl || other_build_has_run() ||
         holds_any(definition.relations, AccessExclusiveLock) ||
         (own_writes && has_own_writes(definition)) ||
         (TransactionIdIsValid(GetTopTransactionIdIfAny()) &&
          (has_own_proofs(definition) || has_reindexed_toast(definition)));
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

PrivateSample* build_privately(Oid view, const Definition** definition) {
  require_restart(WARNING, "Each read of a sample has to scan its tables.");
  PrivateSample* const fresh = make_private_sample();
  PrivateSample* sample = fresh;
  TableLocks locks(view, fresh->core, InnerViews::kLock);
  locks.read([&] {
    const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
    const ReadSnapshot read = take_read_snapshot(locks);
    *definition = read.definition;
    if (RecoveryInProgress()) {
      sample = build_on_standby(*fresh, read, locks, transactions);
    } else {
      fresh->core.is_thin = wants_thin_index(*read.definition, fresh->core, read.snapshot);
      build(*fresh, read, &locks);
    }
    UnregisterSnapshot(read.snapshot);
  });
  if (sample != fresh) release(fresh);
  return sample;
}

PrivateSample* build_with_entities(Oid view, const Definition** definition) {
  require_restart(WARNING, "Each read of a sample has to scan its tables.");
  PrivateSample* const sample = make_private_sample();
  TableLocks locks(view, sample->core, InnerViews::kLock);
  locks.read([&] {
    const ReadSnapshot read = take_read_snapshot(locks);
    *definition = read.definition;
    sample->core.is_thin = wants_thin_index(*read.definition, sample->core, read.snapshot);
    // Under a snapshot that is older than its unique keys, the query is no key join and has no
    // root.
    const bool has_root = read.definition->root_source() != 0;
    build(*sample, read, nullptr, has_root);
    if (has_root && sample->core.stats().threshold < 1) add_entities(*sample, read);
    locks.release();
    UnregisterSnapshot(read.snapshot);
  });
  return sample;
}

PrivateSample* build_to_share(Oid view, const Definition** definition, uint32 sources) {
  PrivateSample* const sample = make_private_sample();
  TableLocks locks(view, sample->core, InnerViews::kLock);
  locks.read([&] {
    const ReadSnapshot read = take_read_snapshot(locks);
    *definition = read.definition;
    sample->core.is_thin = wants_thin_index(*read.definition, sample->core, read.snapshot);
    build(*sample, read, &locks, true);
    if (sample->core.stats().threshold < 1) add_outliers(*sample, read, sources);
    UnregisterSnapshot(read.snapshot);
  });
  return sample;
}

}  // namespace rsjoin
