#include "pg/ddl/analyze.h"

#include "pg/ddl/triggers.h"
#include "pg/support/locks.h"
#include "pg/support/subxact.h"

extern "C" {
#include "commands/defrem.h"
}

namespace rsjoin {
namespace {

// Makes an error's position point into the query, not into the call of rsjoin_create.
void point_into(void* text) {
  const int position = geterrposition();
  if (position <= 0) return;
  errposition(0);
  internalerrposition(position);
  internalerrquery(static_cast<const char*>(text));
}

RawStmt* parse(const char* text) {
  const List* statements = raw_parser(text, RAW_PARSE_DEFAULT);
  if (statements == NIL)
    ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR), errmsg("a sample's query must not be empty"),
            errhint("Give one SELECT."));
  RawStmt* statement = linitial_node(RawStmt, statements);
  const char* problem = list_length(statements) > 1         ? "a second statement"
                        : !IsA(statement->stmt, SelectStmt) ? "statements other than SELECT"
                        : castNode(SelectStmt, statement->stmt)->intoClause != nullptr
                            ? "SELECT INTO"
                            : nullptr;
  if (problem != nullptr) refuse(problem, "Give one plain SELECT.");
  return statement;
}

bool collect_relations(Node* node, void* relations) {
  if (node == nullptr) return false;
  if (IsA(node, RangeVar)) {
    const Oid relation = RangeVarGetRelid(castNode(RangeVar, node), NoLock, true);
    List*& list = *static_cast<List**>(relations);
    if (OidIsValid(relation)) list = list_append_unique_oid(list, relation);
  }
  return raw_expression_tree_walker(node, compat::tree_callback(collect_relations), relations);
}

// The alias whose column an output is, or null.
const char* alias_of(const Query* query, Node* output) {
  if (output == nullptr || !IsA(output, Var) || castNode(Var, output)->varattno <= 0)
    return nullptr;
  const RangeTblEntry* entry = rt_fetch(castNode(Var, output)->varno, query->rtable);
  if (entry->rtekind != RTE_JOIN) return entry->eref->aliasname;
  return alias_of(query, static_cast<Node*>(
                             list_nth(entry->joinaliasvars, castNode(Var, output)->varattno - 1)));
}

int count_named(const List* targets, const char* name) {
  int count = 0;
  for (const TargetEntry* target : each<TargetEntry*>(targets))
    count += !target->resjunk && strcmp(target->resname, name) == 0 ? 1 : 0;
  return count;
}

// Clashing columns become <alias>_<column>, with a number if that is still not enough.
List* name_columns(const Query* query) {
  List* named = NIL;
  for (const TargetEntry* target : each<TargetEntry*>(query->targetList)) {
    if (target->resjunk) continue;
    TargetEntry* column = flatCopyTargetEntry(const_cast<TargetEntry*>(target));
    const char* alias = alias_of(query, as_node(target->expr));
    const auto is_taken = [&] {
      return count_named(named, column->resname) != 0 ||
             count_named(query->targetList, column->resname) == 1;
    };
    for (int number = 1;
         count_named(query->targetList, target->resname) > 1 && (number == 1 || is_taken());
         number++) {
      const char* suffix = number == 1 ? nullptr : psprintf("%d", number);
      column->resname = alias != nullptr ? makeObjectName(alias, target->resname, suffix)
                                         : makeObjectName(target->resname, nullptr, suffix);
    }
    named = lappend(named, column);
  }
  return named;
}

TupleDesc columns_of(const Query* query) {
  List* named = name_columns(query);
  for (const TargetEntry* column : each<TargetEntry*>(named)) {
    Node* value = as_node(column->expr);
    if (type_is_collatable(exprType(value)) && !OidIsValid(exprCollation(value)))
      ereport(
          ERROR, errcode(ERRCODE_INDETERMINATE_COLLATION),
          errmsg("could not determine which collation to use for column \"%s\"", column->resname),
          errhint("Use the COLLATE clause to set the collation explicitly."));
  }
  return ExecTypeFromTL(named);
}

// The baserels that keys connect with this one.
uint32 linked_to(const Definition& definition, int baserel) {
  const rs_term* const end = definition.terms + definition.term_count;
  uint32 linked = bit(baserel);
  for (uint32 before = 0; std::exchange(before, linked) != linked;)
    for (const rs_term* term = definition.terms; term != end; term++)
      for (const rs_term* other = definition.terms; other != end; other++)
        if ((linked >> term->baserel & 1) != 0 && other->key_class == term->key_class)
          linked |= 1U << other->baserel;
  return linked;
}

// The baserel itself if it belongs to `side`. If it is in a side further in, the baserel of `side`
// on which that one hangs.
int hub_of(const Definition& definition, int baserel, int side) {
  const int child = definition.child_towards(side, definition.baserels[baserel].side);
  return child < 0 ? baserel : definition.sides[child].anchor;
}

// If this condition is all that links two baserels, says so in a NOTICE and returns true.
bool note_cross_product(const Definition& definition, int side, Node* condition) {
  const auto name = [&](int baserel) {
    return definition.aliases[*bits(definition.baserels[baserel].aliases)].name;
  };
  const uint32 baserels = definition.baserels_in(condition);
  for (const int baserel : bits(baserels)) {
    const uint32 linked = linked_to(definition, hub_of(definition, *bits(baserels), side));
    if ((linked & bit(hub_of(definition, baserel, side))) != 0) continue;
    ereport(
        NOTICE,
        errmsg("a build may have to look at the whole cross product of \"%s\" and \"%s\"",
               name(*bits(baserels)), name(baserel)),
        errdetail("No equality links them, so their condition is tried on pairs of their rows."),
        errhint("If few pairs pass, add an equality that all of those meet, such as the same day "
                "or the same grid cell."));
    return true;
  }
  return false;
}

void note_cross_products(const Definition& definition) {
  for (int side = 0; side < definition.side_count; side++)
    for (Node* condition : each<Node*>(definition.quals[side].predicate))
      if (note_cross_product(definition, side, condition)) return;
}

AnalyzedSample analyze(const char* text, Oid view) {
  ErrorContextCallback position{error_context_stack, point_into, const_cast<char*>(text)};
  error_context_stack = &position;
  RawStmt* statement = parse(text);
  // The parser would lock the tables one by one, and could deadlock with a writer.
  List* named = NIL;
  collect_relations(statement->stmt, &named);
  lock_all(named, AccessShareLock);
  Query* query = parse_analyze_fixedparams(statement, text, nullptr, 0, nullptr);
  error_context_stack = position.previous;

  TimeSettings time{};
  for (size_t i = 0; i < time.size(); i++)
    time[i] = pstrdup(GetConfigOption(kTimeSettingNames[i], false, false));
  const Definition& definition =
      hypothetical_definition(query, OidIsValid(view) ? owner_of(view) : GetUserId(), time);
  verify(definition);
  return {query, &definition, columns_of(query), check_trigger_privileges(definition)};
}

}  // namespace

// The first pass finds the tables and lets go of them: to wait for a stronger lock while holding a
// weak one is to invite a deadlock.
AnalyzedSample analyze_sample(const char* text, Oid view) {
  List* tables = NIL;
  if (ErrorData* error =
          try_in_subxact([&] { tables = analyze(text, view).tables; }, OnSuccess::kRollBack))
    ReThrowError(error);
  // Replacing the view takes an exclusive lock, and so does dropping the trigger of a table that
  // the new query does not read.
  List* exclusive = NIL;
  if (OidIsValid(view))
    exclusive =
        lcons_oid(view, list_difference_oid(triggered_tables(lappend_oid(NIL, view)), tables));
  lock_all(list_concat_copy(exclusive, tables), ShareRowExclusiveLock, exclusive);
  const AnalyzedSample analyzed = analyze(text, view);
  note_cross_products(*analyzed.definition);
  warn_of_unqualified_names(*analyzed.definition);
  return analyzed;
}

}  // namespace rsjoin
