// A group's fields in one block: deriving and checking them, for all events or for one.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "../process.hpp"
#include "group.hpp"

namespace vcapp::detail {

class Sheet {
 public:
  using Marks = std::array<std::uint8_t, kLongBlock>;

  /// `drawn` has a column for each derived variable.
  Sheet(const Group& rules, Block& block, Block& drawn) : group(rules) {
    for (const std::size_t column : group.columns) x.push_back(block[column]);
    for (std::size_t i = 0; i < group.derivations.size(); ++i) {
      std::copy_n(x[group.derivations[i].field], kLongBlock, x.emplace_back(drawn[i]));
    }
  }

  /// Derives the variables of all events, and marks those that break a rule.
  void derive_and_check(Marks& broken) const {
    for (std::size_t first = 0; first < kLongBlock; first += kPart) {
      double values[kPart], marks[kPart] = {};
      for (const Derivation& how : group.derivations) {
        if (how.table.empty()) {
          sums(how.terms, first, values);
          const Step step = group.fields[how.field].step;
          for (double& value : values) value = step.nearest(how.constant + value);
        } else {
          for (std::size_t i = 0; i < kPart; ++i) values[i] = how.table[key(how.terms[0], first + i)];
        }
        const double* drawn = x[how.drawn] + first;
        for (std::size_t i = 0; i < kPart; ++i) values[i] = unless_missing(values[i], drawn[i]);
        std::copy_n(values, kPart, x[how.field] + first);
      }
      std::uint8_t forbidden[kPart] = {};
      for (const Check& check : group.checks) {
        if (check.is_sum()) {
          sums(check.terms, first, values);
          const double low = check.low, high = check.high;
          for (std::size_t i = 0; i < kPart; ++i) {
            marks[i] = (values[i] < low) | (values[i] > high) ? 1 : marks[i];
          }
        } else {
          for (std::size_t i = 0; i < kPart; ++i) forbidden[i] |= forbids(check, first + i);
        }
      }
      for (std::size_t i = 0; i < kPart; ++i) broken[first + i] = forbidden[i] | (marks[i] > 0);
    }
  }

  double sum(const std::vector<Term>& terms, std::size_t event) const {
    double total = 0;
    for (const Term& term : terms) total += term.weight * x[term.field][event];
    return total;
  }

  /// How far an event is from passing a check: 0 if it passes.
  double excess(const Check& check, std::size_t event) const {
    if (!check.is_sum()) return forbids(check, event);
    const double total = sum(check.terms, event);
    if (total > check.high) return kLeastCost + (total - check.high) * check.weight;
    return total < check.low ? kLeastCost + (check.low - total) * check.weight : 0;
  }

  /// How far an event is from passing the checks that a field bears on.
  double cost(std::size_t field, std::size_t event) const {
    double total = 0;
    for (const std::size_t check : group.fields[field].bears) {
      total += excess(group.checks[check], event);
    }
    return total;
  }

  bool breaks_any(std::size_t event) const {
    for (const Check& check : group.checks) {
      if (excess(check, event) > 0) return true;
    }
    return false;
  }

  /// Sets a value, and derives the event's other variables anew.
  void put(std::size_t field, std::size_t event, double value) const {
    x[field][event] = value;
    if (!group.fields[field].feeds) return;
    for (const Derivation& how : group.derivations) {
      const double derived =
          how.table.empty()
              ? group.fields[how.field].step.nearest(how.constant + sum(how.terms, event))
              : how.table[key(how.terms[0], event)];
      x[how.field][event] = unless_missing(derived, x[how.drawn][event]);
    }
  }

  const Group& group;
  /// Each field's values.
  std::vector<double*> x;

 private:
  static constexpr std::size_t kPart = 256;
  static constexpr double kLeastCost = 1e-4;  // of a broken check, however small its excess

  static double unless_missing(double derived, double drawn) {
    return std::isunordered(derived, drawn) ? drawn : derived;
  }

  std::size_t key(const Term& term, std::size_t event) const {
    return group.fields[term.field].key(x[term.field][event]);
  }

  std::uint8_t forbids(const Check& check, std::size_t event) const {
    std::size_t cell = 0;
    for (const Term& term : check.terms) {
      cell = cell * (group.fields[term.field].keys + 2) + key(term, event);
    }
    return check.forbidden[cell];
  }

  void sums(const std::vector<Term>& terms, std::size_t first, double (&out)[kPart]) const {
    std::fill_n(out, kPart, 0.0);
    for (const Term term : terms) {
      const double* values = x[term.field] + first;
      for (std::size_t i = 0; i < kPart; ++i) out[i] += term.weight * values[i];
    }
  }
};

}  // namespace vcapp::detail
