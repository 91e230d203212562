#include "pg/copy/rows.h"

#include "pg/support/nodes.h"

namespace rsjoin {
namespace {

constexpr uint32 kLong = 256;  // bytes

void check(rs_status status) {
  if (status != RS_OK) elog(ERROR, "could not read a sample: status %d", static_cast<int>(status));
}

// A fixed permutation is independent of the sample, so any prefix is a uniform subsample.
uint32* shuffled_positions(const rs_stats& stats) {
  auto* positions = static_cast<uint32*>(palloc((stats.sample_rows + 1) * sizeof(uint32)));
  pg_prng_state random;
  pg_prng_seed(&random, stats.salt);
  for (uint32 i = 0; i < stats.sample_rows; i++) {
    const auto other =
        static_cast<uint32>(static_cast<uint128>(pg_prng_uint64(&random)) * (i + 1) >> 64);
    positions[i] = i;
    std::swap(positions[i], positions[other]);
  }
  positions[stats.sample_rows] = stats.sample_rows;
  return positions;
}

}  // namespace

RowsWriter::RowsWriter(uint32 aliases, size_t expected_rows, bool is_stable)
    : aliases_(aliases),
      is_stable_(is_stable),
      capacity_(16 * (expected_rows + 1) * __builtin_popcount(aliases)) {
  rows_.data = static_cast<char*>(MemoryContextAllocHuge(CurrentMemoryContext, capacity_));
}

void RowsWriter::append(uint32 header, const void* bytes, size_t size) {
  if (rows_.size + sizeof header + size > capacity_) {
    capacity_ = 2 * (rows_.size + sizeof header + size);
    rows_.data = static_cast<char*>(repalloc_huge(rows_.data, capacity_));
  }
  memcpy(rows_.data + rows_.size, &header, sizeof header);
  memcpy(rows_.data + rows_.size + sizeof header, bytes, size);
  rows_.size += sizeof header + size;
}

// A dimension's long value may be in every row of the sample.
void RowsWriter::add_long(rs_value value) {
  struct Seen {
    const void* data;
    size_t start;
  };
  if (long_rows_ == nullptr) {
    HASHCTL options{};
    options.keysize = sizeof(Seen::data);
    options.entrysize = sizeof(Seen);
    options.hcxt = CurrentMemoryContext;
    long_rows_ =
        hash_create("rsjoin long rows", 256, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
  }
  bool found = false;
  auto* seen = static_cast<Seen*>(hash_search(long_rows_, &value.data, HASH_ENTER, &found));
  if (found) {
    append(kEarlierRow, &seen->start, sizeof seen->start);
  } else {
    seen->start = rows_.size + sizeof value.size;
    append(value.size, value.data, value.size);
  }
}

void RowsWriter::add(const rs_value* row, size_t stride) {
  for (uint32 rest = aliases_; rest != 0; rest &= rest - 1) {
    const rs_value value = row[__builtin_ctz(rest) * stride];
    if (value.data == nullptr)
      append(kPad, "", 0);
    else
      value.size < kLong || !is_stable_ ? append(value.size, value.data, value.size)
                                        : add_long(value);
  }
  rows_.count++;
}

Rows RowsWriter::finish() {
  if (long_rows_ != nullptr) hash_destroy(long_rows_);
  return rows_;
}

Rows copy_rows(const rs_sampler& sampler, uint32 aliases) {
  rs_stats stats;
  check(rs_get_stats(sampler, &stats));
  const uint32 count = stats.sample_rows + (stats.threshold < 1 ? 1 : 0);
  uint32* positions = shuffled_positions(stats);
  auto* values = static_cast<rs_value*>(palloc(sizeof(rs_value) * RS_MAX_ALIASES * RS_LANES));
  RowsWriter writer(aliases, count);
  for (uint32 first = 0; first < count; first += RS_LANES) {
    CHECK_FOR_INTERRUPTS();
    const uint32 lanes = std::min<uint32>(RS_LANES, count - first);
    for (uint32 rest = aliases; rest != 0; rest &= rest - 1) {
      const size_t alias = __builtin_ctz(rest);
      check(rs_read(sampler, alias, positions + first, lanes, values + alias * RS_LANES));
    }
    for (uint32 lane = 0; lane < lanes; lane++) writer.add(values + lane, RS_LANES);
  }
  pfree(values);
  pfree(positions);
  return writer.finish();
}

}  // namespace rsjoin
