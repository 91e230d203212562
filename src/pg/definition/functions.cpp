// Tracks the user functions that decide which rows are in the join, so that replacing one is
// noticed.
#include "pg/definition/derive.h"

extern "C" {
#include "access/transam.h"
#include "parser/scansup.h"
#include "utils/catcache.h"
}

namespace rsjoin {
namespace {

class FunctionTracker {
 public:
  explicit FunctionTracker(Definition& definition) : definition_(definition) {}

  void add_calls(Node* expression) {
    any_function(expression, [&](Oid function) {
      add(function);
      return false;
    });
  }

 private:
  void add(Oid function) {
    if (function < FirstNormalObjectId || list_member_oid(seen_, function)) return;
    check_stack_depth();
    seen_ = lappend_oid(seen_, function);
    HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
    if (row == nullptr) return;
    track_version(definition_, row);
    bool is_null = false;
    add_named_in(TextDatumGetCString(SysCacheGetAttr(PROCOID, row, Anum_pg_proc_prosrc, &is_null)));
    for (const int column : {Anum_pg_proc_prosqlbody, Anum_pg_proc_proargdefaults}) {
      const Datum tree = SysCacheGetAttr(PROCOID, row, static_cast<AttrNumber>(column), &is_null);
      if (!is_null) add_calls(static_cast<Node*>(stringToNode(TextDatumGetCString(tree))));
    }
  }

  // PostgreSQL does not know what a body in text calls. Any name before a parenthesis may be a
  // call.
  void add_named_in(const char* source) {
    const auto in_name = [](char c) {
      return isalnum(static_cast<unsigned char>(c)) || c == '_' || IS_HIGHBIT_SET(c);
    };
    for (const char* open = source; (open = strchr(open, '(')) != nullptr; open++) {
      const char* end = open;
      while (end > source && scanner_isspace(end[-1])) end--;
      const bool quoted = end > source && end[-1] == '"';
      if (quoted) end--;
      const char* start = end;
      while (start > source && (quoted ? start[-1] != '"' : in_name(start[-1]))) start--;
      const int length = static_cast<int>(end - start);
      if (length > 0 && length < NAMEDATALEN)
        add_named(quoted ? pnstrdup(start, length)
                         : downcase_identifier(start, length, false, false));
    }
  }

  void add_named(const char* name) {
    List* functions = NIL;
    CatCList* rows = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(name));
    for (int i = 0; i < rows->n_members; i++)
      functions = lappend_oid(functions, form_of<FormData_pg_proc>(&rows->members[i]->tuple)->oid);
    ReleaseSysCacheList(rows);
    list_sort(functions, list_oid_cmp);
    for (const Oid function : each<Oid>(functions)) add(function);
  }

  Definition& definition_;
  List* seen_ = NIL;
};

}  // namespace

void track_functions(Definition& definition) {
  FunctionTracker(definition).add_calls(as_node(definition.conditions));
}

}  // namespace rsjoin
