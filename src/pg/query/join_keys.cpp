#include "pg/query/join_keys.h"

extern "C" {
#include "catalog/pg_am.h"
#include "catalog/pg_amop.h"
#include "utils/catcache.h"
}

namespace rsjoin {
namespace {

// Equalities that hold just if two integers are equal.
constexpr std::array<Oid, 19> kExactEqualities = {
    F_INT2EQ,  F_INT4EQ,       F_INT8EQ,         F_INT24EQ,   F_INT42EQ, F_INT28EQ, F_INT82EQ,
    F_INT48EQ, F_INT84EQ,      F_DATE_EQ,        F_TIME_EQ,   F_OIDEQ,   F_BOOLEQ,  F_CHAREQ,
    F_ENUM_EQ, F_TIMESTAMP_EQ, F_TIMESTAMPTZ_EQ, F_PG_LSN_EQ, F_CASH_EQ};

// Equalities across the types of time have no hash function. They hold just if the values are equal
// as the finer of the two types, which this returns; for any other, an invalid OID.
Oid finer_type(Oid equality) {
  switch (equality) {
    case F_DATE_EQ_TIMESTAMP:
    case F_TIMESTAMP_EQ_DATE: return TIMESTAMPOID;
    case F_DATE_EQ_TIMESTAMPTZ:
    case F_TIMESTAMPTZ_EQ_DATE:
    case F_TIMESTAMP_EQ_TIMESTAMPTZ:
    case F_TIMESTAMPTZ_EQ_TIMESTAMP: return TIMESTAMPTZOID;
    default: return InvalidOid;
  }
}

Oid hash_family(Oid equality) {
  Oid family = InvalidOid;
  CatCList* members = SearchSysCacheList1(AMOPOPID, ObjectIdGetDatum(equality));
  for (int i = members->n_members; i-- > 0;) {
    const auto* member = form_of<FormData_pg_amop>(&members->members[i]->tuple);
    if (member->amopmethod == HASH_AM_OID) family = member->amopfamily;
  }
  ReleaseSysCacheList(members);
  return family;
}

}  // namespace

bool as_keys(Node* condition, std::array<JoinKey, 2>& keys) {
  if (!is_opclause(condition) || list_length(castNode(OpExpr, condition)->args) != 2) return false;
  const OpExpr* equality = castNode(OpExpr, condition);
  std::array<Oid, 2> declared{};
  op_input_types(equality->opno, &declared[0], &declared[1]);
  const Oid function = get_opcode(equality->opno);
  const Oid finer = finer_type(function);
  const bool is_exact = OidIsValid(finer) ||
                        std::count(kExactEqualities.begin(), kExactEqualities.end(), function) != 0;
  const Oid family = is_exact ? InvalidOid : hash_family(equality->opno);
  std::array<RegProcedure, 2> hashes{};
  if (!is_exact && (!OidIsValid(family) || !op_strict(equality->opno) ||
                    !get_op_hash_functions(equality->opno, &hashes[0], &hashes[1])))
    return false;
  for (int side = 0; side < 2; side++) {
    Node* expression = static_cast<Node*>(list_nth(equality->args, side));
    const Oid type = exprType(expression);
    if (!is_exact && !op_hashjoinable(equality->opno, type)) return false;
    keys[side] = {without_relabels(expression),
                  declared[side],
                  family,
                  equality->inputcollid,
                  hashes[side],
                  declared[side] == finer ? InvalidOid : finer,
                  0};
  }
  return true;
}

}  // namespace rsjoin
