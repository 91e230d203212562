#include "pg/scan/range_filter.h"

#include <limits>

#include "pg/support/nodes.h"

extern "C" {
#include "access/nbtree.h"
#include "utils/date.h"
#include "utils/typcache.h"
}

namespace rsjoin {

// A type's keys. A key outside `valid` is no value's, or is that of an infinity or of NaN.
struct KeyDomain {
  Oid type;
  KeyRange all, valid;
};

namespace {

constexpr KeyRange kAll32 = {PG_INT32_MIN, PG_INT32_MAX};
constexpr KeyRange kAll64 = {PG_INT64_MIN, PG_INT64_MAX};
constexpr int32 kInfinity32 = 0x7f800000;
constexpr int64 kInfinity64 = 0x7ff0000000000000;
constexpr KeyRange kTimestamps = {MIN_TIMESTAMP, END_TIMESTAMP - 1};

constexpr std::array<KeyDomain, 10> kKeyDomains = {{
    {BOOLOID, {0, 1}, {0, 1}},
    {INT2OID, {PG_INT16_MIN, PG_INT16_MAX}, {PG_INT16_MIN, PG_INT16_MAX}},
    {INT4OID, kAll32, kAll32},
    {INT8OID, kAll64, kAll64},
    {TIMEOID, kAll64, kAll64},
    {DATEOID,
     kAll32,
     {DATETIME_MIN_JULIAN - POSTGRES_EPOCH_JDATE, DATE_END_JULIAN - POSTGRES_EPOCH_JDATE - 1}},
    {TIMESTAMPOID, kAll64, kTimestamps},
    {TIMESTAMPTZOID, kAll64, kTimestamps},
    {FLOAT4OID, {~kInfinity32, PG_INT32_MAX}, {~kInfinity32, kInfinity32}},
    {FLOAT8OID, {~kInfinity64, PG_INT64_MAX}, {~kInfinity64, kInfinity64}},
}};

bool is_float(const KeyDomain& domain) {
  return domain.type == FLOAT4OID || domain.type == FLOAT8OID;
}

// Turns the bits of a float other than NaN into its key, and back.
template <class Bits>
Bits flip(Bits bits) {
  return bits < 0 ? bits ^ std::numeric_limits<Bits>::max() : bits;
}

// PostgreSQL has NaN above all, whatever its sign.
template <class Bits>
Bits float_key(Bits bits) {
  constexpr Bits kMost = std::numeric_limits<Bits>::max();
  constexpr auto kInfinity = static_cast<Bits>(sizeof(Bits) == 4 ? kInfinity32 : kInfinity64);
  return (bits & kMost) > kInfinity ? kMost : flip(bits);
}

Datum value_of(const KeyDomain& domain, int64 key) {
  key = key < domain.valid.low ? domain.all.low : key > domain.valid.high ? domain.all.high : key;
  return domain.type == FLOAT4OID   ? Int32GetDatum(flip(static_cast<int32>(key)))
         : domain.type == FLOAT8OID ? Int64GetDatum(flip(key))
                                    : Int64GetDatum(key);
}

template <class Key, bool kIsFloat>
void find_hits(const void* values, uint32 rows, const KeyRange* ranges, int count,
               uint8* __restrict hits) {
  constexpr int kFew = 16;
  const auto key_at = [values](uint32 row) {
    const Key stored = static_cast<const Key*>(values)[row];
    if constexpr (kIsFloat) return float_key(stored);
    return stored;
  };
  for (const KeyRange* range = ranges; count <= kFew && range != ranges + count; range++) {
    const auto low = static_cast<Key>(range->low);
    const auto high = static_cast<Key>(range->high);
    for (uint32 row = 0; row < rows; row++)
      hits[row] |= static_cast<uint8>(key_at(row) >= low) & static_cast<uint8>(key_at(row) <= high);
  }
  for (uint32 row = 0; count > kFew && row < rows; row++) {
    const KeyRange* range = std::partition_point(
        ranges, ranges + count, [&](const KeyRange& other) { return other.high < key_at(row); });
    hits[row] = range != ranges + count && range->low <= key_at(row) ? 1 : 0;
  }
}

RSJOIN_VECTORISED void test_ranges(const ColumnBatch& batch, const BatchColumn& field,
                                   bool has_floats, const KeyRange* ranges, int count,
                                   uint8 negation, uint8* __restrict mask) {
  std::array<uint8, kBatchRows> hits{};
  const void* values = batch.at<char>(field.values);
  const uint32 rows = batch.rows;
  if (field.width == 8)
    has_floats ? find_hits<int64, true>(values, rows, ranges, count, hits.data())
               : find_hits<int64, false>(values, rows, ranges, count, hits.data());
  else if (field.width == 4)
    has_floats ? find_hits<int32, true>(values, rows, ranges, count, hits.data())
               : find_hits<int32, false>(values, rows, ranges, count, hits.data());
  else
    field.width == 2 ? find_hits<int16, false>(values, rows, ranges, count, hits.data())
                     : find_hits<int8, false>(values, rows, ranges, count, hits.data());
  for (uint32 row = 0; row < rows; row++) mask[row] &= hits[row] ^ negation;
  if (field.nulls == 0) return;
  const auto* nulls = batch.at<uint8>(field.nulls);
  for (uint32 row = 0; row < rows; row++) mask[row] &= nulls[row] ^ 1;
}

}  // namespace

bool RangeFilter::prepare(Oid type, Oid op, Oid value_type) {
  domain_ = std::find_if(kKeyDomains.begin(), kKeyDomains.end(),
                         [&](const KeyDomain& domain) { return domain.type == type; });
  if (domain_ == kKeyDomains.end() || op >= FirstGenbkiObjectId) return false;
  const Oid family = lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
  strategy_ = get_op_opfamily_strategy(op, family);
  is_negated_ = strategy_ == 0;
  if (is_negated_) strategy_ = get_op_opfamily_strategy(get_negator(op), family);
  const Oid function = get_opfamily_proc(family, type, value_type, BTORDER_PROC);
  // Around a change of the clocks, local times are not in the order of their instants.
  is_lossy_ = type == TIMESTAMPOID && value_type == TIMESTAMPTZOID;
  if (strategy_ == 0 || !OidIsValid(function) || (is_lossy_ && is_negated_)) return false;
  fmgr_info(function, &compare_);
  return true;
}

bool RangeFilter::takes_list(bool is_any) const {
  return strategy_ == BTEqualStrategyNumber && is_any != is_negated_ && !is_lossy_;
}

// The first key whose value compares as more than `order` with this one.
int128 RangeFilter::first_above(Datum value, int order) {
  int128 low = domain_->all.low;
  for (int128 end = int128{domain_->all.high} + 1; low < end;) {
    const int128 middle = low + (end - low) / 2;
    if (DatumGetInt32(FunctionCall2(&compare_, value_of(*domain_, static_cast<int64>(middle)),
                                    value)) > order)
      end = middle;
    else
      low = middle + 1;
  }
  return low;
}

KeyRange RangeFilter::range_of(Datum value) {
  const int64 margin = is_lossy_ ? 2 * USECS_PER_DAY : 0;
  int128 low = domain_->all.low;
  int128 high = domain_->all.high;
  if (strategy_ >= BTEqualStrategyNumber)
    low = std::max(low, first_above(value, strategy_ == BTGreaterStrategyNumber ? 0 : -1) - margin);
  if (strategy_ <= BTEqualStrategyNumber)
    high =
        std::min(high, first_above(value, strategy_ == BTLessStrategyNumber ? -1 : 0) - 1 + margin);
  return low <= high ? KeyRange{static_cast<int64>(low), static_cast<int64>(high)} : KeyRange{1, 0};
}

void RangeFilter::set_values(const Datum* values, const bool* nulls, int count) {
  ranges_ = make<KeyRange>(count);
  count_ = 0;
  passes_nothing_ = false;
  for (int i = 0; i < count; i++) {
    CHECK_FOR_INTERRUPTS();
    passes_nothing_ |= nulls[i] && is_negated_;
    const KeyRange range = nulls[i] ? KeyRange{1, 0} : range_of(values[i]);
    if (range.low <= range.high) ranges_[count_++] = range;
  }
  std::sort(ranges_, ranges_ + count_,
            [](KeyRange one, KeyRange other) { return one.low < other.low; });
  passes_all_ = count == 0 && is_negated_;  // even NULL differs from all of no values
}

void RangeFilter::apply(const ColumnBatch& batch, const BatchColumn& field, uint8* mask) const {
  if (passes_nothing_)
    std::fill_n(mask, batch.rows, 0);
  else if (!passes_all_)
    test_ranges(batch, field, is_float(*domain_), ranges_, count_, is_negated_ ? 1 : 0, mask);
}

}  // namespace rsjoin
