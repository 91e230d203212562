#include "pg/vector/memo.h"

#include <string_view>

#include "pg/vector/column.h"
#include "pg/vector/id_table.h"

extern "C" {
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

constexpr size_t kMostKeyBytes = 4096;
constexpr size_t kMostBytes = size_t{4} << 20;
// After this many rows, at least half must have been found.
constexpr uint64 kTrialRows = uint64{16} * kBatchRows;

// A row's key is the stored bytes of its values, so those that are equal but spelled differently
// are kept apart. The code of a result is the id of its key.
class Memo final : public VectorExpr {
 public:
  Memo(const List* columns, const List* lengths, VectorExpr* expression, Oid type)
      : columns_(columns),
        lengths_(lengths),
        expression_(expression),
        inputs_(make<Vector>(list_length(columns))),
        home_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin memo", ALLOCSET_SMALL_SIZES)) {
    get_typlenbyval(type, &length_, &by_value_);
    forget();
  }

  Vector evaluate(const Selection& selection, Mask active) override {
    if (MemoryContextMemAllocated(home_, false) > kMostBytes) forget();
    const uint32 known = ids_.size();
    is_useful_ =
        is_useful_ && (rows_ < kTrialRows || 2 * misses_ <= rows_) && find_codes(selection, active);
    if (!is_useful_) return expression_->evaluate(selection, active);
    if (ids_.size() > known) add_results(selection, known);
    return Vector::of_codes(codes_.data(), &results_);
  }

 private:
  // The first code is that of the inactive rows, and stands for NULL.
  void forget() {
    MemoryContextReset(home_);
    ids_.clear();
    ids_.id_of_null();
    keys_.clear();
    keys_.push_back({});
    results_.begin_epoch();
    results_.values.push_back(0);
    results_.nulls.push_back(1);
  }

  // False if a key is too long.
  bool find_codes(const Selection& selection, Mask active) {
    Vector* next = inputs_;
    for (ColumnExpr* column : each<ColumnExpr*>(columns_))
      *next++ = column->evaluate(selection, active);
    for (uint32 row = 0; row < selection.count; row++) {
      codes_[row] = 0;
      if (active != nullptr && active[row] == 0) continue;
      const std::string_view key = key_of(row);
      if (key.empty()) return false;
      codes_[row] = id_of(key);
      rows_++;
    }
    return true;
  }

  // Empty if it is too long. A value of variable length tells where it ends.
  std::string_view key_of(uint32 row) {
    size_t end = 0;
    for (int i = 0; i < list_length(columns_); i++) {
      Assert(inputs_[i].form == Vector::kCoded);
      const bool is_null = inputs_[i].is_null(row);
      const Datum value = is_null ? 0 : inputs_[i].datum(row);
      const size_t size = is_null ? 0 : datumGetSize(value, false, list_nth_int(lengths_, i));
      if (end + 1 + size > key_.size()) return {};
      key_[end++] = static_cast<char>(is_null);
      std::copy_n(DatumGetPointer(value), size, key_.data() + end);
      end += size;
    }
    return {key_.data(), end};
  }

  // Unequal keys with the same hash are told apart by a count in the upper half.
  uint32 id_of(std::string_view key) {
    for (int64 hash = hash_bytes(reinterpret_cast<const unsigned char*>(key.data()),
                                 static_cast<int>(key.size()));
         ; hash += int64{1} << 32) {
      const uint32 id = ids_.id_of(hash);
      if (id == keys_.size()) {
        auto* copy = static_cast<char*>(MemoryContextAlloc(home_, key.size()));
        keys_.push_back({copy, key.copy(copy, key.size())});
        misses_++;
      }
      if (keys_[id] == key) return id;
    }
  }

  // Evaluates the expression for the first row of each new key.
  void add_results(const Selection& selection, uint32 known) {
    PerRow<uint8> firsts{};
    for_each_new_id(codes_.data(), known, ids_.size(), [&](uint32 row) { firsts[row] = 1; });
    const Vector found = expression_->evaluate(selection, firsts.data());
    for_each_new_id(codes_.data(), known, ids_.size(), [&](uint32 row) {
      const bool is_null = found.is_null(row);
      Datum value = is_null ? 0 : found.datum(row);
      if (!is_null) in_context(home_, [&] { value = datumCopy(value, by_value_, length_); });
      results_.values.push_back(value);
      results_.nulls.push_back(static_cast<uint8>(is_null));
    });
  }

  const List *columns_, *lengths_;
  VectorExpr* expression_;
  Vector* inputs_;
  MemoryContext home_;  // of the keys and the results
  int16 length_ = 0;
  bool by_value_ = false, is_useful_ = true;
  uint64 rows_ = 0, misses_ = 0;
  IdTable ids_;  // by hash
  Array<std::string_view> keys_;
  VectorDictionary results_{};
  PerRow<uint32> codes_;
  std::array<char, kMostKeyBytes> key_;
};

}  // namespace

VectorExpr* make_memo(const List* columns, const List* lengths, VectorExpr* expression, Oid type) {
  return create<Memo>(columns, lengths, expression, type);
}

}  // namespace rsjoin
