// rsjoin_explain: the join tree that the core chose, in the query's own names.
#include "pg/read/index_reader.h"
#include "pg/read/pinned_sample.h"
#include "pg/shards/shards.h"
#include "pg/support/deparse.h"
#include "pg/support/result_set.h"
#include "pg/thin/thin_engine.h"

extern "C" {
#include "utils/ruleutils.h"
}

namespace rsjoin {
namespace {

// As deparse_over takes them. Each table's presence comes after its columns.
List* names_of(const Definition& definition) {
  List* names = NIL;
  for (int alias = 0; alias < definition.alias_count; alias++) {
    const Table& table = definition.table_of(alias);
    names = lappend(names, makeAlias(definition.aliases[alias].name, NIL));
    AttrNumber number = 0;
    for (int i = 0; i < table.column_count; i++) {
      number = table.columns[i].number;
      name_column(names, alias + 1, number, get_attname(table.relation, number, false));
    }
    name_column(names, alias + 1, number + 1, "present");
  }
  return names;
}

constexpr std::array<const char*, 5> kKinds = {"", "LEFT JOIN ", "EXISTS ", "NOT EXISTS ",
                                               "Rows of "};

class Explainer {
 public:
  Explainer(const Definition& definition, ResultSet& result)
      : definition_(definition), result_(result), names_(names_of(definition)) {}

  std::array<rs_node, RS_MAX_BASERELS> nodes{};
  uint32 count = 0;

  void line(int depth, const char* text) {
    result_.values[0] = CStringGetTextDatum(psprintf("%*s%s", 2 * depth, "", text));
    result_.add_row();
  }

  void node(int index, int depth) {
    const rs_node& node = nodes[index];
    const Side& side = definition_.sides[node.side];
    const SideQuals& quals = definition_.quals[node.side];
    const bool is_bag = !is_single(node.baserels);
    const char* bag = !is_bag ? "" : node.cyclic ? "Bag for a cycle: " : "Bag of key lookups: ";
    const char* groups =
        node.grouped ? psprintf(" groups=" UINT64_FORMAT, static_cast<uint64>(node.groups)) : "";
    line(depth, psprintf("-> %s%s%s  (rows=" UINT64_FORMAT "%s bytes=" UINT64_FORMAT ")",
                         kKinds[node.kind], bag, tables(node.baserels),
                         static_cast<uint64>(node.rows), groups, static_cast<uint64>(node.bytes)));
    if (node.parent >= 0 && node.kind != RS_DERIVED) {
      const char* keys = node.kind == RS_INNER
                             ? equalities(node.baserels, nodes[node.parent].baserels)
                             : ties(node.side);
      line(depth + 2, keys[0] != '\0' ? psprintf("Key: %s", keys) : "Key: none (cross join)");
    }
    if (node.kind != RS_INNER) {
      conditions(depth + 2, "Only if", quals.anchor_filter, side.anchor);
      conditions(depth + 2, "Predicate", quals.predicate);
    }
    if (is_bag)
      line(depth + 2, psprintf("Joined on: %s", equalities(node.baserels, node.baserels)));
    if (node.guards != 0) line(depth + 2, psprintf("Restricted by: %s", tables(node.guards)));
    for (const int baserel : bits(node.baserels))
      conditions(depth + 2, "Filter", definition_.filters[baserel], baserel);
    for (uint32 child = 0; child < count; child++)
      if (nodes[child].parent == index) this->node(static_cast<int>(child), depth + 1);
  }

  void route(const Route& route, int depth) {
    const char* kind = kKinds[route.kind];
    for (const RouteStep* step : each<RouteStep*>(route.steps)) {
      if (step->side != nullptr) this->route(*step->side, depth + (route.kind == RS_INNER ? 0 : 1));
      if (step->alias >= 0)
        line(depth, psprintf("-> %s%s  (by index %s)", std::exchange(kind, ""), table(step->alias),
                             quote_identifier(name_of(step->lookup.index))));
      conditions(step->alias >= 0 ? depth + 2 : depth + 1, "Condition", step->conditions);
    }
  }

  const char* table(int alias) const {
    const char* relation = name_of(definition_.table_of(alias).relation);
    const char* name = definition_.aliases[alias].name;
    return strcmp(relation, name) == 0
               ? quote_identifier(relation)
               : psprintf("%s %s", quote_identifier(relation), quote_identifier(name));
  }

  void conditions(int depth, const char* title, List* list, int baserel = -1) {
    if (list != NIL)
      line(depth, psprintf("%s: %s", title, show(as_node(make_ands_explicit(list)), baserel)));
  }

 private:
  // With `baserel`, the expression is over that one's input.
  const char* show(Node* expression, int baserel) const {
    const bool is_shared = baserel >= 0 && definition_.baserels[baserel].kind == Baserel::kTable;
    Node* placed = replace_vars(expression, [&](const Var* var) {
      const int alias = is_shared ? *bits(definition_.baserels[baserel].aliases) : var->varno - 1;
      const Table& table = definition_.table_of(alias);
      const int last = table.column_count == 0 ? 0 : table.columns[table.column_count - 1].number;
      return as_node(makeVar(alias + 1,
                             static_cast<AttrNumber>(std::min<int>(var->varattno, last + 1)),
                             var->vartype, var->vartypmod, var->varcollid, 0));
    });
    return deparse_over(names_, placed);
  }

  const char* tables(uint32 baserels) const {
    StringInfo text = makeStringInfo();
    for (const int baserel : bits(baserels)) {
      const char* separator = text->len == 0 ? "" : ", ";
      if (definition_.baserels[baserel].kind == Baserel::kDerived)
        appendStringInfo(text, "%sStored join", separator);
      for (const int alias : bits(definition_.baserels[baserel].aliases))
        appendStringInfo(text, "%s%s", std::exchange(separator, " UNION ALL "), table(alias));
    }
    return text->data;
  }

  const char* key(uint32 baserel, uint32 number) const {
    const List* keys = definition_.inputs[definition_.input_of[baserel]].keys;
    return show(static_cast<JoinKey*>(list_nth(keys, static_cast<int>(number)))->expression,
                static_cast<int>(baserel));
  }

  // The first term of a class among some baserels, and before `end`; or `end`.
  const rs_term* first_term(uint32 key_class, uint32 baserels, const rs_term* end) const {
    return std::find_if<const rs_term*>(definition_.terms, end, [&](const rs_term& term) {
      return term.key_class == key_class && (baserels >> term.baserel & 1) != 0;
    });
  }

  static void add_equality(StringInfo text, const char* left, const char* right) {
    appendStringInfo(text, "%s%s = %s", text->len == 0 ? "" : " AND ", left, right);
  }

  // Equates each term on the left with the first of its class on the right.
  const char* equalities(uint32 left, uint32 right) const {
    StringInfo text = makeStringInfo();
    const rs_term* const end = definition_.terms + definition_.term_count;
    for (const rs_term* term = definition_.terms; term != end; term++) {
      const rs_term* other = first_term(term->key_class, right, end);
      const bool is_repeat = left != right && first_term(term->key_class, left, term) != term;
      if ((left >> term->baserel & 1) != 0 && other != end && other != term && !is_repeat)
        add_equality(text, key(term->baserel, term->key), key(other->baserel, other->key));
    }
    return text->data;
  }

  const char* ties(uint32 side) const {
    StringInfo text = makeStringInfo();
    for (const rs_tie* tie = definition_.ties; tie != definition_.ties + definition_.tie_count;
         tie++) {
      if (tie->side != side) continue;
      const rs_term* term =
          first_term(tie->key_class, ~0U, definition_.terms + definition_.term_count);
      add_equality(text, key(term->baserel, term->key),
                   key(definition_.sides[side].anchor, tie->key));
    }
    return text->data;
  }

  const Definition& definition_;
  ResultSet& result_;
  List* names_;
};

void explain_shards(const Definition& definition, ResultSet& result) {
  const List* shards = NIL;
  in_sandbox(definition.owner, definition.time, [&] { shards = find_shards(definition); });
  Explainer explainer(definition, result);
  explainer.line(0, psprintf("Merge of %d shards", list_length(shards)));
  for (const Shard* shard : each<Shard*>(shards)) {
    explainer.line(1, psprintf("-> %s", shard->title));
    if (shard->server == nullptr) continue;
    explainer.line(
        3, psprintf("Sample: %s", quote_qualified_identifier(shard->schema, shard->sample)));
    explainer.line(3, psprintf("Query: %s", shard->query));
  }
}

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_explain) {
  using namespace rsjoin;
  ResultSet result(fcinfo);
  check_caller(PG_GETARG_OID(0), ReadKind::kRows, fcinfo);
  check_readers_access(open_definition(PG_GETARG_OID(0)), true);
  if (const Definition& sharded = open_definition(PG_GETARG_OID(0)); sharded.is_sharded())
    return explain_shards(sharded, result), 0;
  IndexReader source;
  source.open(PG_GETARG_OID(0));
  const Definition& definition = source.definition();
  Explainer explainer(definition, result);
  SamplerHandle& core = source.core();
  const rs_stats stats = core.stats();
  const bool is_thin = core.is_thin;
  uint64 rest = core.allocator.bytes();
  if (!is_thin)
    core.run([&] { return rs_get_nodes(core.sampler, explainer.nodes.data(), &explainer.count); });
  source.close();

  explainer.line(0, psprintf("Sample of %u rows from a join of %s%.15g", stats.sample_rows,
                             stats.threshold < 1 ? "about " : "",
                             std::round(stats.sample_rows / stats.threshold)));
  explainer.line(2, is_thin
                        ? psprintf("Index: thin, keeping %.3g%% of the root's rows; " UINT64_FORMAT
                                   " rows with their partners",
                                   100 * stats.ceiling, static_cast<uint64>(stats.indexed_rows))
                        : psprintf("Index: full, since %s", why_not_thin(definition)));
  if (depends_on_time_settings(definition))
    explainer.line(2, psprintf("Settings: TimeZone = '%s', DateStyle = '%s', IntervalStyle = '%s'",
                               definition.time[0], definition.time[1], definition.time[2]));
  if (definition.quals[0].predicate != NIL) {
    explainer.conditions(2, "Predicate", definition.quals[0].predicate);
    if (stats.proposed != 0)
      explainer.line(
          2, psprintf(
                 "Acceptance rate: %.3g%% (" UINT64_FORMAT " of " UINT64_FORMAT " rows)",
                 100.0 * static_cast<double>(stats.accepted) / static_cast<double>(stats.proposed),
                 static_cast<uint64>(stats.accepted), static_cast<uint64>(stats.proposed)));
  }
  if (is_thin) {
    explainer.line(1, psprintf("-> %s  (root)", explainer.table(definition.key_join.root)));
    explainer.conditions(3, "Filter", definition.key_join.filter);
    explainer.route(*definition.key_join.route, 2);
  } else {
    explainer.node(0, 1);
    for (const rs_node& node : explainer.nodes) rest -= node.bytes;
    explainer.line(1, psprintf("Reservoir and free room: bytes=" UINT64_FORMAT, rest));
  }
  return 0;
}
