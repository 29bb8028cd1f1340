// The values that one variable may take, and the nearest of them to any number.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "../reader.hpp"

namespace vcapp::detail {

/// The multiples of a fraction, or with a numerator of 0, all numbers.
struct Step {
  double numerator = 0, denominator = 1;

  Step() = default;
  explicit Step(Reader& in)
      : numerator(in.number("a numerator")), denominator(in.positive("a denominator")) {
    in.require(numerator == 0 || numerator >= 1, "a numerator must be 0, or from 1");
  }

  /// The nearest multiple, as the float that its decimals would be read as.
  double nearest(double value) const {
    if (numerator == 0) return value;
    return std::rint(value * (denominator / numerator)) * numerator / denominator;
  }
};

/// Among some numbers in order, the place of the last up to a value, or else 0.
inline std::size_t last_not_above(const std::vector<double>& numbers, double value) {
  std::size_t at = 0;
  for (std::size_t count = numbers.size(); count > 1; count -= count / 2) {
    at += count / 2 * (numbers[at + count / 2] <= value);
  }
  return at;
}

class Domain {
 public:
  Domain() = default;

  explicit Domain(Reader& in) : allowed_(in.rising("an allowed value", in.counted("allowed", 0))) {
    in.expect("step");
    step_ = Step(in);
    in.expect("within");
    low_ = in.limit("a lower bound");
    high_ = in.limit("an upper bound");
    in.require(low_ <= high_ && low_ < kInfinity && high_ > -kInfinity, "the bounds leave no value");
  }

  /// Moves each number to the nearest that is permitted. NaN stays.
  void enforce(double* values, std::size_t size) const {
    if (!allowed_.empty()) {
      for (std::size_t i = 0; i < size; ++i) values[i] = snapped(values[i]);
      return;
    }
    const Step step = step_;
    const double low = low_, high = high_;
    if (step.numerator != 0) {
      for (std::size_t i = 0; i < size; ++i) values[i] = step.nearest(values[i]);
    }
    for (std::size_t i = 0; i < size; ++i) {
      const double raised = values[i] < low ? low : values[i];
      values[i] = raised > high ? high : raised;
    }
  }

 private:
  double snapped(double value) const {
    const std::size_t at = last_not_above(allowed_, value);
    if (allowed_[at] == value || std::isnan(value)) return value;
    const double above = allowed_[(std::min)(at + 1, allowed_.size() - 1)];
    return above - value < value - allowed_[at] ? above : allowed_[at];
  }

  std::vector<double> allowed_;
  Step step_;
  double low_ = -kInfinity, high_ = kInfinity;
};

}  // namespace vcapp::detail
