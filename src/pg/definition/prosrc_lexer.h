// The names and operators in a function's text. PostgreSQL does not know what such a body calls, so
// this is a guess that errs on the side of finding too much.
#pragma once

#include "pg/support/nodes.h"

extern "C" {
#include "parser/scansup.h"
}

namespace rsjoin {

struct Token {
  const char* text;  // a name as PostgreSQL would store it, or an operator
  bool is_operator;
  bool is_qualified;  // a dot comes before it
  bool is_called;     // a parenthesis comes after it
};

template <class Visit>
void for_each_token(const char* source, Visit visit) {
  constexpr const char* kOperators = "+-*/<>=~!@#%^&|`?";
  const auto in_name = [](char c) {
    return isalnum(static_cast<unsigned char>(c)) || c == '_' || IS_HIGHBIT_SET(c);
  };
  char before = ' ';
  for (const char* next = source; *next != '\0';) {
    const char* start = next;
    Token word{nullptr, strchr(kOperators, *start) != nullptr, before == '.', false};
    if (word.is_operator) {
      next += strspn(start, kOperators);
      if (before != ':') word.text = pnstrdup(start, next - start);  // := is an assignment
    } else if (in_name(*start)) {
      while (in_name(*next)) next++;
      word.text = downcase_identifier(start, static_cast<int>(next - start), false, false);
    } else if (const char* end = *next++ == '"' ? strchr(next, '"') : nullptr) {
      // The quote may be a stray one in a comment, so what follows it is looked at as well.
      word.text = pnstrdup(next, end - next);
      word.is_called = end[1 + strspn(end + 1, " \t\r\n")] == '(';
    }
    if (*start != '"' && word.text != nullptr)
      word.is_called = next[strspn(next, " \t\r\n")] == '(';
    if (!scanner_isspace(*start)) before = next[-1];
    if (word.text != nullptr && strlen(word.text) < NAMEDATALEN) visit(word);
  }
}

}  // namespace rsjoin
