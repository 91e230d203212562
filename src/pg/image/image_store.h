// The shared memory that holds one sample's images: their batches, and their long values.
//
// An image has a table of blocks, its BatchDirectory: the order of its rows, then its batches.
// Images share the blocks in which they do not differ, and a block goes with the last table that
// has it. A store has a lock of its own, which is held to add, free or map blocks, but not while
// they are read.
#pragma once

#include "pg/image/batch_writer.h"
#include "pg/memory/arena.h"

namespace rsjoin {

struct ImageStore {
  int holders;  // under the area lock
  LWLock lock;
  Arena arena;
  rs_ref tables;                  // a list of BatchDirectory
  std::array<rs_ref, 496> longs;  // a hash table of the long values
};
static_assert(sizeof(ImageStore) <= kSmallObjectBytes);

// The new store has one holder.
dsa_pointer make_image_store();
void release_image_store(dsa_pointer store);

enum class ImageWrite : uint8 {
  kDone,
  kNoRoom,
  kOutOfTime,  // a later call can go on from there
};

struct BatchSource {
  const Definition& definition;
  rs_sampler sampler;
  const rs_column_bounds* cuts;  // as for BatchWriter
};

// Writes the sampler's rows into the BatchDirectory `table`, which is 0 at the first call. It keeps
// what was written if this raises or runs out of time, and is freed if there is no room. `base` is
// 0, or the directory of the rows as they were at the sampler's last rs_forget_changes.
ImageWrite write_batches(ImageStore& store, rs_ref& table, rs_ref base, const BatchSource& source,
                         TimestampTz deadline);
// Maps a complete table. What this allocates in the current memory context is part of the result.
ColumnarRows read_batches(ImageStore& store, rs_ref table);
void free_batches(ImageStore& store, rs_ref& table);

// For any other bytes of an image. Returns 0 if there is no room.
rs_ref write_block(ImageStore& store, const void* bytes, size_t size);
const void* read_block(ImageStore& store, rs_ref block);
void free_block(ImageStore& store, rs_ref& block, size_t size);

}  // namespace rsjoin
