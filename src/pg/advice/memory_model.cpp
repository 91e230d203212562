// The constants are fitted to measured samples. docs/operations.md tells what the parts are.
#include "pg/advice/memory_model.h"

#include "pg/image/column_batch.h"
#include "pg/settings.h"

namespace rsjoin {
namespace {

constexpr double kEmptyBytes = 1 << 20;
// For each row, beside its columns.
constexpr double kThinRoot = 200, kThinLink = 40, kThinPartner = 100;
constexpr double kFullRow = 8, kFullLink = 20, kFullPartner = 50;
constexpr double kHeldRow = 100, kImageRow = 8;
constexpr double kOutlierShare = 0.06;

double width_of(const Design& design, const Var* var) {
  const int known = get_attavgwidth(design.tables[var->varno - 1].relation, var->varattno);
  return known > 0 ? known : get_typavgwidth(var->vartype, var->vartypmod);
}

// How many different ones are among `draws` that are drawn from `count`.
double different(double draws, double count) {
  return count > 0 ? -count * std::expm1(-draws / count) : draws;
}

double image_bytes(const Design& design) {
  double bytes = kImageRow;
  for (const Var* var : each<Var*>(pull_var_clause(as_node(design.columns), 0))) {
    const double values = distinct_values(design.tables[var->varno - 1].relation, var->varattno);
    bytes += get_typlen(var->vartype) > 0
                 ? get_typlen(var->vartype)
                 : 2 + (4 + width_of(design, var)) * different(kBatchRows, values) / kBatchRows;
  }
  return bytes;
}

}  // namespace

double predicted_bytes(const Design& design, int size) {
  if (size == 0) return 0;
  List* used = list_concat_copy(design.columns, design.where);
  std::array<double, Design::kMostTables> rows{}, widths{};
  for (int table = 0; table < design.table_count; table++) {
    used = list_concat(used, design.tables[table].on);
    rows[table] = rows_of(design.tables[table].relation);
  }
  for (const Var* var : each<Var*>(list_concat_unique(NIL, pull_var_clause(as_node(used), 0))))
    widths[var->varno - 1] += width_of(design, var);

  const int links = design.table_count - 1;
  const double image = image_bytes(design), sampled = std::min<double>(size, rows[0]);
  const auto with_partners = [&](double count, double root_bytes) {
    double bytes = count * (root_bytes + widths[0] + links * kThinLink + image);
    for (int table = 1; table < design.table_count; table++)
      bytes += different(count, rows[table]) * (kThinPartner + widths[table]);
    return bytes;
  };
  double bytes = kEmptyBytes + with_partners(kOutlierShare * sampled, kHeldRow) +
                 list_length(design.entities) * with_partners(sampled, kHeldRow);
  if (thin_above >= 0 && *std::max_element(rows.begin(), rows.end()) > thin_above)
    return bytes + with_partners(sampled, kThinRoot);
  bytes += rows[0] * (kFullRow + widths[0] + links * kFullLink) + sampled * image;
  for (int table = 1; table < design.table_count; table++)
    bytes += rows[table] * (kFullPartner + widths[table]);
  return bytes;
}

}  // namespace rsjoin
