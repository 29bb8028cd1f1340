// A quantile function in linear pieces, as regime models and sessions have them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "variables.hpp"

namespace vcapp::detail {

class Pieces {
 public:
  /// The highest probability, to which a sum may have been rounded up.
  static constexpr double kTop = 1 + 1e-9;

  /// Notes in `variable` and `range` what the values can be.
  Pieces(Reader& in, Variable& variable, Range& range) : whole_(variable.integer) {
    double begin = 0;
    for (std::size_t count = in.counted("pieces"); count > 0; --count) {
      const double end = count > 1 ? in.number("a probability") : kTop;
      const Piece piece{count > 1 ? end : kInfinity, begin, in.value("a value"), in.number("a slope")};
      in.require(begin <= end && end <= kTop, "a piece's probability is out of order");
      in.require(piece.slope >= 0, "a quantile must not fall");
      const double highest = piece.low + ((std::min)(end, 1.0) - begin) * piece.slope;
      variable.missing |= std::isnan(piece.low);
      if (!std::isnan(piece.low)) range.include(whole_ ? std::floor(piece.low) : piece.low, highest);
      pieces_.push_back(piece);
      begin = end;
    }
    steps_ = static_cast<double>((std::min<std::size_t>)(4 * pieces_.size(), 4096));
    std::uint32_t piece = 0;
    for (double step = 0; step <= steps_; ++step) {
      while (pieces_[piece].end * steps_ < step - 1e-9) ++piece;
      guide_.push_back(piece);
    }
  }

  /// The value at a probability from 0 to kTop.
  double operator()(double level) const {
    const Piece* piece = pieces_.data() + guide_[static_cast<unsigned>(level * steps_)];
    piece += level >= piece->end;
    while (level >= piece->end) ++piece;
    const double value = piece->low + (level - piece->begin) * piece->slope;
    return whole_ ? std::floor(value) : value;
  }

 private:
  struct Piece {
    double end, begin, low, slope;
  };

  bool whole_;
  std::vector<Piece> pieces_;
  /// The first piece at each of some evenly spaced probabilities.
  double steps_ = 0;
  std::vector<std::uint32_t> guide_;
};

}  // namespace vcapp::detail
