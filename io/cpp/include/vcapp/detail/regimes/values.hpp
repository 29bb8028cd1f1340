// A value within a cell: the marginal's quantile at a uniform probability in the cell's span.
#pragma once

#include <cstddef>
#include <vector>

#include "../../generator.hpp"
#include "../pieces.hpp"
#include "../random.hpp"
#include "runs.hpp"

namespace vcapp::detail {

class CellValues {
 public:
  CellValues(Reader& in, std::size_t cells, Variable& variable, Range& range)
      : quantile_(in, variable, range) {
    in.expect("spans");
    if (in.choice({"complete", "missing"}) == 1) {
      variable.missing = true;
      spans_.push_back({0, 0, kMissing});
    }
    while (spans_.size() < cells) {
      const Span span{in.number("a probability"), in.number("a span's width"), 0};
      in.require(span.low >= 0 && span.width >= 0 && span.low + span.width <= Pieces::kTop,
                 "a span must lie between 0 and 1");
      spans_.push_back(span);
    }
  }

  /// The values of `size` events, whose cells lie `stride` apart.
  void fill(const Byte* cells, std::size_t stride, double* out, std::size_t size,
            FastGenerator& generator) const {
    for (std::size_t event = 0; event < size; ++event) {
      const Span& span = spans_[cells[event * stride]];
      out[event] = quantile_(span.low + uniform(generator) * span.width) + span.added;
    }
  }

 private:
  struct Span {
    double low, width;
    double added;  // NaN for the cell of missing values, and else 0
  };

  Pieces quantile_;
  std::vector<Span> spans_;
};

}  // namespace vcapp::detail
