#include "pg/advice/derive_design.h"

#include "pg/advice/table_statistics.h"
#include "pg/approx/approx.h"
#include "pg/approx/candidates.h"
#include "pg/approx/normalize.h"
#include "pg/query/simplify.h"
#include "pg/statement/planner_compat.h"
#include "pg/statement/rollups.h"

extern "C" {
#include "parser/parse_coerce.h"
}

namespace rsjoin {
namespace {

const Alias& table_of(const FlatQuery& join, int baserel) {
  return join.aliases[join.alias_of(baserel)];
}

// Takes the tables of a flat join into a design, each after those from which it is looked up.
class JoinReader {
 public:
  JoinReader(const FlatQuery& join, int root, Design& design)
      : join_(join), design_(design), known_(bit(root)) {
    varnos_[join.alias_of(root)] = 1;
    for (const int side : bits(join.sides_under(0)))
      others = list_concat(others, join.sides[side].conditions);
  }

  // A sample's tables are taken as they are joined. Of a statement's, only those are taken that
  // have no condition but their key, so that other statements can share them.
  void read(bool is_sample) {
    for (uint32 before = 0; std::exchange(before, known_) != known_;)
      for (const int baserel : bits(join_.baserels_under(0) & ~known_))
        if (take(baserel, is_sample)) known_ |= bit(baserel);
  }

  bool has_all() const { return known_ == join_.baserels_under(0); }
  Node* renumbered(Node* expression) const { return renumber_aliases(expression, varnos_); }

  // A table whose rows must only be there gets its key.
  void add_used_columns() {
    uint32 with_columns = bit(0);
    any_node(as_node(list_concat_copy(join_.outputs, others)), [&](Node* node) {
      if (IsA(node, NullTest) && IsA(castNode(NullTest, node)->arg, Var))
        if (const Var* var = castNode(Var, castNode(NullTest, node)->arg);
            var->varattno != kPresence &&
            compat::is_not_null(join_.relation_of(var), var->varattno))
          tested_ = lappend(tested_, castNode(NullTest, node)->arg);
      const Var* var = IsA(node, Var) ? castNode(Var, node) : nullptr;
      if (var == nullptr || varnos_[var->varno - 1] == 0 || var->varattno == kPresence ||
          list_member_ptr(tested_, var))
        return false;
      design_.add_column(renumbered(node));
      with_columns |= bit(varnos_[var->varno - 1] - 1);
      return false;
    });
    for (const int varno : varnos_)
      if (varno != 0 && (with_columns & bit(varno - 1)) == 0)
        design_.add_column(without_relabels(get_leftop(linitial(design_.tables[varno - 1].on))));
  }

  List* others = NIL;  // the conditions that are in no ON of the design

 private:
  bool take(int baserel, bool is_sample) {
    const int side = join_.baserels[baserel].side;
    const Side& own = join_.sides[side];
    if (join_.baserels[baserel].kind != Baserel::kTable ||
        (side != 0 &&
         (own.kind != RS_LEFT || own.parent != 0 || join_.baserels_under(side) != bit(baserel) ||
          (join_.baserels_used_by(bit(side)) & ~known_ & ~bit(baserel)) != 0)))
      return false;
    const UniqueLookup lookup = lookup_of(join_, baserel, known_);
    List* rest = side != 0 ? list_difference(own.conditions, lookup.originals) : NIL;
    bool is_plain = rest == NIL;
    for (Node* equality : each<Node*>(lookup.equalities))
      is_plain &= is_equality(equality) && IsA(without_relabels(get_leftop(equality)), Var) &&
                  IsA(without_relabels(get_rightop(equality)), Var);
    if (!OidIsValid(lookup.index) || (!is_plain && !is_sample)) return false;

    const Alias& table = table_of(join_, baserel);
    int& varno = varnos_[join_.alias_of(baserel)] = design_.table_count + 1;
    const int count = design_.table_count;
    varno =
        1 + design_.add_table(
                {table.relation, table.with_children,
                 is_sample ? table.name : name_of(table.relation), side != 0 || !is_sample,
                 castNode(List, renumbered(as_node(list_concat_copy(lookup.equalities, rest))))});
    if (varno == 0 || (is_sample && varno <= count)) return false;
    others = list_difference(list_difference(others, lookup.originals), rest);
    return true;
  }

  const FlatQuery& join_;
  Design& design_;
  uint32 known_;                               // baserels
  std::array<int, RS_MAX_BASERELS> varnos_{};  // for the join's aliases; 0 unless it is taken
  List* tested_ = NIL;                         // NOT NULL columns whose values do not matter
};

// Visits the queries of a tree from the top down, but not those under one for which `visit` is
// true.
template <class Visit>
void visit_queries(Query* top, Visit visit) {
  replace_nodes(as_node(top), [&](Node* node, Index /*depth*/) {
    return IsA(node, Query) && visit(castNode(Query, node)) ? node : nullptr;
  });
}

List* tables_in(Query* top) {
  List* tables = NIL;
  visit_queries(top, [&](const Query* query) {
    for (RangeTblEntry* entry : each<RangeTblEntry*>(query->rtable))
      if (entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW)
        tables = lappend(tables, entry);
    return false;
  });
  return tables;
}

// The largest table from which all others are looked up, or else -1.
int root_of(const FlatQuery& join) {
  int root = -1;
  for (const int baserel : bits(join.own_baserels(0)))
    if (join.baserels[baserel].kind == Baserel::kTable &&
        are_looked_up(join, join.baserels_under(0) & ~bit(baserel), bit(baserel)) &&
        (root < 0 ||
         rows_of(table_of(join, baserel).relation) > rows_of(table_of(join, root).relation)))
      root = baserel;
  return root;
}

// Names the smallest table that has no key by which it is joined.
Refusal missing_key(const FlatQuery& join) {
  const Var* key = nullptr;
  List* conditions = NIL;
  for (const int side : bits(join.sides_under(0)))
    conditions = list_concat(conditions, join.sides[side].conditions);
  for (Node* condition : each<Node*>(conditions)) {
    if (is_single(join.baserels_in(condition)) || !is_equality(condition)) continue;
    for (Node* half : each<Node*>(castNode(OpExpr, condition)->args))
      if (half = without_relabels(half);
          IsA(half, Var) && !OidIsValid(lookup_of(join, *bits(join.baserels_in(half))).index) &&
          (key == nullptr ||
           rows_of(join.relation_of(castNode(Var, half))) < rows_of(join.relation_of(key))))
        key = castNode(Var, half);
  }
  if (key == nullptr)
    return {Refusal::kUnsupportedJoin, "none of its tables reaches all others by unique keys"};
  return {
      Refusal::kUnsupportedJoin,
      psprintf("table \"%s\" has no primary key or unique index on \"%s\", by which it is joined",
               name_of(join.relation_of(key)),
               get_attname(join.relation_of(key), key->varattno, false))};
}

// The FROM and WHERE of a query, with the columns that the rest of it uses.
Query* join_under(Query* query) {
  Query* join = select_from(nullptr);
  compat::share_from(query, join);
  for (Node* column : each<Node*>(pull_vars_of_level(
           as_node(lappend(lappend(NIL, query->targetList), query->havingQual)), 0)))
    add_target(join, as_own_expression(column, castNode(Var, column)->varlevelsup));
  return join;
}

// For rollups and self-joins, which read the root at several places, as entity_query.cpp has it.
void add_all_uses(Query* rows, ParamListInfo parameters, Design& design) {
  visit_queries(copy_of(rows), [&](Query* query) {
    resolve_aliases(query);
    int roots = 0;
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(tables_in(query)))
      roots += static_cast<int>(entry->relid == design.root());
    if (auto& join = *make<FlatStatement>(); roots == 1 && query->setOperations == nullptr &&
                                             !reads_rollup(query) && !is_correlated(query) &&
                                             !normalize(join, join_under(query), {}, parameters))
      if (const int root = root_of(join);
          root >= 0 && table_of(join, root).relation == design.root()) {
        JoinReader reader(join, root, design);
        reader.read(false);
        reader.add_used_columns();
        return true;
      }
    for (int index = 1; index <= list_length(query->rtable); index++) {
      if (rt_fetch(index, query->rtable)->relid != design.root()) continue;
      const Bitmapset* used = used_columns(query, index);
      for (int column = 0; (column = bms_next_member(used, column)) > 0;) {
        Var* var = makeVar(1, static_cast<AttrNumber>(column), InvalidOid, -1, InvalidOid, 0);
        get_atttypetypmodcoll(design.root(), var->varattno, &var->vartype, &var->vartypmod,
                              &var->varcollid);
        design.add_column(as_node(var));
      }
    }
    return false;
  });
}

// The root's columns in use that are no times, and have enough values for an answer to rest on. The
// finest come first.
List* possible_entities(const Design& design) {
  constexpr int kMostTried = 8;
  List* used = list_copy(design.columns);
  for (int table = 1; table < design.table_count; table++)
    used = list_concat(used, design.tables[table].on);
  List* found = NIL;
  const auto count = [&](const void* var) {
    return distinct_values(design.root(), static_cast<const Var*>(var)->varattno);
  };
  for (Var* var : each<Var*>(pull_var_clause(as_node(used), 0))) {
    if (var->varno != 1 || list_member(found, var) ||
        TypeCategory(var->vartype) == TYPCATEGORY_DATETIME ||
        (count(var) != 0 && count(var) < enough_rows(max_error)))
      continue;
    int place = 0;
    while (place < list_length(found) && count(list_nth(found, place)) >= count(var)) place++;
    found = list_insert_nth(found, place, var);
  }
  return list_truncate(found, kMostTried);
}

// Tries each column, and then each pair.
Refusal add_entities(const AggQuery& agg, ParamListInfo parameters, Design& design) {
  const List* columns = possible_entities(design);
  const char* reason = nullptr;
  for (int distance = 0; distance < list_length(columns); distance++) {
    for (int first = 0; first + distance < list_length(columns); first++) {
      Design trial = design;
      for (const int position : {first + distance, first})
        trial.entities = list_append_unique_int(
            trial.entities, trial.add_column(static_cast<Node*>(list_nth(columns, position))));
      const Refusal refusal = match_design(agg, parameters, trial);
      if (!refusal) return design = trial, refusal;
      if (reason == nullptr) reason = refusal.message;
    }
  }
  return unsupported(psprintf("no column of \"%s\" can be its entity: %s", name_of(design.root()),
                              reason != nullptr ? reason : "each has too few values"));
}

}  // namespace

bool design_of_sample(const Definition& sample, Design& design) {
  if (sample.key_join.route == nullptr || sample.entity_obstacle != nullptr) return false;
  FlatQuery join = sample.simplified;
  chain_left_joins(join);
  int root = 0;
  while (join.baserels[root].aliases != bit(sample.key_join.root)) root++;
  design = design_on(table_of(join, root), sample.owner);
  design.tables[0].alias = table_of(join, root).name;
  JoinReader reader(join, root, design);
  reader.read(true);
  if (!reader.has_all() ||
      any_node(as_node(list_concat_copy(join.outputs, reader.others)), [](Node* node) {
        return IsA(node, Var) && castNode(Var, node)->varattno == kPresence;
      }))
    return false;
  design.where = castNode(List, reader.renumbered(as_node(reader.others)));
  for (Node* output : each<Node*>(join.outputs))
    design.add_column(reader.renumbered(output),
                      sample.column_name(list_length(design.columns) + 1));
  for (int i = 0; i < sample.entity_count; i++)
    design.entities = lappend_int(design.entities, sample.entities[i].column);
  return true;
}

Refusal match_design(const AggQuery& agg, ParamListInfo parameters, const Design& design) {
  Candidate candidate{};
  candidate.definition = &design.definition();
  if (const Refusal refusal = match_sample(agg, parameters, candidate)) return refusal;
  if (candidate.summed.unbounded == nullptr) return {};
  return {Refusal::kUnboundedColumn, strVal(candidate.summed.unbounded)};
}

Refusal design_for(const AggQuery& agg, ParamListInfo parameters, Oid owner, Design& design) {
  auto& join = *make<FlatStatement>();
  Refusal refusal = normalize(join, agg.rows, {}, parameters);
  if (refusal && !reads_rollup(agg.rows)) return refusal;
  const RangeTblEntry* largest = nullptr;
  const List* tables = tables_in(agg.rows);
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(tables))
    if (largest == nullptr || rows_of(entry->relid) > rows_of(largest->relid)) largest = entry;
  if (largest == nullptr) return unsupported("the query reads no table");
  const int root = refusal ? -1 : root_of(join);
  if (!refusal && root < 0) refusal = missing_key(join);
  const auto is_largest = [&](const RangeTblEntry* entry) {
    return entry->relid == largest->relid;
  };
  int uses = 0;
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(tables)) uses += is_largest(entry) ? 1 : 0;
  if (refusal && uses == 1 && !reads_rollup(agg.rows)) return refusal;

  design = design_on(root >= 0 ? table_of(join, root) : Alias{"", largest->relid, largest->inh, 0},
                     owner);
  if (root >= 0) {
    JoinReader reader(join, root, design);
    reader.read(false);
    reader.add_used_columns();
  }
  if (root < 0 || uses > 1) add_all_uses(agg.rows, parameters, design);
  refusal = match_design(agg, parameters, design);
  if (!refusal || (agg.plain_rows == agg.rows && uses == 1)) return refusal;
  return add_entities(agg, parameters, design);
}

}  // namespace rsjoin
