// A reader's handle on a sample's index, for draws and rsjoin_explain, which an image cannot serve.
#pragma once

#include "pg/engine/engine.h"

namespace rsjoin {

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
  class Maintainer* maintainer_;
  struct PrivateSample* private_;
};

// Throws the index away and builds it again, unless this transaction cannot wait for that.
void rebuild(Oid view);

}  // namespace rsjoin
