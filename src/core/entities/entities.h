// Implements rsjoin_entities.h, which documents the public methods.
#pragma once

#include "core/base/hash_table.h"
#include "core/rsjoin_entities.h"
#include "core/thin/held_rows.h"

namespace rsjoin {

// A row's one tag is its entity's hash.
class Entities : public HeldRows<uint64_t> {
 public:
  Entities(uint32_t baserel_count, uint32_t root_baserel, uint32_t sample_size);

  void stage(const rs_entity_row* rows, size_t count);
  void restart();
  void merge(const Entities& scanned);
  void resize(uint32_t sample_size);
  rs_status work(rs_task& task);
  rs_entity_stats entity_stats();

 private:
  struct Entity {
    uint64_t hash;
    int64_t rows;  // staged, less those removed
    bool is_left_out;
  };

  Entity& entity_of(uint64_t hash);
  void count(Entity& entity, int64_t rows, bool is_left_out);
  bool is_held(uint64_t hash);
  size_t rows_to_keep() const;
  void sweep();
  void make_room();

  uint64_t highest_hash_ = UINT64_MAX;
  int64_t most_rows_ = 0;  // of one entity
  // The entities that are sampled. A sweep forgets the ones that have no rows.
  Vec<Entity> entities_;
  HashTable by_hash_;
  Vec<uint32_t> left_out_;    // positions in entities_
  bool needs_sweep_ = false;  // it still has rows of an entity that is left out
  // The most rows that the last scan has found, or that it has had at a removal since. Other peaks
  // may be of entities that prove too large, and a new scan would end no fuller.
  size_t fullest_ = 0;
};

}  // namespace rsjoin
