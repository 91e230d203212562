// A sample's life in shared memory: when it is built, brought up to date, thrown away and tried
// again.
//
// This header is all that other modules may include of this one. They hand it changes, and ask it
// for a sample to read. docs/design.md draws the states.
#pragma once

#include "pg/capture/change_buffer.h"
#include "pg/engine/engine.h"

namespace rsjoin {

// For writers: queues their changes, and sees that an applier comes.
extern const ChangeSink kQueueSink;
// For a transaction that turns out to have written after it queued. Does not raise.
void invalidate_for_late_writes();

// One state of a sample, which stays as it is while the sample moves on. It is the current one or,
// as far as rsjoin.max_staleness allows, one that spares the reader a wait. Holding it holds up
// nobody. The caller checks the reader's privileges.
//
// Both open and rows allocate in the current memory context, which must last until release.
class SampleReader {
 public:
  void open(Oid view, bool wants_rows);
  void release();

  const Definition& definition() const { return *definition_; }
  const rs_stats& stats() const { return stats_; }
  // The sample in a random order that is fixed while the sample is, then the boundary row if any.
  const ColumnarRows& rows();

 private:
  void write_rows(class Maintainer& maintainer);

  const Definition* definition_;
  rs_stats stats_;
  ColumnarRows rows_;
  // One of these is null.
  struct Image* image_;
  struct PrivateSample* private_;
};

// A sample's index: the shared one, up to date, or else one that is built for this statement.
//
// Open, use, close; no client may be waited for in between. An error closes it too, but for a
// private sample, which then lasts until the transaction's end. The caller checks the reader's
// privileges.
class IndexReader {
 public:
  void open(Oid view);
  void close();

  const Definition& definition() const { return *definition_; }
  SamplerHandle& core() const { return *core_; }
  // Independent uniform rows of the join, in the current memory context.
  ColumnarRows draw(int count);

 private:
  const Definition* definition_;
  SamplerHandle* core_;
  // One of these is null.
  Maintainer* maintainer_;
  PrivateSample* private_;
};

// Locks the view, and returns its definition. Raises unless it is a sample that can be built.
const Definition& open_definition(Oid view);

// Throws the index away and builds it again, unless this transaction cannot wait for that.
void rebuild(Oid view);

// Whether a read now would get a shared state without waiting for a build. If it takes one, that
// is started. The sample's definition must be open.
bool is_readable_now(const Definition& definition);
// Counts a statement that rsjoin.max_error let try the sample.
void count_answer(Oid view, bool was_answered);

// A look at a sample that neither waits nor builds.
struct SampleStatus {
  const char* state;  // as in rsjoin_samples
  const char* error;  // or null
  double progress;
  int64 builds;
  TimestampTz built_at, as_of;  // 0 if never
  bool is_ready, is_thin;
  rs_stats stats;  // as of the last time that it was
  int64 pending_rows;
  size_t bytes;
  int64 answered, fell_back;
};
// Without the definition, only the counts mean anything.
SampleStatus sample_status(Oid view, const Definition* definition);

// Frees the memory of this database's dropped samples. Leaves one that is in use to its user.
void remove_dropped_samples();
// The same for dropped databases.
void remove_dropped_databases();

// Raises a message of this level if the server has also run an older library.
void require_restart(int level, const char* consequence);

void register_private_sample_callbacks();
// At the end of a transaction.
void release_private_samples();

}  // namespace rsjoin
