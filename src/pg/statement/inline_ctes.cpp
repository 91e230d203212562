#include "pg/statement/inline_ctes.h"

#include "pg/statement/query_tree.h"

extern "C" {
#include "rewrite/rewriteManip.h"
}

namespace rsjoin {
namespace {

// CTEs that each use the one before twice would double the statement again and again.
constexpr int kMostCopies = 8;

struct Inlining {
  const CommonTableExpr* cte;
  int depth;  // below the query that has it
};

// Two copies of it may choose different rows, above all if only one of them is estimated.
bool chooses_rows(Node* node) {
  return IsA(node, TableSampleClause) || (IsA(node, Query) && has_limit(castNode(Query, node)));
}

bool replace_references(Node* node, void* context) {
  if (node == nullptr) return false;
  const Inlining& inlining = *static_cast<Inlining*>(context);
  if (IsA(node, Query)) {
    Inlining inner{inlining.cte, inlining.depth + 1};
    return query_tree_walker(castNode(Query, node), compat::tree_callback(replace_references),
                             &inner, QTW_EXAMINE_RTES_AFTER);
  }
  if (!IsA(node, RangeTblEntry))
    return expression_tree_walker(node, compat::tree_callback(replace_references), context);
  RangeTblEntry* entry = castNode(RangeTblEntry, node);
  if (entry->rtekind != RTE_CTE || static_cast<int>(entry->ctelevelsup) != inlining.depth ||
      strcmp(entry->ctename, inlining.cte->ctename) != 0)
    return false;
  entry->rtekind = RTE_SUBQUERY;
  entry->subquery = copy_of(castNode(Query, inlining.cte->ctequery));
  entry->coltypes = entry->coltypmods = entry->colcollations = NIL;
  IncrementVarSublevelsUp(as_node(entry->subquery), inlining.depth, 1);
  return false;
}

}  // namespace

Refusal inline_ctes(Query* query) {
  int copies = 0;
  Refusal refusal{};
  any_node(as_node(query), [&](Node* node) {
    if (!IsA(node, Query)) return false;
    Query* owner = castNode(Query, node);
    if (owner->hasRecursive) refusal = {Refusal::kUnsupportedShape, "the query has WITH RECURSIVE"};
    while (owner->cteList != NIL && !refusal) {
      Inlining inlining{linitial_node(CommonTableExpr, owner->cteList), -1};
      owner->cteList = list_delete_first(owner->cteList);
      copies += std::max(inlining.cte->cterefcount - 1, 0);
      if (inlining.cte->cterefcount > 1 && any_node(inlining.cte->ctequery, chooses_rows))
        refusal = unsupported("the query uses a CTE with LIMIT or TABLESAMPLE more than once");
      else if (copies > kMostCopies)
        refusal = {Refusal::kTooLarge, "the query uses its CTEs too many times"};
      else
        replace_references(node, &inlining);
    }
    return static_cast<bool>(refusal);
  });
  return refusal;
}

}  // namespace rsjoin
