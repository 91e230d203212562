#include "pg/log/statement_shape.h"

namespace rsjoin {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || IS_HIGHBIT_SET(c);
}

class Tokens {
 public:
  static constexpr std::string_view kConstant = "?";

  explicit Tokens(std::string_view text) : rest_(text) {}

  // Empty at the end.
  std::string_view next() {
    skip_blanks();
    if (rest_.empty()) return {};
    const char first = at(0);
    if (first == '"') return take(end_of(1, "\""));
    if (first == '\'') return constant(end_of_string(1, false));
    if (at(1) == '\'' && is_letter(first))
      return constant(end_of_string(2, first == 'e' || first == 'E'));
    if (is_letter(first)) return take(end_of_word(1));
    if (is_digit(first) || (is_digit(at(1)) && (first == '.' || first == '$')))
      return constant(end_of_number());
    if (const size_t tag = rest_.find('$', 1); first == '$' && tag != std::string_view::npos)
      return constant(end_of(tag + 1, rest_.substr(0, tag + 1)));
    return take(1);
  }

 private:
  char at(size_t position) const { return position < rest_.size() ? rest_[position] : '\0'; }
  std::string_view take(size_t length) {
    const std::string_view token = rest_.substr(0, length);
    rest_.remove_prefix(token.size());
    return token;
  }
  std::string_view constant(size_t length) {
    take(length);
    return kConstant;
  }

  size_t end_of(size_t from, std::string_view closing) const {
    return std::min(rest_.find(closing, from), rest_.size()) + closing.size();
  }
  size_t end_of_word(size_t end) const {
    while (is_letter(at(end)) || is_digit(at(end)) || at(end) == '$') end++;
    return end;
  }
  size_t end_of_number() const {
    size_t end = end_of_word(1);
    while (at(end) == '.' || ((at(end) == '-' || at(end) == '+') && (at(end - 1) | ' ') == 'e'))
      end = end_of_word(end + 1);
    return end;
  }
  size_t end_of_string(size_t end, bool has_escapes) const {
    while (end < rest_.size() && (at(end) != '\'' || at(end + 1) == '\''))
      end += at(end) == '\'' || (has_escapes && at(end) == '\\') ? 2 : 1;
    return end + 1;
  }

  void skip_blanks() {
    for (size_t length = 1; length != 0 && !rest_.empty(); take(length))
      length = at(0) == '-' && at(1) == '-'                               ? end_of(2, "\n")
               : at(0) == '/' && at(1) == '*'                             ? end_of(2, "*/")
               : at(0) == ';' || static_cast<unsigned char>(at(0)) <= ' ' ? 1
                                                                          : 0;
  }

  std::string_view rest_;
};

}  // namespace

uint64 shape_of(std::string_view text) {
  uint64 hash = 0, after_constant = 0;
  bool is_in_list = false;  // only commas and signs have come since a constant
  char before = '\0';
  Tokens tokens(text);
  for (std::string_view token = tokens.next(); !token.empty(); token = tokens.next()) {
    const bool is_sign = token == "-" && strchr("(,=<>", before) != nullptr;
    if (is_sign) continue;
    before = token.front();
    if (token == Tokens::kConstant && is_in_list) {
      hash = after_constant;
      continue;
    }
    for (const char c : token) hash = hash_combine64(hash, before == '"' ? c : pg_ascii_tolower(c));
    hash = hash_bytes_uint32_extended(token.size(), hash);
    if (token == Tokens::kConstant) after_constant = hash;
    is_in_list = token == Tokens::kConstant || (is_in_list && token == ",");
  }
  return hash;
}

}  // namespace rsjoin
