// The built-in functions that a condition may call though they are only stable. A sample keeps its
// time settings and follows its enums' labels, so under those they give the same result every time.
#include "pg/definition/derive.h"

extern "C" {
#include "access/transam.h"
#include "catalog/pg_language.h"
}

namespace rsjoin {
namespace {

bool is_one_of(const char* name, std::initializer_list<const char*> names) {
  return std::any_of(names.begin(), names.end(),
                     [&](const char* other) { return strcmp(name, other) == 0; });
}

// Such as timestamptz_lt_date.
bool is_comparison_across_types(const char* name) {
  const char* first = strchr(name, '_');
  const char* second = first != nullptr ? strchr(first + 1, '_') : nullptr;
  return second != nullptr &&
         is_one_of(pnstrdup(first + 1, second - first - 1),
                   {"eq", "ne", "lt", "le", "gt", "ge", "cmp"}) &&
         is_one_of(second + 1, {"date", "timestamp", "timestamptz"});
}

// The prefix TM asks for the names of lc_time, which a sample does not keep.
bool has_plain_format(Node* call) {
  const Const* format =
      is_funcclause(call) ? constant(llast(castNode(FuncExpr, call)->args)) : nullptr;
  return format != nullptr &&
         (format->constisnull ||
          strcasestr(TextDatumGetCString(format->constvalue), "tm") == nullptr);
}

}  // namespace

// Those that can read the clock are left out: age, the input functions, which take 'now', and what
// makes a timetz without a date.
bool is_fixed_by_time_settings(Oid function, Node* call) {
  switch (function) {
    case F_DATE_OUT:
    case F_TIMESTAMP_OUT:
    case F_TIMESTAMPTZ_OUT:
    case F_INTERVAL_OUT:
    case F_ENUM_OUT: return true;
    case F_TO_CHAR_TIMESTAMP_TEXT:
    case F_TO_CHAR_TIMESTAMPTZ_TEXT:
    case F_TO_CHAR_INTERVAL_TEXT:
    case F_TO_DATE:
    case F_TO_TIMESTAMP_TEXT_TEXT: return has_plain_format(call);
    default: break;
  }
  if (function >= FirstGenbkiObjectId) return false;
  Oid* arguments = nullptr;
  int count = 0;
  const Oid result = get_func_signature(function, &arguments, &count);
  if (result != TIMESTAMPTZOID && std::count(arguments, arguments + count, TIMESTAMPTZOID) == 0)
    return false;
  const char* name = get_func_name(function);
  return is_comparison_across_types(name) ||
         is_one_of(name, {"date", "time", "timetz", "timestamp", "timestamptz", "timezone",
                          "make_timestamptz", "date_trunc", "date_part", "extract", "date_add",
                          "date_subtract", "timestamptz_pl_interval", "timestamptz_mi_interval",
                          "interval_pl_timestamptz", "overlaps"});
}

// A user's function counts as depending on them unless it is written in C, since what its body does
// is not known.
bool depends_on_time_settings(const Definition& definition) {
  return any_function(as_node(definition.conditions), [](Oid function) {
    if (function >= FirstNormalObjectId) {
      HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
      return row != nullptr && form_of<FormData_pg_proc>(row)->prolang != ClanguageId;
    }
    return function != F_ENUM_OUT && func_volatile(function) != PROVOLATILE_IMMUTABLE;
  });
}

}  // namespace rsjoin
