// C++ manners for PostgreSQL's lists, trees and catalogs.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// For messages.
inline const char* name_of(Oid relation) {
  const char* name = get_rel_name(relation);
  return name != nullptr ? name : psprintf("%u", relation);
}

// Zeroed, in the current memory context.
template <class T>
T* make(size_t count = 1) {
  static_assert(std::is_trivially_destructible_v<T> && alignof(T) <= MAXIMUM_ALIGNOF);
  return static_cast<T*>(palloc0(count * sizeof(T)));  // NOLINT(bugprone-sizeof-expression)
}

// The same, of any size.
template <class T>
T* make_many(size_t count) {
  static_assert(std::is_trivially_destructible_v<T> && alignof(T) <= MAXIMUM_ALIGNOF);
  return static_cast<T*>(palloc_extended(count * sizeof(T), MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO));
}

template <class T>
Node* as_node(T* node) {
  return reinterpret_cast<Node*>(node);
}

template <class T>
T* copy_of(const T* node) {
  return static_cast<T*>(copyObjectImpl(node));
}

// For `for (Var* var : each<Var*>(list))`, and likewise each<Oid> and each<int>.
template <class T>
struct each {
  struct Iterator {
    const ListCell* cell;
    T operator*() const {
      if constexpr (std::is_pointer_v<T>)
        return static_cast<T>(lfirst(cell));
      else if constexpr (std::is_same_v<T, int>)
        return lfirst_int(cell);
      else
        return lfirst_oid(cell);
    }
    void operator++() { cell++; }
    bool operator!=(Iterator other) const { return cell != other.cell; }
  };
  explicit each(const List* list) : list(list) {}
  Iterator begin() const { return {list_head(list)}; }
  Iterator end() const { return {list == NIL ? nullptr : list_head(list) + list_length(list)}; }
  const List* list;
};

// Calls `visit` on an expression and everything in it, until that returns true.
template <class Visit>
bool any_node(Node* node, Visit visit) {
  struct Walker {
    static bool walk(Node* node, void* visit) {
      if (node == nullptr) return false;
      if ((*static_cast<Visit*>(visit))(node)) return true;
      if (IsA(node, Query))
        return query_tree_walker(castNode(Query, node), compat::tree_callback(walk), visit, 0);
      return expression_tree_walker(node, compat::tree_callback(walk), visit);
    }
  };
  return Walker::walk(node, &visit);
}

// Counts the nodes of a tree, but stops once there are more than `most`.
inline int count_nodes(Node* tree, int most) {
  int count = 0;
  any_node(tree, [&](Node* /*node*/) { return ++count > most; });
  return count;
}

// The same as any_node for the functions that an expression calls.
template <class Visit>
bool any_function(Node* expression, Visit visit) {
  return any_node(expression, [&](Node* node) {
    const auto call = [](Oid function, void* visit) -> bool {
      return (*static_cast<Visit*>(visit))(function);
    };
    return check_functions_in_node(node, call, &visit);
  });
}

// Copies an expression, with each Var replaced.
template <class Replace>
Node* replace_vars(Node* node, Replace replace) {
  struct Mutator {
    static Node* mutate(Node* node, void* replace) {
      CHECK_FOR_INTERRUPTS();
      if (node != nullptr && IsA(node, Var))
        return (*static_cast<Replace*>(replace))(castNode(Var, node));
      return expression_tree_mutator(node, compat::tree_callback(mutate), replace);
    }
  };
  return Mutator::mutate(node, &replace);
}

// Copies a tree, also into its subqueries. `replace` gets each node and the number of queries that
// were entered to reach it. It returns what takes the node's place, or null to go on into it.
template <class Replace>
Node* replace_nodes(Node* tree, Replace replace) {
  struct Mutator {
    Replace& replace;
    Index depth;

    static Node* mutate(Node* node, void* context) {
      if (node == nullptr) return nullptr;
      CHECK_FOR_INTERRUPTS();
      Mutator& self = *static_cast<Mutator*>(context);
      if (Node* replacement = self.replace(node, self.depth)) return replacement;
      if (!IsA(node, Query))
        return expression_tree_mutator(node, compat::tree_callback(mutate), context);
      Mutator inner{self.replace, self.depth + 1};
      return as_node(
          query_tree_mutator(castNode(Query, node), compat::tree_callback(mutate), &inner, 0));
    }
  } mutator{replace, 0};
  return Mutator::mutate(tree, &mutator);
}

// Whether the node is a column of the query that is `depth` levels up.
inline bool is_column_at(const Node* node, Index depth) {
  return IsA(node, Var) && reinterpret_cast<const Var*>(node)->varlevelsup == depth;
}

// A copy with constants folded, default arguments filled in and SQL functions inlined.
inline Node* planned(Node* expression) {
  return as_node(expression_planner(reinterpret_cast<Expr*>(expression)));
}

template <class Form>
Form* form_of(HeapTuple tuple) {
  return reinterpret_cast<Form*>(GETSTRUCT(tuple));
}

inline Node* without_relabels(Node* node) {
  while (IsA(node, RelabelType)) node = as_node(castNode(RelabelType, node)->arg);
  return node;
}

inline char* text_of(Datum value, Oid type) {
  Oid output = InvalidOid;
  bool is_varlena = false;
  getTypeOutputInfo(type, &output, &is_varlena);
  return OidOutputFunctionCall(output, value);
}

// Null unless the node is a constant, which may be a NULL.
inline const Const* constant(const void* node) {
  return node != nullptr && IsA(node, Const) ? static_cast<const Const*>(node) : nullptr;
}

inline Node* oid_constant(Oid type, Oid value) {
  return as_node(
      makeConst(type, -1, InvalidOid, sizeof(Oid), ObjectIdGetDatum(value), false, true));
}

inline Oid owner_of(Oid relation) {
  HeapTuple row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
  return row != nullptr ? form_of<FormData_pg_class>(row)->relowner : InvalidOid;
}

// Visits the rows of a catalog whose `column` is `value`, or with no column all rows.
template <class Visit>
void scan_catalog(Oid catalog, Oid index, AttrNumber column, Oid value, Visit visit,
                  Snapshot snapshot = nullptr) {
  Relation relation = table_open(catalog, AccessShareLock);
  ScanKeyData key;
  ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(value));
  SysScanDesc scan =
      systable_beginscan(relation, index, OidIsValid(index), snapshot, column != 0 ? 1 : 0, &key);
  while (HeapTuple tuple = systable_getnext(scan)) visit(tuple, relation);
  systable_endscan(scan);
  table_close(relation, AccessShareLock);
}

// Runs `body` in another memory context.
template <class Body>
void in_context(MemoryContext context, Body body) {
  MemoryContext previous = MemoryContextSwitchTo(context);
  body();
  MemoryContextSwitchTo(previous);
}

// Runs `body` in a memory context that goes afterwards.
template <class Body>
void in_scratch_context(Body body) {
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin scratch", ALLOCSET_DEFAULT_SIZES);
  in_context(context, body);
  MemoryContextDelete(context);
}

}  // namespace rsjoin
