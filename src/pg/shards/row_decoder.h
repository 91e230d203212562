// Turns the rows that a shard has sent into rows as a core stores them.
#pragma once

#include "pg/shards/shard_export.h"
#include "pg/shards/shards.h"

namespace rsjoin {

// Use it in the owner's sandbox. The columns that a shard does not send are NULL.
class RowDecoder {
 public:
  RowDecoder(const Definition& definition, const Shard& shard);

  // Reads the next row. `row` gets a value for each baserel, in the current memory context.
  void decode(ShardExport& source, rs_value* row) const;

 private:
  struct Column {
    int alias, position;  // in its table's layout, or -1 for the presence
    FmgrInfo input;
    Oid parameter;
    int32 modifier;
  };
  struct Part {
    int baserel, alias;
    LeafLayout layout;
    TupleTableSlot* slot;
  };

  int width_, baserel_count_;
  Column* columns_;
  List* parts_ = NIL;
  std::array<TupleTableSlot*, RS_MAX_BASERELS> slots_{};  // by alias
};

}  // namespace rsjoin
