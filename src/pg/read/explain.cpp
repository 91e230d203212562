// rsjoin_explain: the join tree that the core chose, in the query's own names.
#include "pg/read/pin.h"
#include "pg/support/result.h"

extern "C" {
#include "utils/ruleutils.h"
}

namespace rsjoin {
namespace {

// A context for printing expressions. Its entries are no relations, so that printing locks none.
List* names_of(const Definition& definition) {
  PlannedStmt* plan = makeNode(PlannedStmt);
  List* aliases = NIL;
  for (int alias = 0; alias < definition.alias_count; alias++) {
    const Table& table = definition.table_of(alias);
    List* columns = NIL;
    for (int i = 0; i < table.column_count; i++) {
      while (list_length(columns) + 1 < table.columns[i].number)
        columns = lappend(columns, makeString(pstrdup("")));
      columns =
          lappend(columns, makeString(get_attname(table.relation, table.columns[i].number, false)));
    }
    RangeTblEntry* entry = makeNode(RangeTblEntry);
    entry->rtekind = RTE_VALUES;
    entry->eref = makeAlias(definition.aliases[alias].name, columns);
    plan->rtable = lappend(plan->rtable, entry);
    aliases = lappend(aliases, entry->eref->aliasname);
  }
  return deparse_context_for_plan_tree(plan, aliases);
}

class Explainer {
 public:
  Explainer(const Definition& definition, ResultSet& result)
      : definition_(definition), result_(result), names_(names_of(definition)) {}

  std::array<rs_node, RS_MAX_ALIASES> nodes{};
  uint32 count = 0;

  void line(int depth, const char* text) {
    result_.values[0] = CStringGetTextDatum(psprintf("%*s%s", 2 * depth, "", text));
    result_.add_row();
  }

  void node(int index, int depth) {
    const rs_node& node = nodes[index];
    const bool is_bag = (node.aliases & (node.aliases - 1)) != 0;
    const char* kind = !is_bag ? "" : node.cyclic ? "Bag for a cycle: " : "Bag of key lookups: ";
    const char* groups =
        node.grouped ? psprintf(" groups=" UINT64_FORMAT, static_cast<uint64>(node.groups)) : "";
    line(depth, psprintf("-> %s%s  (rows=" UINT64_FORMAT "%s bytes=" UINT64_FORMAT ")", kind,
                         tables(node.aliases), static_cast<uint64>(node.rows), groups,
                         static_cast<uint64>(node.bytes)));
    if (node.parent >= 0) {
      const char* keys = equalities(node.aliases, nodes[node.parent].aliases);
      line(depth + 2, keys[0] != '\0' ? psprintf("Key: %s", keys) : "Key: none (cross join)");
    }
    if (is_bag) line(depth + 2, psprintf("Joined on: %s", equalities(node.aliases, node.aliases)));
    if (node.guards != 0) line(depth + 2, psprintf("Restricted by: %s", tables(node.guards)));
    for (uint32 rest = node.aliases; rest != 0; rest &= rest - 1) {
      const int alias = __builtin_ctz(rest);
      if (List* filter = definition_.aliases[alias].filter)
        line(depth + 2, psprintf("Filter: %s", show(as_node(make_ands_explicit(filter)), alias)));
    }
    for (uint32 child = 0; child < count; child++)
      if (nodes[child].parent == index) this->node(static_cast<int>(child), depth + 1);
  }

  // With `alias`, that is what every Var refers to.
  const char* show(Node* expression, int alias = -1) const {
    Node* placed = replace_vars(expression, [&](const Var* var) {
      return as_node(makeVar(alias < 0 ? var->varno : alias + 1, var->varattno, var->vartype,
                             var->vartypmod, var->varcollid, 0));
    });
    return deparse_expression(placed, names_, true, false);
  }

 private:
  const char* tables(uint32 aliases) const {
    StringInfo text = makeStringInfo();
    for (uint32 rest = aliases; rest != 0; rest &= rest - 1) {
      const char* table = name_of(definition_.table_of(__builtin_ctz(rest)).relation);
      const char* alias = definition_.aliases[__builtin_ctz(rest)].name;
      appendStringInfo(text, "%s%s", text->len == 0 ? "" : ", ", quote_identifier(table));
      if (strcmp(table, alias) != 0) appendStringInfo(text, " %s", quote_identifier(alias));
    }
    return text->data;
  }

  const char* key(const rs_term& term) const {
    const auto* key = static_cast<Key*>(list_nth(
        definition_.table_of(static_cast<int>(term.alias)).keys, static_cast<int>(term.key)));
    return show(key->expression, static_cast<int>(term.alias));
  }

  // Equates each term on the left with the first of its class on the right.
  const char* equalities(uint32 left, uint32 right) const {
    StringInfo text = makeStringInfo();
    const rs_term* const end = definition_.terms + definition_.term_count;
    for (const rs_term* term = definition_.terms; term != end; term++) {
      const rs_term* other =
          std::find_if<const rs_term*>(definition_.terms, end, [&](const rs_term& candidate) {
            return candidate.key_class == term->key_class && (right >> candidate.alias & 1) != 0;
          });
      const bool is_repeat =
          left != right &&
          std::any_of<const rs_term*>(definition_.terms, term, [&](const rs_term& earlier) {
            return earlier.key_class == term->key_class && (left >> earlier.alias & 1) != 0;
          });
      if ((left >> term->alias & 1) != 0 && other != end && other != term && !is_repeat)
        appendStringInfo(text, "%s%s = %s", text->len == 0 ? "" : " AND ", key(*term), key(*other));
    }
    return text->data;
  }

  const Definition& definition_;
  ResultSet& result_;
  List* names_;
};

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_explain) {
  using namespace rsjoin;
  ResultSet result(fcinfo);
  Source source;
  open_for_caller(source, PG_GETARG_OID(0), fcinfo);
  const Definition& definition = source.definition();
  Explainer explainer(definition, result);
  Core& core = source.core();
  const rs_stats stats = core.stats();
  core.run([&] { return rs_get_nodes(core.sampler, explainer.nodes.data(), &explainer.count); });
  source.close();

  explainer.line(0, psprintf("Sample of %u rows from a join of %s%.15g", stats.sample_rows,
                             stats.threshold < 1 ? "about " : "",
                             std::round(stats.sample_rows / stats.threshold)));
  if (depends_on_time_settings(definition))
    explainer.line(2, psprintf("Settings: TimeZone = '%s', DateStyle = '%s', IntervalStyle = '%s'",
                               definition.time[0], definition.time[1], definition.time[2]));
  if (definition.predicate != NIL) {
    explainer.line(2, psprintf("Predicate: %s",
                               explainer.show(as_node(make_ands_explicit(definition.predicate)))));
    if (stats.proposed != 0)
      explainer.line(
          2, psprintf(
                 "Acceptance rate: %.3g%% (" UINT64_FORMAT " of " UINT64_FORMAT " rows)",
                 100.0 * static_cast<double>(stats.accepted) / static_cast<double>(stats.proposed),
                 static_cast<uint64>(stats.accepted), static_cast<uint64>(stats.proposed)));
  }
  explainer.node(0, 1);
  return 0;
}
