#include "pg/advice/pilot.h"

#include "pg/advice/table_statistics.h"
#include "pg/approx/run_plan.h"
#include "pg/approx/view_subquery.h"
#include "pg/format/number.h"
#include "pg/outliers/column_bounds.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "executor/spi.h"
#include "executor/tstoreReceiver.h"
}

namespace rsjoin {
namespace {

constexpr double kPilotRows = 250000, kMostGrowth = 16;
// From a larger table, whole blocks are read. They are so many that their order hardly matters.
constexpr double kMostScannedRows = 1e8;

void end_all(List*& stores) {
  for (Tuplestorestate* store : each<Tuplestorestate*>(std::exchange(stores, NIL)))
    tuplestore_end(store);
}

// SQL for a number that is uniform between 0 and 1.
const char* uniform(const char* hash) {
  return psprintf("((%s & 1073741823) / 1073741824::float8)", hash);
}

}  // namespace

Pilot::Pilot(const Design& design, ResourceOwner files)
    : definition(design.definition()),
      design_(design),
      width_(list_length(design.columns)),
      summed_(make<int>(definition.summable_count)),
      columns_(pilot_columns(definition)),
      context_(CurrentMemoryContext),
      files_(files) {
  const int hidden = list_length(columns_) - width_;
  for (Var* var : each<Var*>(pull_var_clause(as_node(definition.outputs), 0))) {
    if (!is_number_type(getBaseType(var->vartype))) continue;
    const int number = design_.add_column(as_node(var));
    summed_[definition.summable_number(var)] = number - 1 + (number > width_ ? hidden : 0);
    if (number + hidden > list_length(columns_))
      columns_ = lappend(columns_, null_like(as_node(var)));
  }
  columns_ = lappend(columns_, makeNullConst(FLOAT8OID, -1, InvalidOid));

  const double root_rows = rows_of(design.root());
  share_ = std::min(kPilotRows / std::max(root_rows, 1.0), 1.0);
  const char* root = quote_identifier(design.tables[0].alias);
  const char* by_place = uniform(psprintf("hashtid(%s.ctid)", root));
  if (definition.is_sharded())  // a foreign table ignores TABLESAMPLE, but passes this condition on
    read("", psprintf("%s < %.9g", by_place, share_), psprintf("%s / %.9g", by_place, share_));
  else
    read(psprintf(" TABLESAMPLE %s (%.9g) REPEATABLE (0)",
                  root_rows > kMostScannedRows ? "SYSTEM" : "BERNOULLI", 100 * share_),
         nullptr, by_place);
  rows_ = static_cast<double>(tuplestore_tuple_count(rows_for(-1)));
  for (int entity = 0; entity < definition.entity_count; entity++) {
    const char* column = design.deparsed(design.column(list_nth_int(design.entities, entity)));
    const char* tag = psprintf(
        "%s / %.9g", uniform(psprintf("hash_record_extended(ROW(%s), 0)", column)), share_);
    read("", psprintf("%s IS NOT NULL AND %s < 1", column, tag), tag);
  }

  double* value = values_ =
      make_many<double>(static_cast<size_t>(rows_) * definition.summable_count);
  in_scratch_context([&] {
    visit_table(rows_for(-1), columns_, [&](const TupleTableSlot& row) {
      for (const int source : bits(definition.summable_sources)) {
        const SummableColumns& own = definition.summable[source];
        for (int i = 0; i < own.count; i++)
          if (const int position = summed_[own.first + i]; !row.tts_isnull[position])
            value[own.first + i] = double_of(row.tts_values[position], own.types[i]);
      }
      value += definition.summable_count;
    });
  });
}

Tuplestorestate* Pilot::new_store() const {
  ResourceOwner current = std::exchange(CurrentResourceOwner, files_);
  Tuplestorestate* store = tuplestore_begin_heap(false, false, maintenance_work_mem);
  CurrentResourceOwner = current;
  return store;
}

void Pilot::read(const char* after_root, const char* condition, const char* tag) {
  StringInfo text = makeStringInfo();
  const auto add_columns = [&](int first, int last) {
    for (int number = first; number <= last; number++)
      appendStringInfo(text, "%s, ", design_.deparsed(design_.column(number)));
  };
  appendStringInfoString(text, "SELECT ");
  add_columns(1, width_);
  for (int table = 0; table < design_.table_count; table++)
    appendStringInfo(text, "CASE WHEN %s.ctid IS NOT NULL THEN true END, ",
                     quote_identifier(design_.tables[table].alias));
  appendStringInfoString(text, "false, ");
  add_columns(width_ + 1, list_length(design_.columns));
  appendStringInfo(text, "%s%s", tag, design_.from_clause(after_root, condition));

  Tuplestorestate* rows = new_store();
  SPIExecuteOptions options{};
  options.read_only = true;
  options.dest = CreateTuplestoreDestReceiver();
  SetTuplestoreDestReceiverParams(options.dest, rows, context_, false, nullptr, nullptr);
  in_sandbox(design_.owner, kPlainTime, [&] {
    SPI_connect();
    SPI_execute_extended(text->data, &options);
    SPI_finish();
  });
  read_ = lappend(read_, rows);
}

double Pilot::largest_size() const {
  return std::min({join_size() / 2, kMostGrowth * rows_, double{kMaxSampleSize}});
}

// The cuts are those that the pilot's share of the sample's outliers would have.
void Pilot::find_bounds(int size, rs_column_bounds* bounds) const {
  for (const int source : bits(definition.summable_sources)) {
    const SummableColumns& own = definition.summable[source];
    rsjoin::find_bounds(
        values_ + own.first, static_cast<size_t>(rows_), definition.summable_count, own.count,
        bit(source) == definition.root_source() ? static_cast<uint32>(std::ceil(size * share_)) : 0,
        bounds + own.first);
  }
}

// With `bounds`, the outliers come first, each as many times as it stands for rows of the join. A
// very large one comes less often, since it would inflate its group, and with that the scale of its
// column.
void Pilot::add_table(int entity, double share, const rs_column_bounds* bounds) {
  constexpr double kMostCuts = 3;
  List* columns = pilot_columns(definition);
  const int flag = list_length(columns) - 1;
  Tuplestorestate* table = new_store();
  tables_ = lappend(tables_, table);
  sample.pilot =
      rsjoin::add_table(sample.pilot, pilot_name(entity, bounds != nullptr), columns, table);
  TupleDesc types = ExecTypeFromExprList(columns);
  for (const bool wants_outliers : {true, false}) {
    if (wants_outliers && bounds == nullptr) continue;
    const double* values = values_;
    double copies = 0;
    visit_table(rows_for(entity), columns_, [&](TupleTableSlot& row) {
      bool is_outlier = false;
      double weight = 1 / share_;
      for (int i = 0; bounds != nullptr && i < definition.summable_count; i++, values++) {
        if (!rs_is_above(*values, bounds[i].cut)) continue;
        is_outlier = true;
        weight = std::fmin(weight, kMostCuts * bounds[i].cut / std::abs(*values) / share_);
      }
      if (is_outlier != wants_outliers) return;
      const double tag = DatumGetFloat8(row.tts_values[list_length(columns_) - 1]);
      row.tts_values[flag] = BoolGetDatum(is_outlier);
      for (copies += is_outlier    ? std::max(weight, 1.0)
                     : tag < share ? 1
                                   : 0;
           copies >= 1; copies--)
        tuplestore_putvalues(table, types, row.tts_values, row.tts_isnull);
    });
  }
}

void Pilot::imitate(int size) {
  if (definition.sample_size == size) return;
  end_all(tables_);
  const double share = std::min(size / rows_, 1.0);
  definition.sample_size = size;
  sample = {&definition, {}, {}, {}, nullptr};
  sample.stats.sample_rows = static_cast<uint32>(share * rows_);
  sample.stats.threshold = share * share_;
  in_context(context_, [&] {
    auto* bounds = make<rs_column_bounds>(definition.summable_count);
    if (definition.summable_count != 0) find_bounds(size, bounds);
    sample.outliers = {definition.summable_sources, bounds, definition.root_source() != 0, {}};
    add_table(-1, share, bounds);
    for (int entity = -1; entity < definition.entity_count && definition.entity_count > 0; entity++)
      add_table(entity, share, nullptr);
  });
}

void Pilot::end() {
  end_all(tables_);
  end_all(read_);
}

}  // namespace rsjoin
