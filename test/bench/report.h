// Collects the figures of several rounds, and prints their medians as Markdown tables.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <map>
#include <string>
#include <vector>

inline double quantile(std::vector<double> values, double share) {
  std::sort(values.begin(), values.end());
  return values[std::lround(share * static_cast<double>(values.size() - 1))];
}

class Report {
 public:
  enum Unit { kSeconds, kBytes, kCount, kPercent, kFactor };
  enum Ratio { kSpeedup, kShare };  // theirs over ours, or ours over theirs

  void add(const std::string& name, Unit unit, double ours) { compare(name, unit, ours, "", 0); }

  // Without a figure for `other`, ours stands alone.
  void compare(const std::string& name, Unit unit, double ours, const std::string& other,
               double theirs, Ratio ratio = kShare) {
    auto row =
        std::find_if(rows_.begin(), rows_.end(), [&](const Row& row) { return row.name == name; });
    if (row == rows_.end())
      row = rows_.insert(row, {name, theirs == 0 ? "" : other, unit, {}, {}, {}});
    row->ours.push_back(ours);
    row->theirs.push_back(theirs);
    row->ratios.push_back(theirs == 0 ? 0 : ratio == kSpeedup ? theirs / ours : ours / theirs);
    std::fprintf(stderr, "  %s: %s%s\n", name.c_str(), show(unit, ours).c_str(),
                 theirs == 0 ? "" : (" against " + show(unit, theirs)).c_str());
  }

  void skip(const std::string& name, const std::string& reason) { skipped_[name] = reason; }

  void print() const {
    std::printf("\n| measure | rsjoin | against | its figure | ratio | spread |\n");
    std::printf("|---|--:|---|--:|--:|--:|\n");
    for (const Row& row : rows_)
      if (!row.other.empty())
        std::printf("| %s | %s | %s | %s | %.3g | %.3g to %.3g |\n", row.name.c_str(),
                    show(row.unit, quantile(row.ours, 0.5)).c_str(), row.other.c_str(),
                    show(row.unit, quantile(row.theirs, 0.5)).c_str(), quantile(row.ratios, 0.5),
                    quantile(row.ratios, 0), quantile(row.ratios, 1));
    std::printf("\n| measure | rsjoin |\n|---|--:|\n");
    for (const Row& row : rows_)
      if (row.other.empty())
        std::printf("| %s | %s |\n", row.name.c_str(),
                    show(row.unit, quantile(row.ours, 0.5)).c_str());
    for (const auto& [name, reason] : skipped_)
      std::printf("| %s | not measured: %s |\n", name.c_str(), reason.c_str());
  }

 private:
  struct Row {
    std::string name, other;
    Unit unit;
    std::vector<double> ours, theirs, ratios;
  };

  static std::string show(Unit unit, double value) {
    std::array<char, 64> text{};
    const auto as = [&](const char* format, double scale) {
      std::snprintf(text.data(), text.size(), format, value * scale);
    };
    if (unit == kBytes)
      as("%.0f MB", 1.0 / (1 << 20));
    else if (unit == kCount)
      as("%.0f", 1);
    else if (unit == kFactor)
      as("%.3gx", 1);
    else if (unit == kPercent)
      as("%.2g%%", 100);
    else
      value >= 0.9995      ? as("%.3g s", 1)
      : value >= 0.9995e-3 ? as("%.3g ms", 1e3)
      : value >= 0.9995e-6 ? as("%.3g µs", 1e6)
                           : as("%.3g ns", 1e9);
    return text.data();
  }

  std::vector<Row> rows_;
  std::map<std::string, std::string> skipped_;
};
