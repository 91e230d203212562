// The user's functions that decide which rows are in the join: their versions, so that replacing
// one is noticed, and the names in their bodies.
#include "pg/definition/derive.h"
#include "pg/definition/prosrc_lexer.h"

extern "C" {
#include "access/transam.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_language.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_operator.h"
#include "utils/catcache.h"
#include "utils/regproc.h"
}

namespace rsjoin {
namespace {

// Copies of the rows that a catalog cache has for a first key, in the order of their OIDs.
List* rows_for(int cache, Datum key) {
  List* copies = NIL;
  CatCList* rows = SearchSysCacheList1(cache, key);
  for (int i = 0; i < rows->n_members; i++)
    copies = lappend(copies, heap_copytuple(&rows->members[i]->tuple));
  ReleaseSysCacheList(rows);
  list_sort(copies, [](const ListCell* one, const ListCell* other) {
    const auto oid = [](const ListCell* cell) {
      return *form_of<Oid>(static_cast<HeapTuple>(lfirst(cell)));
    };
    return oid(one) < oid(other) ? -1 : 1;
  });
  return copies;
}

const char* body_of(HeapTuple function) {
  bool is_null = false;
  return TextDatumGetCString(SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosrc, &is_null));
}

// The catalog rows of the user's functions that an expression may call, directly or not.
class Callees {
 public:
  explicit Callees(Node* expression) { add_calls(expression); }

  List* rows = NIL;

 private:
  void add_calls(Node* expression) {
    any_function(expression, [&](Oid function) {
      add(function);
      return false;
    });
  }

  void add(Oid function) {
    if (function < FirstNormalObjectId || list_member_oid(seen_, function)) return;
    check_stack_depth();
    seen_ = lappend_oid(seen_, function);
    HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
    if (row == nullptr) return;
    rows = lappend(rows, row);
    for_each_token(body_of(row), [&](const Token& word) {
      if (!word.is_called || word.is_operator) return;
      for (HeapTuple named : each<HeapTuple>(rows_for(PROCNAMEARGSNSP, CStringGetDatum(word.text))))
        add(form_of<FormData_pg_proc>(named)->oid);
    });
    for (const int column : {Anum_pg_proc_prosqlbody, Anum_pg_proc_proargdefaults}) {
      bool is_null = false;
      const Datum tree = SysCacheGetAttr(PROCOID, row, static_cast<AttrNumber>(column), &is_null);
      if (!is_null) add_calls(static_cast<Node*>(stringToNode(TextDatumGetCString(tree))));
    }
  }

  List* seen_ = NIL;
};

// A type, and those that a function can take out of it.
List* add_parts(List* types, Oid type) {
  if (!OidIsValid(type) || list_member_oid(types, type)) return types;
  types = add_parts(add_parts(lappend_oid(types, type), getBaseType(type)), get_element_type(type));
  const Oid relation = get_typ_typrelid(type);
  for (AttrNumber number = 1;
       OidIsValid(relation) && get_attname(relation, number, true) != nullptr; number++)
    types = add_parts(types, get_atttype(relation, number));
  return types;
}

// The enums whose labels a condition may read: those that it casts or hands to a function.
List* printed_enums(Node* conditions) {
  List* enums = NIL;
  const auto note = [&](Node* argument) {
    for (const Oid type : each<Oid>(add_parts(NIL, exprType(argument))))
      if (type_is_enum(type)) enums = list_append_unique_oid(enums, type);
  };
  any_node(conditions, [&](Node* node) {
    if (IsA(node, CoerceViaIO)) note(as_node(castNode(CoerceViaIO, node)->arg));
    List* arguments = is_funcclause(node) ? castNode(FuncExpr, node)->args : NIL;
    if (is_opclause(node) && exprType(node) != BOOLOID) arguments = castNode(OpExpr, node)->args;
    for (Node* argument : each<Node*>(arguments)) note(argument);
    return false;
  });
  return enums;
}

// The operator that a word stands for, or null.
const char* operator_of(const Token& word) {
  constexpr std::array<std::pair<const char*, const char*>, 9> kSpellings = {{{"!=", "<>"},
                                                                              {"in", "="},
                                                                              {"distinct", "="},
                                                                              {"nullif", "="},
                                                                              {"between", "<="},
                                                                              {"like", "~~"},
                                                                              {"ilike", "~~*"},
                                                                              {"similar", "~"},
                                                                              {"case", "="}}};
  for (const auto& [spelling, name] : kSpellings)
    if (strcmp(word.text, spelling) == 0) return name;
  return word.is_operator ? word.text : nullptr;
}

// The schema in which the caller's search_path finds what a word may mean for these types, if that
// is not pg_catalog.
Oid home_of(const Token& word, const List* types) {
  const auto takes = [&](Oid type) { return list_member_oid(types, type); };
  if (const char* name = operator_of(word)) {
    for (HeapTuple row : each<HeapTuple>(rows_for(OPERNAMENSP, CStringGetDatum(name)))) {
      const auto* form = form_of<FormData_pg_operator>(row);
      if (form->oprnamespace != PG_CATALOG_NAMESPACE && takes(form->oprleft) &&
          OperatorIsVisible(form->oid))
        return form->oprnamespace;
    }
  }
  if (!word.is_called || word.is_operator) return InvalidOid;
  const List* functions = rows_for(PROCNAMEARGSNSP, CStringGetDatum(word.text));
  bool is_built_in = false;
  for (HeapTuple row : each<HeapTuple>(functions))
    is_built_in |= form_of<FormData_pg_proc>(row)->pronamespace == PG_CATALOG_NAMESPACE;
  for (HeapTuple row : each<HeapTuple>(functions)) {
    const auto* form = form_of<FormData_pg_proc>(row);
    const Oid* arguments = form->proargtypes.values;
    if (form->pronamespace != PG_CATALOG_NAMESPACE && FunctionIsVisible(form->oid) &&
        (!is_built_in || (form->pronargs != 0 && takes(arguments[0]))))
      return form->pronamespace;
  }
  return InvalidOid;
}

bool sets_search_path(HeapTuple function) {
  bool is_null = false;
  const Datum settings = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proconfig, &is_null);
  return !is_null &&
         strstr(OidOutputFunctionCall(F_ARRAY_OUT, settings), "search_path=") != nullptr;
}

// `given` are the types that a polymorphic argument may have.
void check_names(HeapTuple function, const List* given) {
  const auto* form = form_of<FormData_pg_proc>(function);
  if (form->prolang == ClanguageId || form->prolang == INTERNALlanguageId ||
      sets_search_path(function))
    return;
  List* types = NIL;
  for (int i = 0; i < form->pronargs; i++)
    types = IsPolymorphicType(form->proargtypes.values[i])
                ? list_concat_unique_oid(types, given)
                : add_parts(types, form->proargtypes.values[i]);
  for_each_token(body_of(function), [&](const Token& word) {
    const Oid named = word.is_operator ? InvalidOid : TypenameGetTypid(word.text);
    if (named >= FirstNormalObjectId && !type_is_rowtype(named)) types = add_parts(types, named);
  });
  bool has_warned = false;
  for_each_token(body_of(function), [&](const Token& word) {
    const Oid home = has_warned || word.is_qualified ? InvalidOid : home_of(word, types);
    if (!OidIsValid(home)) return;
    has_warned = true;
    const char* schema = quote_identifier(get_namespace_name(home));
    ereport(
        WARNING, errcode(ERRCODE_WARNING),
        errmsg("function %s may give other results in the sample than in its query",
               format_procedure(form->oid)),
        errdetail("Its body has \"%s\" without a schema. Conditions run with search_path set to "
                  "pg_catalog, where they do not find the one in schema %s.",
                  word.text, schema),
        errhint("Run ALTER FUNCTION %s SET search_path = %s, or qualify the name in its body.",
                format_procedure(form->oid), schema));
  });
}

}  // namespace

CatalogHash hash_functions(const Definition& definition) {
  CatalogHash stamp{};
  Node* conditions = as_node(definition.conditions);
  for (HeapTuple function : each<HeapTuple>(Callees(conditions).rows)) stamp.add_version(function);
  for (const Oid type : each<Oid>(printed_enums(conditions)))
    for (HeapTuple label : each<HeapTuple>(rows_for(ENUMTYPOIDNAME, ObjectIdGetDatum(type))))
      stamp.add_version(label);
  return stamp;
}

void warn_of_unqualified_names(const Definition& definition) {
  Node* conditions = as_node(definition.conditions);
  List* given = NIL;
  any_node(conditions, [&](Node* node) {
    if (IsA(node, Var)) given = add_parts(given, exprType(node));
    return false;
  });
  for (HeapTuple function : each<HeapTuple>(Callees(conditions).rows)) check_names(function, given);
}

}  // namespace rsjoin
