// Asks the shards for their rows, and makes or enlarges their samples as that takes.
//
// A shard's sample is only as large as its share of the whole needs. Its size is chosen with a wide
// margin, so whether it suffices hardly depends on its tags.
#pragma once

#include "pg/shards/remote_calls.h"
#include "pg/shards/shard_export.h"

namespace rsjoin {

struct ShardAnswer {
  const Shard* shard;
  ShardExport* sent;  // null while the shard has no sample
  ExportRequest request;
};

// Use it as the sample's owner.
class ShardReader {
 public:
  ShardReader(const Definition& definition, RemoteCalls& remote, bool wants_outliers);

  // Gets enough of each shard's first rows for the `count` smallest tags of all, but for bad luck.
  void read(double count);

  List* answers = NIL;  // a ShardAnswer for each shard
  // By Definition::summable_number. Null unless all shards have sent their outliers by these.
  const double* cuts() const { return cuts_; }
  // Definition::summable_number for a shard's column; -1 if the column is not summable.
  int summable_number(const Var* column) const;

 private:
  void ask(const List* which);
  RemoteCall* preparation(const Shard& shard, double size) const;
  bool raise_cuts();
  void put_cuts(ShardAnswer& answer) const;

  const Definition& definition_;
  RemoteCalls& remote_;
  double* cuts_ = nullptr;
  List* summable_;  // Vars
};

// Drops the samples on the shards. Those that cannot be reached get a WARNING.
void drop_shard_samples(Oid view);

}  // namespace rsjoin
