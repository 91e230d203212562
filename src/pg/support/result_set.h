// The rows of a set-returning function.
#pragma once

#include "pg/support/nodes.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

class ResultSet {
 public:
  explicit ResultSet(FunctionCallInfo call)
      : info_(reinterpret_cast<ReturnSetInfo*>(call->resultinfo)) {
    InitMaterializedSRF(call, MAT_SRF_USE_EXPECTED_DESC | MAT_SRF_BLESS);
    values = make<Datum>(info_->setDesc->natts);
    nulls = make<bool>(info_->setDesc->natts);
  }

  Datum* values;
  bool* nulls;

  int width() const { return info_->setDesc->natts; }

  void add_row() const {
    CHECK_FOR_INTERRUPTS();
    tuplestore_putvalues(info_->setResult, info_->setDesc, values, nulls);
  }

 private:
  ReturnSetInfo* info_;
};

}  // namespace rsjoin
