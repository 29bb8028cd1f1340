#pragma once

#include <string>
#include <vector>

namespace vcapp {

/// One of the values that each event has.
struct Variable {
  std::string name;
  /// Every value is a whole number.
  bool integer = false;
  /// For text: what the values 0, 1, ... stand for. Otherwise empty.
  std::vector<std::string> labels;
  /// The mean in the long run, by which to set a load. Missing values do not count.
  double mean = 0;
  /// No value is lower.
  double lowest = 0;
  /// Some values may be missing. They are NaN.
  bool missing = false;
};

}  // namespace vcapp
