// A stage's table, as result_query.h describes it, with what is known of its estimates' errors.
#pragma once

#include "core/estimate/replicates.h"
#include "pg/approx/run_plan.h"

extern "C" {
#include "mb/pg_wchar.h"
}

namespace rsjoin {

class EstimatedTable {
 public:
  virtual size_t size() const = 0;
  // The rows fall into runs, each of which has a scale of its own. This gives the end of the run
  // that starts at `first`.
  virtual size_t end_of_run(size_t first) const = 0;
  // A row's keys as text, in brackets; null if it has none.
  virtual const char* name_of(size_t number) const = 0;

  // How far an estimate may be from the truth.
  virtual double reach(int estimate, size_t number) const = 0;
  // Into how many independent directions `move` takes a row.
  virtual int variable_count() const = 0;
  // Moves those estimates of a row within their errors that probes use. It may allocate.
  virtual void move(TupleTableSlot& row, Replicate replicate, bool is_rowwise) const = 0;
  // By what the error of an expression of so many estimates may be larger than replicates show.
  virtual double widening(int estimates) const = 0;

  // Marks the rows that the result does not show.
  void find_shown(const ResultQuery& result, const Execution& execution) {
    if (result.visible == nullptr) return;
    is_shown_ = make_many<bool>(size());
    visit_rows(result.visible, execution, with_table(result, rows),
               [&](const TupleTableSlot& row) { is_shown_[number_in(row)] = true; });
  }
  bool is_hidden(size_t number) const { return is_shown_ != nullptr && !is_shown_[number]; }

  Tuplestorestate* rows = nullptr;

 protected:
  ~EstimatedTable() = default;

 private:
  bool* is_shown_ = nullptr;
};

// For EstimatedTable::name_of.
class RowName {
 public:
  void add(NullableDatum key, Oid type) {
    constexpr int kMostBytes = 60;
    const char* text = key.isnull ? "NULL" : text_of(key.value, type);
    appendStringInfo(name_, "%s%.*s", name_->len == 0 ? "(" : ", ",
                     pg_mbcliplen(text, static_cast<int>(strlen(text)), kMostBytes), text);
  }
  const char* finish() const { return name_->len != 0 ? psprintf("%s)", name_->data) : nullptr; }

 private:
  StringInfo name_ = makeStringInfo();
};

}  // namespace rsjoin
