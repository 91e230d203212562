// Follows a key join's route from a root row to its join row.
#pragma once

#include "pg/engine/key_encoder.h"
#include "pg/thin/look_ahead.h"

namespace rsjoin {

// Use it in the owner's sandbox, and under one snapshot.
class RowJoiner {
 public:
  // Its arrays and bits are numbered by baserel, as in the core, and not by alias.
  struct Result {
    std::array<rs_value, RS_MAX_BASERELS> row;
    std::array<uint64, RS_MAX_BASERELS> keys;
    uint32 sought;
  };

  RowJoiner(const Definition& definition, SamplerHandle& core, OpenRelations& tables);

  int baserel_of(int alias) const { return baserels_[alias]; }
  // The aliases that are found by a key.
  uint32 partners() const { return partners_; }

  bool passes_filter(const void* root);
  // False if the row has no join row. The values last until the next call.
  bool join(rs_value root, Snapshot snapshot, Result& result);
  // The same for the row of a sampler's RS_JOIN task.
  bool join(rs_sampler sampler, const rs_task& task, Snapshot snapshot, Result& result) {
    ahead_.step(sampler, snapshot);
    return join(task.row, snapshot, result);
  }
  // The key by which this row of a partner would be sought. False if it has a NULL.
  bool key_of(int alias, const void* row, uint64* key);

 private:
  struct Step {
    const RouteStep* step;
    ExprState* conditions;
    List* side;  // its steps
  };
  struct Partner {
    IndexLookup lookup;
    int width;
    KeyEncoder *columns, *sought;  // the two sides of each equality
    Datum* key;
    LookupCache* cache = nullptr;  // if the key is a column of the root, and is passed by value
  };

  List* prepare(const Route& route, OpenRelations& tables);
  bool follow(const List* steps, Snapshot snapshot, Result& result);
  bool find_partner(int alias, Snapshot snapshot, Result& result);

  const Definition& definition_;
  SamplerHandle& core_;
  JoinRow row_;
  ExprState* filter_;
  LookAhead ahead_;
  std::array<int, RS_MAX_BASERELS> baserels_{};
  std::array<Partner*, RS_MAX_BASERELS> by_alias_{};
  uint32 partners_ = 0;
  List* steps_;
};

}  // namespace rsjoin
