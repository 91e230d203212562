#include <algorithm>
#include <cstring>
#include <fstream>
#include <functional>
#include <map>
#include <random>
#include <unordered_map>

#include "workload.h"

namespace {

using Source = Relational::Source;

// For generated data: a table's rows, and the values of each key class by its column's last word.
const std::map<std::string, uint64_t> kRows = {
    {"store_sales", 1000000}, {"store_returns", 100000}, {"catalog_sales", 500000},
    {"date_dim", 2000},       {"customer", 30000},       {"household_demographics", 7200},
    {"item", 18000},          {"message", 1000000},      {"tag", 16000},
    {"city", 1300},           {"country", 110},          {"hastag", 1300000},
    {"tagclass", 70},         {"person", 10000},         {"knows", 200000}};
const std::map<std::string, uint64_t> kValues = {
    {"sold_date_sk", 2000}, {"customer_sk", 30000}, {"hdemo_sk", 7200},      {"income_band_sk", 20},
    {"category_id", 10},    {"person_id", 10000},   {"person1_id", 10000},   {"person2_id", 10000},
    {"class_id", 70},       {"place_id", 110},      {"message_id", 1000000}, {"_tag_id", 16000},
    {"city_id", 1300}};

// Baserels of one table get the same rows.
std::string generate(const Relational& workload) {
  std::vector<std::string> lines;
  for (size_t baserel = 0; baserel < workload.sources.size(); baserel++) {
    const Source& source = workload.sources[baserel];
    std::mt19937_64 random(std::hash<std::string>()(source.table));
    for (uint64_t row = 0; row < kRows.at(source.table); row++) {
      std::vector<uint64_t> fields(12);
      for (const auto& [name, field] : source.keys) {
        fields[field] = name.find("_item_sk") != std::string::npos ? row % 18000
                        : name.find("ticket") != std::string::npos ? row / 12
                                                                   : row;
        for (const auto& [word, count] : kValues)
          if (name != source.keys[0].first || source.unique != 1)
            if (("_" + name).find(word) != std::string::npos) fields[field] = random() % count;
        fields[field]++;
      }
      std::string& line = lines.emplace_back(std::to_string(baserel) + "|1");
      for (const uint64_t field : fields) line += "," + std::to_string(field);
    }
  }
  std::shuffle(lines.begin(), lines.end(), std::mt19937_64(1));
  std::string text;
  for (const std::string& line : lines) text += line + "\n";
  return text;
}

}  // namespace

std::vector<Relational> relational_queries() {
  const Source sales = {
      "store_sales",
      {{"ss_item_sk", 2}, {"ss_ticket_number", 9}, {"ss_customer_sk", 3}, {"ss_sold_date_sk", 0}},
      2};
  const Source returns = {
      "store_returns", {{"sr_item_sk", 2}, {"sr_ticket_number", 9}, {"sr_customer_sk", 3}}, 2};
  const Source catalog = {"catalog_sales", {{"cs_bill_customer_sk", 3}, {"cs_sold_date_sk", 0}}, 0};
  const Source dates = {"date_dim", {{"d_date_sk", 0}}, 1};
  const Source customer = {"customer", {{"c_customer_sk", 0}, {"c_current_hdemo_sk", 3}}, 1};
  const Source household = {
      "household_demographics", {{"hd_demo_sk", 0}, {"hd_income_band_sk", 1}}, 1};
  const Source item = {"item", {{"i_item_sk", 0}, {"i_category_id", 11}}, 1};
  const auto keyed = [](const char* table, const char* reference) {
    return reference == nullptr ? Source{table, {{"id", 0}}, 1}
                                : Source{table, {{"id", 0}, {reference, 1}}, 1};
  };
  const Source tag = keyed("tag", "type_tag_class_id");
  const Source person = keyed("person", "location_city_id");
  const Source has_tag = {"hastag", {{"message_id", 0}, {"tag_id", 1}}, 0};
  return {{"qx",
           "qx_fk",
           {returns, catalog, dates, dates, sales},
           {{4, 0, 0},
            {0, 0, 0},
            {4, 1, 1},
            {0, 1, 1},
            {0, 2, 2},
            {1, 0, 2},
            {2, 0, 3},
            {4, 3, 3},
            {3, 0, 4},
            {1, 1, 4}},
           "",
           ""},
          {"qy",
           "qy_fk",
           {sales, customer, household, household, customer},
           {{0, 2, 0}, {1, 0, 0}, {1, 1, 1}, {2, 0, 1}, {2, 1, 2}, {3, 1, 2}, {3, 0, 3}, {4, 1, 3}},
           "",
           ""},
          {"qz",
           "qz_fk_group",
           {sales, customer, item, household, household, customer, item},
           {{0, 2, 0},
            {1, 0, 0},
            {1, 1, 1},
            {3, 0, 1},
            {3, 1, 2},
            {4, 1, 2},
            {4, 0, 3},
            {5, 1, 3},
            {0, 0, 4},
            {2, 0, 4},
            {2, 1, 5},
            {6, 1, 5}},
           "",
           ""},
          {"q10",
           "",
           {keyed("message", "creator_person_id"),
            tag,
            tag,
            keyed("city", "part_of_place_id"),
            keyed("country", nullptr),
            has_tag,
            has_tag,
            keyed("tagclass", nullptr),
            person,
            person,
            {"knows", {{"person1_id", 0}, {"person2_id", 1}}, 0}},
           {{0, 0, 0},
            {5, 0, 0},
            {6, 0, 0},
            {5, 1, 1},
            {1, 0, 1},
            {6, 1, 2},
            {2, 0, 2},
            {2, 1, 3},
            {7, 0, 3},
            {0, 1, 4},
            {8, 0, 4},
            {10, 0, 4},
            {8, 1, 5},
            {3, 0, 5},
            {3, 1, 6},
            {4, 0, 6},
            {10, 1, 7},
            {9, 0, 7}},
           "",
           ""}};
}

void load(Relational& workload, const char* folder) {
  if (folder == nullptr || workload.peer_arguments.empty()) {
    workload.text = generate(workload);
    return;
  }
  // The authors' program reports its time at each "-", so that goes to the end alone.
  workload.text = output_of("grep '|' '" + std::string(folder) + "/" + workload.name + ".dat'");
  workload.path = workload.name + ".dat";
  std::ofstream(workload.path) << workload.text << "-\n\n";
}

Query Relational::query(bool with_uniques, bool grouped) const {
  Query query;
  for (const Source& source : sources) {
    const auto table = static_cast<uint32_t>(query.tables.size());
    query.tables.push_back({static_cast<uint32_t>(source.keys.size()), sizeof(Fields), false});
    query.baserels.push_back({table, 0});
    if (with_uniques && source.unique != 0)
      query.uniques.push_back({table, (uint64_t{1} << source.unique) - 1});
  }
  query.terms = terms;
  query.ungrouped = !grouped;
  return query;
}

uint32_t Relational::parse(std::string_view line, Fields& fields) const {
  fields = {};
  const char* at = line.data();
  // The line's end stops this too.
  const auto number = [&] {
    uint32_t value = 0;
    for (; *at >= '0' && *at <= '9'; at++) value = value * 10 + (*at - '0');
    if (*at == '"') at = std::strchr(at + 1, '"');
    while (*at != ',' && *at != '|' && *at != '\n') at++;
    return value;
  };
  const uint32_t baserel = number();
  at += 2;  // a timestamp
  for (size_t field = 0; field < fields.size() && *at++ != '\n'; field++) fields[field] = number();
  return baserel;
}

Keys Relational::keys_of(uint32_t baserel, const Fields& fields) const {
  Keys keys{};
  const Source& source = sources.at(baserel);
  for (size_t i = 0; i < source.keys.size(); i++) keys[i] = fields[source.keys[i].second];
  return keys;
}

// Counts along the join tree, from the leaves up.
double Relational::size(bool zero_is_null) const {
  std::vector<std::vector<Keys>> rows(sources.size());
  for_each_line([&](std::string_view line) {
    Fields fields;
    const uint32_t baserel = parse(line, fields);
    const Keys keys = keys_of(baserel, fields);
    const auto is_null = [&](const rs_term& term) {
      return term.baserel == baserel && keys[term.key] == 0;
    };
    if (!zero_is_null || std::none_of(terms.begin(), terms.end(), is_null))
      rows[baserel].push_back(keys);
  });
  // The baserel's keys that it shares with the other.
  const auto shared = [&](uint32_t baserel, uint32_t other) {
    std::vector<uint32_t> keys;
    for (const rs_term& own : terms)
      for (const rs_term& theirs : terms)
        if (own.baserel == baserel && theirs.baserel == other && own.key_class == theirs.key_class)
          keys.push_back(own.key);
    return keys;
  };
  const auto pack = [](const Keys& row, const std::vector<uint32_t>& keys) {
    uint64_t packed = 0;
    for (const uint32_t key : keys) packed = packed << 32 | row[key];
    return packed;
  };
  std::vector<bool> reached(sources.size());
  const std::function<std::unordered_map<uint64_t, double>(uint32_t, const std::vector<uint32_t>&)>
      count = [&](uint32_t baserel, const std::vector<uint32_t>& by) {
        std::vector<uint32_t> children;
        for (uint32_t other = 0; other < sources.size(); other++)
          if (!reached[other] && !shared(baserel, other).empty())
            reached[other] = true, children.push_back(other);
        std::vector<double> weights(rows[baserel].size(), 1);
        for (const uint32_t child : children) {
          auto counts = count(child, shared(child, baserel));
          const std::vector<uint32_t> keys = shared(baserel, child);
          for (size_t i = 0; i < weights.size(); i++)
            weights[i] *= counts[pack(rows[baserel][i], keys)];
        }
        std::unordered_map<uint64_t, double> counts;
        for (size_t i = 0; i < weights.size(); i++)
          counts[pack(rows[baserel][i], by)] += weights[i];
        return counts;
      };
  reached[0] = true;
  return count(0, {})[0];
}
