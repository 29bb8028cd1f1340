// How a base value becomes a value of a marginal.
//
//   series           It picks a sum of phases, which is then drawn (Kriege and Buchholz 2016).
//   quantile         The value is the marginal's quantile, from a table of polynomial pieces.
//   branch_quantile  An independent number picks one of several such tables (Kriege 2012).
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "random.hpp"
#include "reader.hpp"
#include "variables.hpp"

namespace vcapp::detail {

/// Finds the interval of a normal number. A guide gives the first interval that each of some even
/// cells meets, so nothing is searched for long.
class Intervals {
 public:
  Intervals() = default;

  explicit Intervals(std::vector<double> borders)
      : uppers_(std::move(borders)), guide_(std::clamp<std::size_t>(32 * uppers_.size(), 1, 8192)) {
    cells_per_unit_ = static_cast<double>(guide_.size()) / (2 * kReach);
    last_cell_ = static_cast<int>(guide_.size() - 1);
    for (std::size_t cell = 1; cell < guide_.size(); ++cell) {
      // A value may be rounded into the next cell.
      const double left = static_cast<double>(cell) / cells_per_unit_ - kReach - 1e-9;
      const auto found = std::upper_bound(uppers_.begin(), uppers_.end(), left);
      guide_[cell] = static_cast<std::uint32_t>(found - uppers_.begin());
    }
    uppers_.push_back(kInfinity);
  }

  /// `z` must be within 1,000 of 0.
  std::size_t find(double z) const {
    const int cell = std::clamp(static_cast<int>((z + kReach) * cells_per_unit_), 0, last_cell_);
    std::size_t interval = guide_[static_cast<std::size_t>(cell)];
    interval += z >= uppers_[interval];
    while (z >= uppers_[interval]) ++interval;
    return interval;
  }

 private:
  static constexpr double kReach = 5;

  std::vector<double> uppers_;
  std::vector<std::uint32_t> guide_;
  double cells_per_unit_ = 0;
  int last_cell_ = 0;
};

/// A rising function as polynomial pieces, constant beyond the outer knots.
class Table {
 public:
  Table(Reader& in, Range& range) {
    in.expect("table");
    const std::size_t size = in.count("a number of pieces");
    const auto terms = in.whole<std::size_t>("a number of terms", 1, kTerms);
    const std::vector<double> knots = in.rising("a knot", size + 1);
    intervals_ = Intervals({knots.begin() + 1, knots.end() - 1});
    for (std::size_t i = 0; i < size; ++i) {
      Piece piece{knots[i], 1 / (std::max)(knots[i + 1] - knots[i], 1e-100), 0, {}};
      for (std::size_t term = 0; term < terms; ++term) {
        piece.highest += piece.terms[term] = in.number("a coefficient");
      }
      const double lowest = piece.terms[0], slack = 1e-9 * std::abs(lowest);
      const double before = i == 0 ? lowest : pieces_.back().terms[0];
      in.require(before <= lowest + slack && lowest <= piece.highest + slack,
                 "a quantile must not fall");
      piece.highest = (std::max)(piece.highest, lowest);
      range.include(lowest, piece.highest);
      pieces_.push_back(piece);
    }
  }

  double operator()(double z) const {
    const Piece& piece = pieces_[intervals_.find(z)];
    const double t = std::clamp((z - piece.left) * piece.inverse_width, 0.0, 1.0);
    const double *c = piece.terms, square = t * t;
    const double value =
        c[0] + (c[1] * t + square * ((c[2] + c[3] * t) + square * (c[4] + c[5] * t)));
    return std::clamp(value, c[0], piece.highest);
  }

 private:
  static constexpr std::size_t kTerms = 6;

  struct Piece {
    double left, inverse_width, highest;
    double terms[kTerms];  // lowest power first, in a variable from 0 to 1
  };

  Intervals intervals_;
  std::vector<Piece> pieces_;
};

/// A constant plus a sum of stages. A stage is a run of equal phases.
class Series {
 public:
  Series(Reader& in, bool geometric, Range& range) : constant_(in.number("a constant")) {
    const std::uint64_t longest = geometric ? 100'000'000 : 9'007'199'254'740'992;
    for (std::size_t stages = in.count("a number of stages", 0); stages > 0; --stages) {
      const std::uint64_t phases = in.whole<std::uint64_t>("a number of phases", 1, longest);
      const double rate = in.positive("a rate");
      if (geometric) {  // a phase lasts one step, and one more for each stay
        in.require(rate <= 1, "a probability is above 1");
        constant_ += static_cast<double>(phases);
        if (rate < 1) stays_.push_back({phases, 1 / std::log1p(-rate)});
      } else {
        erlangs_.emplace_back(static_cast<double>(phases), rate);
      }
    }
    range.include(constant_, erlangs_.empty() && stays_.empty() ? constant_ : kInfinity);
  }

  template <class Generator>
  double operator()(Generator& generator) const {
    double value = constant_;
    for (const Erlang& stage : erlangs_) value += stage(generator);
    for (const Stays& stage : stays_) {
      for (std::uint64_t phase = 0; phase < stage.phases; ++phase) {
        value += std::floor(std::log(uniform(generator)) * stage.scale);
      }
    }
    return value;
  }

  /// The series as a constant and one stage, which may be empty, if it is no more than that.
  struct Plain {
    double constant;
    Erlang stage;
    bool exact;
  };

  Plain plain() const {
    const Erlang none(1e15, kInfinity);
    return {constant_, erlangs_.empty() ? none : erlangs_[0], erlangs_.size() < 2 && stays_.empty()};
  }

  bool is_constant() const { return erlangs_.empty() && stays_.empty(); }

 private:
  struct Stays {
    std::uint64_t phases;
    double scale;
  };

  double constant_;
  std::vector<Erlang> erlangs_;
  std::vector<Stays> stays_;
};

class Coupling {
 public:
  explicit Coupling(Reader& in) {
    in.expect("coupling");
    kind_ = static_cast<Kind>(in.choice({"series", "quantile", "branch_quantile"}));
    std::size_t size = 1;
    if (kind_ != kQuantile) {
      in.expect("choices");
      size = in.count("a number of choices");
      choices_ = Intervals(in.rising("a threshold", size - 1));
    }
    if (kind_ == kSeries) {
      in.expect("phases");
      const bool geometric = in.choice({"exponential", "geometric"}) == 1;
      while (series_.size() < size) series_.emplace_back(in, geometric, range_);
      for (const Series& series : series_) {
        plain_.push_back(series.plain());
        atoms_ &= series.is_constant();
      }
    } else {
      while (tables_.size() < size) tables_.emplace_back(in, range_);
    }
  }

  const Range& range() const { return range_; }

  template <class Generator>
  double operator()(double z, Generator& generator) const {
    if (kind_ == kSeries) return series_[choices_.find(z)](generator);
    return tables_[kind_ == kQuantile ? 0 : choices_.find(normal(generator))](z);
  }

  static constexpr std::size_t kBatch = 256;

  /// The same for kBatch base values that lie `stride` apart.
  void fill(const double* z, std::size_t stride, double* out, FastGenerator& generator) const {
    const std::size_t size = kBatch;
    if (kind_ == kQuantile) {
      for (std::size_t i = 0; i < size; ++i) out[i] = tables_[0](z[i * stride]);
    } else if (kind_ == kBranchQuantile) {
      fill_normals(out, size, generator);
      for (std::size_t i = 0; i < size; ++i) out[i] = tables_[choices_.find(out[i])](z[i * stride]);
    } else if (atoms_) {
      for (std::size_t i = 0; i < size; ++i) out[i] = plain_[choices_.find(z[i * stride])].constant;
    } else {
      fill_series(z, stride, out, generator);
    }
  }

 private:
  enum Kind { kSeries, kQuantile, kBranchQuantile };

  /// All plain series get a proposal in one way, with no branch that the processor cannot foresee.
  /// The few values that are then in doubt are settled afterwards.
  void fill_series(const double* z, std::size_t stride, double* out, FastGenerator& shared) const {
    double normals[kBatch], uniforms[kBatch];
    std::size_t chosen[kBatch], doubtful[kBatch], doubts = 0;
    fill_normals(normals, kBatch, shared);
    for (std::size_t i = 0; i < kBatch; ++i) chosen[i] = choices_.find(z[i * stride]);
    FastGenerator generator = shared;  // a copy stays in registers
    for (std::size_t i = 0; i < kBatch; ++i) {
      const Series::Plain& own = plain_[chosen[i]];
      uniforms[i] = uniform(generator);
      doubtful[doubts] = i;
      doubts += !(own.exact & own.stage.surely_accepts(normals[i], uniforms[i]));
      out[i] = own.constant + own.stage.proposal(normals[i]);
    }
    shared = generator;
    while (doubts > 0) {
      const std::size_t i = doubtful[--doubts];
      const Series::Plain& own = plain_[chosen[i]];
      if (own.exact && own.stage.accepts(normals[i], uniforms[i])) continue;
      out[i] = series_[chosen[i]](shared);
    }
  }

  Kind kind_ = kSeries;
  Intervals choices_;
  std::vector<Series> series_;
  std::vector<Series::Plain> plain_;
  bool atoms_ = true;
  std::vector<Table> tables_;
  Range range_;
};

}  // namespace vcapp::detail
