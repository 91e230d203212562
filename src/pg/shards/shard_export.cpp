#include "pg/shards/shard_export.h"

#include "pg/format/number.h"
#include "pg/outliers/column_bounds.h"
#include "pg/read/projection.h"

namespace rsjoin {
namespace {

[[noreturn]] void raise_malformed() {
  ereport(ERROR, errcode(ERRCODE_PROTOCOL_VIOLATION), errmsg("its answer is malformed"));
}

void append_value(StringInfo out, const char* text) {
  for (size_t plain = 0; text[plain = strcspn(text, "\\\t")] != '\0'; text += plain + 1) {
    appendBinaryStringInfo(out, text, static_cast<int>(plain));
    appendStringInfoString(out, text[plain] == '\t' ? "\\t" : "\\\\");
  }
  appendStringInfoString(out, text);
  appendStringInfoChar(out, '\t');
}

class Exporter {
 public:
  Exporter(SampleReader& reader, List* columns, const ExportRequest& request)
      : reader_(reader),
        definition_(reader.definition()),
        columns_(columns),
        request_(request),
        width_(list_length(columns)),
        is_whole_(reader.stats().threshold == 1),
        held_(reader.outliers()),
        types_(make<Oid>(width_)),
        printers_(make<FmgrInfo>(width_)),
        values_(make<Datum>(width_)),
        nulls_(make<bool>(width_)),
        bounds_(make<rs_column_bounds>(width_)),
        scratch_(
            AllocSetContextCreate(CurrentMemoryContext, "rsjoin export", ALLOCSET_DEFAULT_SIZES)) {
    for (int i = 0; i < width_; i++) {
      Oid printer = InvalidOid;
      bool is_varlena = false;
      types_[i] = getBaseType(exprType(column(i)));
      getTypeOutputInfo(types_[i], &printer, &is_varlena);
      fmgr_info(printer, &printers_[i]);
    }
  }

  const char* run() {
    const rs_stats& stats = reader_.stats();
    const uint32 sent = std::min(request_.rows, reader_.rows().count);
    StringInfo rows = makeStringInfo();
    visit(reader_.rows(), sent, [&] { append_row(rows); });
    const bool has_bounds = request_.cuts != nullptr && find_own_bounds();
    const uint32 outliers = has_bounds && request_.rows != 0 ? append_outliers(rows) : 0;

    StringInfo out = makeStringInfo();
    appendStringInfo(out, "%u\t%.17g\t" UINT64_FORMAT "\t%u\t%u\t%d\t", stats.sample_rows,
                     stats.threshold, static_cast<uint64>(stats.salt), sent, outliers,
                     has_bounds ? 1 : 0);
    for (int i = 0; has_bounds && i < width_; i++)
      appendStringInfo(out, "%.17g\t%.17g\t%.17g\t", bounds_[i].low, bounds_[i].high,
                       bounds_[i].cut);
    appendBinaryStringInfo(out, rows->data, rows->len);
    return out->data;
  }

 private:
  Node* column(int number) const { return static_cast<Node*>(list_nth(columns_, number)); }
  double number(int column) const {
    return nulls_[column] || !is_number_type(types_[column])
               ? 0
               : double_of(values_[column], types_[column]);
  }

  // Calls `body` with each of the first rows in `values_`.
  template <class Body>
  void visit(const ColumnarRows& rows, uint32 count, Body body) {
    Projection projection(definition_, columns_, rows);
    for (uint32 row = 0; row < count; row++) {
      CHECK_FOR_INTERRUPTS();
      MemoryContextReset(scratch_);
      in_context(scratch_, [&] {
        projection.compute_row(row, values_, nulls_);
        body();
      });
    }
  }

  void append_row(StringInfo out) const {
    for (int i = 0; i < width_; i++)
      if (nulls_[i])
        appendStringInfoString(out, "\\N\t");
      else
        append_value(out, OutputFunctionCall(&printers_[i], values_[i]));
  }

  // Fills `bounds_`, or returns false if the shard does not have them. A sample that holds its
  // whole join keeps no bounds, and can send outliers by any cut. So it proposes the best cuts.
  bool find_own_bounds() {
    if (is_whole_ && request_.rows == 0 && width_ != 0) {
      const uint32 count = reader_.rows().count;
      double* const numbers = make_many<double>(size_t{count} * width_);
      double* next = numbers;
      visit(reader_.rows(), count, [&] {
        for (int i = 0; i < width_; i++) *next++ = std::isinf(request_.cuts[i]) ? 0 : number(i);
      });
      find_bounds(numbers, count, width_, width_, definition_.sample_size, bounds_);
    }
    for (int i = 0; i < width_ && !is_whole_; i++) {
      const Var* var = IsA(column(i), Var) ? castNode(Var, column(i)) : nullptr;
      if (var == nullptr || !is_number_type(types_[i]))
        bounds_[i] = {-INFINITY, INFINITY, INFINITY};
      else if ((held_.sources & bit(definition_.source_of(var->varno - 1))) != 0)
        bounds_[i] = held_.bounds[definition_.summable_number(var)];
      else
        return false;
    }
    return true;
  }

  // Appends the rows that are outliers by the requested cuts, and returns their number. Each value
  // that is not above its cut widens the range of its column.
  uint32 append_outliers(StringInfo out) {
    const ColumnarRows& rows = is_whole_ ? reader_.rows() : held_.rows;
    uint32 count = 0;
    visit(rows, rows.count, [&] {
      bool is_outlier = false;
      for (int i = 0; i < width_; i++) {
        const double value = number(i);
        const bool is_above = rs_is_above(value, request_.cuts[i]);
        is_outlier |= is_above;
        if (is_above) continue;
        bounds_[i].low = std::min(bounds_[i].low, value);
        bounds_[i].high = std::isnan(value) ? INFINITY : std::max(bounds_[i].high, value);
      }
      if (is_outlier) append_row(out);
      count += is_outlier ? 1 : 0;
    });
    return count;
  }

  SampleReader& reader_;
  const Definition& definition_;
  List* columns_;
  const ExportRequest& request_;
  int width_;
  bool is_whole_;
  OutlierRows held_;
  Oid* types_;
  FmgrInfo* printers_;
  Datum* values_;
  bool* nulls_;
  rs_column_bounds* bounds_;
  MemoryContext scratch_;
};

}  // namespace

void use_common_formats() {
  set_for_now("standard_conforming_strings", "on");
  set_for_now("quote_all_identifiers", "off");
  set_for_now("array_nulls", "on");
  set_for_now("xmloption", "content");
  set_for_now("lc_monetary", "C");
}

const char* export_sample(SampleReader& reader, List* columns, const ExportRequest& request) {
  const char* text = nullptr;
  in_sandbox(GetUserId(), kPlainTime, [&] {
    use_common_formats();
    text = Exporter(reader, columns, request).run();
  });
  return text;
}

ShardExport::ShardExport(char* text, int width) : shard(), outliers(0), next_(text), width_(width) {
  shard.sample_rows = static_cast<uint32>(next_number());
  shard.threshold = next_number();
  shard.salt = strtou64(next_, nullptr, 10);
  next_value();
  shard.sent = static_cast<uint32>(next_number());
  outliers = static_cast<uint32>(next_number());
  if (!(shard.threshold > 0 && shard.threshold <= 1)) raise_malformed();
  if (next_number() != 0) bounds = make<rs_column_bounds>(width);
  for (int i = 0; bounds != nullptr && i < width; i++)
    bounds[i] = {next_number(), next_number(), next_number()};
}

double ShardExport::next_number() {
  const char* value = next_value();
  if (value == nullptr) raise_malformed();
  return strtod(value, nullptr);
}

char* ShardExport::next_value() {
  char* const value = next_;
  char* const end = strchr(value, '\t');
  if (end == nullptr) raise_malformed();
  *end = '\0';
  next_ = end + 1;
  char* out = strchr(value, '\\');
  if (out == nullptr) return value;
  if (out[1] == 'N') return nullptr;
  for (const char* in = out; in < end; in++)
    *out++ = *in != '\\' ? *in : *++in == 't' ? '\t' : '\\';
  *out = '\0';
  return value;
}

void ShardExport::skip_rows(uint32 count) {
  for (uint64 values = uint64{count} * width_; values > 0; values--) next_value();
}

}  // namespace rsjoin
