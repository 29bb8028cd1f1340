// The rules that link some variables, as derivations and checks on *fields*. The fields are those
// variables, and then one for each derived variable with the value that was drawn for it. That
// value stands where the derivation says nothing.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "../variables.hpp"
#include "domain.hpp"

namespace vcapp::detail {

struct Term {
  std::size_t field;
  double weight;
};

struct Field {
  /// The keys are the values that tables tell apart: some numbers, or the first labels.
  bool text = false;
  std::size_t keys = 0;
  std::vector<double> numbers;
  /// Whether others are derived from it.
  bool feeds = false;
  /// The step and the limits of a value that is set. If `low` is above `high`, none is.
  Step step;
  double low = 0, high = 0;
  /// The checks that it bears on.
  std::vector<std::size_t> bears;

  /// A value's place among the keys. After them come any other value, and a missing one.
  std::size_t key(double value) const {
    if (text) return label_place(value, keys) + std::isnan(value);
    const std::size_t at = last_not_above(numbers, value);
    return keys > 0 && numbers[at] == value ? at : keys + std::isnan(value);
  }
};

/// A variable as a constant plus its terms, or from a table by the key of its one term.
struct Derivation {
  std::size_t field = 0, drawn = 0;
  double constant = 0;
  std::vector<Term> terms;
  std::vector<double> table;
};

/// A sum of terms between two limits, or the keys of one or two terms that a table allows.
struct Check {
  std::vector<Term> terms;
  double low = 0, high = 0, weight = 0;
  std::vector<std::uint8_t> forbidden;
  /// The fields that may mend it, by which means, and a value for the first of them.
  std::vector<std::size_t> moves;
  bool swaps = false, borrows = false, about_missing = false;
  std::optional<double> value;

  bool is_sum() const { return forbidden.empty(); }
};

class Group {
 public:
  /// Widens what `variables` say of their lowest and their missing values.
  Group(Reader& in, Variables& variables) {
    for (std::size_t count = in.counted("group"); count > 0; --count) {
      columns.push_back(read_place(in, variables));
    }
    derivations.resize(in.counted("derived", 0));
    checks.resize(in.counted("checks", 0));
    fields.resize(columns.size() + derivations.size());
    for (Field& field : fields) read_field(in, field);
    for (std::size_t i = 0; i < derivations.size(); ++i) read_derivation(in, i);
    for (Check& check : checks) read_check(in, check);
    in.expect("spare");
    while (spare.size() < fields.size()) spare.push_back(in.value("a value"));
    describe(variables);
  }

  /// The place of each variable in a block.
  std::vector<std::size_t> columns;
  std::vector<Field> fields;
  std::vector<Derivation> derivations;
  std::vector<Check> checks;
  /// An event that keeps the rules, for a block that has none.
  std::vector<double> spare;

 private:
  static constexpr std::size_t kLargestTable = std::size_t{1} << 24;

  static std::vector<std::size_t> read_places(Reader& in, const char* word, const char* what,
                                              std::size_t size) {
    std::vector<std::size_t> places(in.counted(word, 0));
    for (std::size_t& place : places) place = in.index(what, size);
    return places;
  }

  void read_field(Reader& in, Field& field) const {
    in.expect("field");
    field.text = in.choice({"numbers", "labels"}) == 1;
    field.keys = in.whole<std::size_t>("a number of keys", 0, kLargestTable);
    if (!field.text) field.numbers = in.rising("a key", field.keys);
    field.feeds = in.flag();
    field.step = Step(in);
    field.low = in.limit("a lower limit");
    field.high = in.limit("an upper limit");
    field.bears = read_places(in, "bears", "a check", checks.size());
  }

  std::vector<Term> read_terms(Reader& in) const {
    std::vector<Term> terms(in.count("a number of terms", 0));
    for (Term& term : terms) term = {in.index("a field", columns.size()), in.number("a weight")};
    return terms;
  }

  void read_derivation(Reader& in, std::size_t place) {
    Derivation& how = derivations[place];
    in.expect("derive");
    how.field = in.index("a field", columns.size());
    how.drawn = columns.size() + place;
    if (in.choice({"sum", "table"}) == 0) {
      how.terms = read_terms(in);
      how.constant = in.number("a constant");
      return;
    }
    how.terms = {{in.index("a field", columns.size()), 1}};
    while (how.table.size() < fields[how.terms[0].field].keys + 2) {
      how.table.push_back(in.value("a value"));
    }
  }

  void read_check(Reader& in, Check& check) const {
    in.expect("check");
    const bool sum = in.choice({"sum", "table"}) == 0;
    check.terms = read_terms(in);
    if (sum) {
      check.low = in.limit("a lower limit");
      check.high = in.limit("an upper limit");
      check.weight = in.positive("a weight");
    } else {
      in.require(check.terms.size() == 1 || check.terms.size() == 2, "a table has one or two terms");
      std::size_t size = 1;
      for (const Term& term : check.terms) {
        const std::size_t keys = fields[term.field].keys + 2;
        in.require(keys <= kLargestTable / size, "a table is too large");
        size *= keys;
      }
      auto& table = check.forbidden;
      for (std::size_t run = 0, runs = in.counted("runs"); run < runs; ++run) {
        table.resize(table.size() + in.index("a length", size - table.size() + 1), run % 2);
      }
      in.require(table.size() == size, "a table has too few entries");
    }
    check.moves = read_places(in, "moves", "a field", fields.size());
    check.swaps = in.flag();
    check.borrows = in.flag();
    check.about_missing = in.flag();
    if (in.flag()) check.value = in.value("a value");
  }

  void describe(Variables& variables) const {
    std::vector<std::size_t> owners = columns;
    for (const Derivation& how : derivations) owners.push_back(columns[how.field]);
    const auto reaches = [&](std::size_t field, double value) {
      Variable& variable = variables[owners[field]];
      variable.missing |= std::isnan(value);
      if (value < variable.lowest) variable.lowest = value;
    };
    for (const Check& check : checks) {
      if (check.value && !check.moves.empty()) reaches(check.moves[0], *check.value);
      for (const std::size_t field : check.moves) {
        if (check.is_sum()) reaches(field, fields[field].low);
      }
    }
    for (const Derivation& how : derivations) {
      double lowest = how.table.empty() ? how.constant : kInfinity;
      for (const double value : how.table) lowest = value < lowest ? value : lowest;
      for (const Term& term : how.terms) {
        if (!how.table.empty()) break;
        lowest += term.weight > 0 ? term.weight * variables[owners[term.field]].lowest : -kInfinity;
      }
      reaches(how.field, how.table.empty() ? fields[how.field].step.nearest(lowest) : lowest);
    }
    for (const Check& check : checks) {
      if (!check.is_sum() || check.terms.size() != 1 || check.terms[0].weight != 1) continue;
      double& lowest = variables[owners[check.terms[0].field]].lowest;
      lowest = (std::max)(lowest, check.low);
    }
  }
};

}  // namespace vcapp::detail
