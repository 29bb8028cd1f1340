// A value within a cell: the marginal's quantile at a uniform probability in the cell's span.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "../../generator.hpp"
#include "../random.hpp"
#include "../variables.hpp"
#include "runs.hpp"

namespace vcapp::detail {

class CellValues {
 public:
  CellValues(Reader& in, std::size_t cells, Variable& variable, Range& range)
      : whole_(variable.integer) {
    in.expect("spans");
    variable.missing = in.choice({"complete", "missing"}) == 1;
    if (variable.missing) spans_.push_back({kBeyond, 0});
    while (spans_.size() < cells) {
      const Span span{in.number("a probability"), in.number("a span's width")};
      in.require(span.low >= 0 && span.width >= 0 && span.low + span.width <= kTop,
                 "a span must lie between 0 and 1");
      spans_.push_back(span);
    }
    double begin = 0;
    for (std::size_t count = in.counted("pieces"); count > 0; --count) {
      const double end = count > 1 ? in.number("a probability") : kTop;
      const Piece piece{count > 1 ? end : kBeyond, begin, in.number("a value"), in.number("a slope")};
      in.require(begin <= end && end <= kTop, "a piece's probability is out of order");
      in.require(piece.slope >= 0, "a quantile must not fall");
      const double highest = piece.low + (end - begin) * piece.slope;
      range.include(whole_ ? std::floor(piece.low) : piece.low, highest);
      pieces_.push_back(piece);
      begin = end;
    }
    pieces_.push_back({kInfinity, 0, kMissing, 0});
    std::uint32_t piece = 0;
    for (int step = 0; step <= kGuide + 1; ++step) {
      while (pieces_[piece].end * kGuide <= step) ++piece;
      guide_.push_back(piece);
    }
  }

  /// The values of `size` events, whose cells lie `stride` apart.
  void fill(const Byte* cells, std::size_t stride, double* out, std::size_t size,
            FastGenerator& generator) const {
    for (std::size_t event = 0; event < size; ++event) {
      const Span& span = spans_[cells[event * stride]];
      const double level = span.low + uniform(generator) * span.width;
      const Piece* piece = pieces_.data() + guide_[static_cast<unsigned>(level * kGuide)];
      piece += level >= piece->end;
      while (level >= piece->end) ++piece;
      const double value = piece->low + (level - piece->begin) * piece->slope;
      out[event] = whole_ ? std::floor(value) : value;
    }
  }

 private:
  static constexpr int kGuide = 2048;
  /// A sum of probabilities may be rounded up to kTop. Missing values have the level kBeyond.
  static constexpr double kTop = 1 + 1e-9, kBeyond = 1 + 1.0 / kGuide;

  struct Span {
    double low, width;
  };

  struct Piece {
    double end, begin, low, slope;
  };

  bool whole_;
  std::vector<Span> spans_;
  std::vector<Piece> pieces_;
  std::vector<std::uint32_t> guide_;
};

}  // namespace vcapp::detail
