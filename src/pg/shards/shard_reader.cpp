#include "pg/shards/shard_reader.h"

#include "pg/format/number.h"
#include "pg/read/prewarm.h"
#include "pg/support/subxact.h"

namespace rsjoin {
namespace {

constexpr double kLeastShardSize = 10000;
constexpr int kMostTries = 5;

// The arguments have their exact types, so that no other function of that name is preferred.
RemoteCall* call_on(const Shard& shard, const char* function, const char* arguments) {
  return &(*make<RemoteCall>() = {&shard,
                                  psprintf("%s(%s::pg_catalog.name, %s::pg_catalog.name, %s)",
                                           function, quote_literal_cstr(shard.schema),
                                           quote_literal_cstr(shard.sample), arguments),
                                  nullptr});
}

double join_size(const ShardAnswer& answer) {
  return answer.sent->shard.sample_rows / answer.sent->shard.threshold;
}

[[noreturn]] void raise_restless(const char* what) {
  ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE), errmsg("%s while it is read", what),
          errhint("Run the statement again."));
}

}  // namespace

ShardReader::ShardReader(const Definition& definition, RemoteCalls& remote, bool wants_outliers)
    : definition_(definition),
      remote_(remote),
      summable_(pull_var_clause(as_node(definition.outputs), 0)) {
  if (wants_outliers) {
    cuts_ = make<double>(definition.summable_count);
    for (const int source : bits(definition.summable_sources & ~definition.root_source()))
      std::fill_n(cuts_ + definition.summable[source].first, definition.summable[source].count,
                  INFINITY);
  }
  for (const Shard* shard : each<Shard*>(find_shards(definition)))
    answers = lappend(answers, &(*make<ShardAnswer>() = {shard, nullptr, {}}));
  ask(answers);
  raise_cuts();
}

int ShardReader::summable_number(const Var* column) const {
  return is_number_type(getBaseType(column->vartype)) &&
                 std::any_of(list_head(summable_), list_head(summable_) + list_length(summable_),
                             [&](const ListCell& cell) {
                               const auto* used = static_cast<Var*>(cell.ptr_value);
                               return used->varno == column->varno &&
                                      used->varattno == column->varattno;
                             })
             ? definition_.summable_number(column)
             : -1;
}

RemoteCall* ShardReader::preparation(const Shard& shard, double size) const {
  const TimeSettings& time = definition_.time;
  return call_on(shard, "rsjoin_shard_prepare",
                 psprintf("%s::pg_catalog.text, %.0f, '{%s}'::bigint[], ARRAY[%s, %s, %s]",
                          quote_literal_cstr(shard.query), size,
                          definition_.has_seed ? psprintf(INT64_FORMAT, shard.seed) : "",
                          quote_literal_cstr(time[0]), quote_literal_cstr(time[1]),
                          quote_literal_cstr(time[2])));
}

void ShardReader::put_cuts(ShardAnswer& answer) const {
  double* next = cuts_ != nullptr ? make<double>(list_length(answer.shard->columns)) : nullptr;
  answer.request.cuts = next;
  for (const Var* column : each<Var*>(cuts_ != nullptr ? answer.shard->columns : NIL))
    *next++ = summable_number(column) >= 0 ? cuts_[summable_number(column)] : INFINITY;
}

void ShardReader::ask(const List* which) {
  const double first_size = std::min<double>(
      definition_.sample_size,
      std::max(kLeastShardSize, 2.0 * definition_.sample_size / std::max(list_length(answers), 1)));
  for (int tries = 1; which != NIL; tries++) {
    List *calls = NIL, *missing = NIL, *preparations = NIL;
    for (ShardAnswer* answer : each<ShardAnswer*>(which)) {
      put_cuts(*answer);
      StringInfo cuts = makeStringInfo();
      for (int i = 0; cuts_ != nullptr && i < list_length(answer->shard->columns); i++)
        appendStringInfo(cuts, "%s%.17g", i == 0 ? "" : ",", answer->request.cuts[i]);
      if (answer->shard->server != nullptr)
        calls = lappend(calls,
                        call_on(*answer->shard, "rsjoin_shard_export",
                                psprintf("%u, '{%s}'::float[]", answer->request.rows, cuts->data)));
    }
    remote_.run(calls);
    int next_call = 0;
    for (ShardAnswer* answer : each<ShardAnswer*>(which)) {
      const Shard& shard = *(remote_.current = answer->shard);
      const char* text = nullptr;
      if (shard.server != nullptr)
        text = static_cast<RemoteCall*>(list_nth(calls, next_call++))->result;
      else
        with_current_state(definition_, Rows::kLocal, cuts_ != nullptr, [&](SampleReader& reader) {
          if (reader.definition().layout != definition_.layout) raise_restless("it was altered");
          text = export_sample(reader, shard.columns, answer->request);
        });
      if (*text != '\0') {
        answer->sent =
            &(*make<ShardExport>() = {const_cast<char*>(text), list_length(shard.columns)});
        continue;
      }
      if (tries == kMostTries) raise_restless("its sample keeps being dropped");
      missing = lappend(missing, answer);
      preparations = lappend(preparations, preparation(shard, first_size));
    }
    remote_.run(preparations);
    which = missing;
  }
}

// The common cuts are the highest of all. Returns whether they have risen.
bool ShardReader::raise_cuts() {
  bool has_risen = false;
  for (const ShardAnswer* answer : each<ShardAnswer*>(answers)) {
    const List* columns = answer->shard->columns;
    if (answer->sent->bounds == nullptr && columns != NIL) cuts_ = nullptr;
    for (int i = 0; cuts_ != nullptr && i < list_length(columns); i++) {
      const int number = summable_number(list_nth_node(Var, columns, i));
      if (number < 0 || answer->sent->bounds[i].cut <= cuts_[number]) continue;
      cuts_[number] = answer->sent->bounds[i].cut;
      has_risen = true;
    }
  }
  return has_risen && cuts_ != nullptr;
}

void ShardReader::read(double count) {
  constexpr double kDeviations = 6;
  for (int tries = 1;; tries++) {
    double total = 1;
    for (const ShardAnswer* answer : each<ShardAnswer*>(answers)) total += join_size(*answer);
    List* preparations = NIL;
    for (ShardAnswer* answer : each<ShardAnswer*>(answers)) {
      const double expected = count * join_size(*answer) / total;
      const double rows = std::min({expected + kDeviations * (std::sqrt(expected) + kDeviations),
                                    count, kMaxSampleSize + 1.0});
      answer->request.rows = static_cast<uint32>(rows);
      const rs_shard& state = answer->sent->shard;
      if (answer->shard->server != nullptr && state.threshold < 1 &&
          answer->request.rows > state.sample_rows + 1)
        preparations = lappend(
            preparations,
            preparation(*answer->shard, std::min({2 * rows, count - 1, 1.0 * kMaxSampleSize})));
    }
    remote_.run(preparations);
    ask(answers);
    if (!raise_cuts()) return;
    if (tries == kMostTries) cuts_ = nullptr;
  }
}

void drop_shard_samples(Oid view) {
  const auto warn_of = [&](auto body) {
    if (const ErrorData* error = try_in_subxact(body, OnSuccess::kRollBack))
      ereport(
          WARNING, errmsg("a shard may keep its part of sample \"%s\"", name_of(view)),
          errdetail("%s", error->message),
          errhint("Its views there have names that begin with rsjoin_shard_, and can be dropped."));
  };
  const Definition* definition = nullptr;
  if (try_in_subxact([&] { definition = &definition_of(view); }) != nullptr ||
      !definition->is_sharded() || try_in_subxact([&] { verify(*definition); }) != nullptr)
    return;
  const List* shards = NIL;
  warn_of([&] {
    in_sandbox(definition->owner, definition->time, [&] { shards = find_shards(*definition); });
  });
  List* servers = NIL;
  for (const Shard* shard : each<Shard*>(shards)) {
    if (shard->server == nullptr || list_member_ptr(servers, shard->server)) continue;
    servers = lappend(servers, shard->server);
    warn_of([&] {
      RemoteCall call{
          shard, psprintf("rsjoin_shard_drop('%s'::pg_catalog.name)", shard_prefix(*definition)),
          nullptr};
      RemoteCalls remote(view, false);
      in_sandbox(definition->owner, definition->time,
                 [&] { remote.during([&] { remote.run(lappend(NIL, &call)); }); });
    });
  }
}

}  // namespace rsjoin
