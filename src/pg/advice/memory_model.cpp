// Adds up the bytes of a sample's index, images, outliers and entities.
//
// The constants are fitted to measured samples. docs/operations.md tells what the parts are.
#include "pg/advice/memory_model.h"

#include "pg/advice/table_statistics.h"
#include "pg/image/column_batch.h"
#include "pg/settings.h"

namespace rsjoin {
namespace {

constexpr double kUnusedBytes = 1.5 * (1 << 20);  // of the last segments
constexpr double kThinUnusedBytes = 1 << 20;      // of the last pages of its arrays
// For each row, beside its columns.
constexpr double kThinRoot = 78, kThinLink = 5, kThinPartner = 40;
constexpr double kFullRow = 12, kFullLink = 7, kFullHub = 15, kFullPartner = 70, kFullSampled = 25;
constexpr double kHeldInThin = 35, kHeldInFull = 70, kImageRow = 8;
constexpr double kOutlierShare = 0.05;

double width_of(const Design& design, const Var* var) {
  const int known = get_attavgwidth(design.tables[var->varno - 1].relation, var->varattno);
  return (known > 0 ? known : get_typavgwidth(var->vartype, var->vartypmod)) +
         (get_typlen(var->vartype) < 0 ? 2 : 0);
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
                 : 2 + (2 + width_of(design, var)) * different(kBatchRows, values) / kBatchRows;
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
    rows[table] = local_rows_of(design.tables[table].relation);
  }
  for (const Var* var : each<Var*>(list_concat_unique(NIL, pull_var_clause(as_node(used), 0))))
    widths[var->varno - 1] += width_of(design, var);

  const int links = design.table_count - 1;
  const double image = image_bytes(design), sampled = std::min<double>(size, rows[0]);
  // A coordinator has the merged image, and an index only for its local partitions.
  const double merged = is_sharded_table(design.root()) ? (1 + kOutlierShare) * size * image : 0;
  if (merged != 0 && rows[0] == 0) return kUnusedBytes / 2 + merged;
  const auto with_partners = [&](double count, double root_bytes, double partner_share) {
    double bytes = count * (root_bytes + widths[0] + links * kThinLink + image);
    for (int table = 1; table < design.table_count; table++)
      bytes += different(partner_share * count, rows[table]) * (kThinPartner + widths[table]);
    return bytes;
  };
  const bool is_thin = thin_above >= 0 && *std::max_element(rows.begin(), rows.end()) > thin_above;
  // The rows of an entity share many of their partners.
  constexpr double kEntityPartners = 0.3;
  const double held = is_thin ? kHeldInThin : kHeldInFull;
  double bytes = kUnusedBytes + merged + with_partners(kOutlierShare * sampled, held, 1) +
                 list_length(design.entities) * with_partners(sampled, held, kEntityPartners);
  if (is_thin) return bytes + kThinUnusedBytes + with_partners(sampled, kThinRoot, 1);
  bytes += rows[0] * (kFullRow + widths[0] + links * (links > 1 ? kFullHub : kFullLink)) +
           sampled * (kFullSampled + image);
  for (int table = 1; table < design.table_count; table++)
    bytes += rows[table] * (kFullPartner + widths[table]);
  return bytes;
}

}  // namespace rsjoin
