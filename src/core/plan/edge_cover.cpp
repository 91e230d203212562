// The fractional edge cover number, as the optimum of its dual: the largest sum of weights on the
// variables such that no baserel carries more than 1. Solved by the simplex method.
#include "core/plan/hypergraph.h"

namespace rsjoin {
namespace {

constexpr double kEpsilon = 1e-9;

using Tableau = std::vector<std::vector<double>>;  // the objective is the last row

void pivot(Tableau& tableau, size_t row, size_t column) {
  const double divisor = tableau[row][column];
  for (double& cell : tableau[row]) cell /= divisor;
  for (size_t other = 0; other < tableau.size(); other++) {
    const double factor = tableau[other][column];
    if (other == row || factor == 0) continue;
    for (size_t i = 0; i < tableau[row].size(); i++) tableau[other][i] -= factor * tableau[row][i];
  }
}

// Bland's rule, which cannot cycle: the first column that gains, and among the tightest rows the
// one with the first basic column.
double maximize(Tableau& tableau, std::vector<size_t>& basis) {
  const size_t bound = tableau[0].size() - 1;
  for (;;) {
    size_t column = 0;
    while (column < bound && tableau.back()[column] > -kEpsilon) column++;
    size_t row = basis.size();
    double tightest = 0;
    for (size_t i = 0; column < bound && i < basis.size(); i++) {
      if (tableau[i][column] < kEpsilon) continue;
      const double ratio = tableau[i][bound] / tableau[i][column];
      if (row == basis.size() || ratio < tightest - kEpsilon ||
          (ratio < tightest + kEpsilon && basis[i] < basis[row])) {
        row = i;
        tightest = ratio;
      }
    }
    if (row == basis.size()) return tableau.back()[bound];
    pivot(tableau, row, column);
    basis[row] = column;
  }
}

}  // namespace

double fractional_width(const Hypergraph& graph, BaserelSet baserels, BaserelSet guards) {
  // A variable that is in all the baserels of another can have weight 0.
  const BaserelSet atoms = baserels | guards;
  std::vector<BaserelSet> columns;
  for (const uint32_t variable : graph.shared(baserels, baserels)) {
    const BaserelSet column = graph.variables[variable].baserels & atoms;
    bool dominated = false;
    for (const BaserelSet other : columns) dominated |= (other & ~column) == 0;
    if (!dominated) columns.push_back(column);
  }

  const size_t rows = size_of(atoms);
  Tableau tableau(rows + 1, std::vector<double>(columns.size() + rows + 1));
  std::vector<size_t> basis;
  for (BaserelSet rest = atoms; rest != 0; rest &= rest - 1) {
    std::vector<double>& row = tableau[basis.size()];
    for (size_t i = 0; i < columns.size(); i++)
      row[i] = contains(columns[i], first_of(rest)) ? 1 : 0;
    basis.push_back(columns.size() + basis.size());
    row[basis.back()] = row.back() = 1;
  }
  for (size_t i = 0; i < columns.size(); i++) tableau.back()[i] = -1;
  return maximize(tableau, basis);
}

}  // namespace rsjoin
