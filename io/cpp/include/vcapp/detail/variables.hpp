// A process's variables, as the file declares them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "../variable.hpp"
#include "machine.hpp"
#include "reader.hpp"

namespace vcapp::detail {

using Variables = std::vector<Variable>;

/// The lowest and the highest possible value.
struct Range {
  double lowest = kInfinity, highest = -kInfinity;

  void include(double low, double high) {
    lowest = (std::min)(lowest, low);
    highest = (std::max)(highest, high);
  }
};

inline std::optional<std::size_t> find(const Variables& variables, std::string_view name) {
  for (std::size_t place = 0; place < variables.size(); ++place) {
    if (variables[place].name == name) return place;
  }
  return std::nullopt;
}

inline std::size_t place_of(const Reader& in, const Variables& variables, std::string_view name) {
  const auto place = find(variables, name);
  if (!place) in.fail("there is no variable " + shown(name));
  return *place;
}

/// Reads a name, and gives the place of that variable.
inline std::size_t read_place(Reader& in, const Variables& variables) {
  return place_of(in, variables, in.text("a name in quotes"));
}

inline Variable read_variable(Reader& in) {
  Variable variable;
  in.expect("variable");
  variable.name = in.text("a name in quotes");
  const std::size_t kind = in.choice({"real", "integer", "text"});
  variable.integer = kind > 0;
  in.expect("mean");
  variable.mean = in.number("a mean");
  if (kind == 2) {
    for (std::size_t count = in.counted("labels"); count > 0; --count) {
      variable.labels.push_back(in.text("a label in quotes"));
    }
  }
  return variable;
}

/// Adds a variable whose values have this range.
inline void add(const Reader& in, Variables& variables, Variable variable, Range range) {
  const auto labels = static_cast<double>(variable.labels.size());
  in.require(!find(variables, variable.name), "two variables have one name");
  in.require(labels == 0 || (range.lowest >= 0 && range.highest < labels), "a value has no label");
  in.require(variable.name != "gap" || (range.lowest >= 0 && labels == 0 && !variable.missing),
             "a gap must be a time, which is never negative");
  variable.lowest = range.lowest;
  variables.push_back(std::move(variable));
}

/// A text value as a place below `count`, or else `count`, as for a missing one.
inline std::size_t label_place(double value, std::size_t count) {
  const auto end = static_cast<double>(static_cast<int>(count));
  return static_cast<std::size_t>(static_cast<int>(value >= 0 && value < end ? value : end));
}

/// Turns an inner process's values into those of a variable that has its labels and perhaps more.
class Relabelling {
 public:
  Relabelling() = default;

  Relabelling(const Reader& in, const Variable& inner, const Variable& outer) {
    if (inner.labels.empty() != outer.labels.empty()) {
      in.fail(shown(inner.name) + " is both text and a number");
    }
    if (inner.labels == outer.labels) return;
    std::map<std::string_view, double> known;
    for (std::size_t place = 0; place < outer.labels.size(); ++place) {
      known[outer.labels[place]] = static_cast<double>(place);
    }
    for (const std::string& label : inner.labels) {
      if (!known.count(label)) in.fail("the label " + shown(label) + " is lost");
      places_.push_back(known[label]);
    }
    places_.push_back(kMissing);
  }

  void apply(double* values, std::size_t size) const {
    if (places_.empty()) return;
    for (std::size_t i = 0; i < size; ++i) {
      values[i] = places_[label_place(values[i], places_.size() - 1)];
    }
  }

 private:
  std::vector<double> places_;
};

}  // namespace vcapp::detail
