// A rate that varies in time. A stationary process runs on the *even clock*, which shows the
// integral of the rate, and each of its times is mapped back by the inverse of that integral.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "../machine.hpp"
#include "../reader.hpp"

namespace vcapp::detail {

/// From the time `from` on, the profile is `ahead` of the sample, as after a change to summer time.
struct Shift {
  double from, ahead;
};

/// All that a profile does before it repeats, as pieces in which the rate is linear.
class Lap {
 public:
  struct Piece {
    double begin, end, rate, slope;
    double from, to;  // the even clock at both ends
  };

  Lap() = default;

  explicit Lap(Reader& in) {
    in.expect("period");
    period_ = in.limit("a period");
    in.require(period_ >= 1 / Reader::kLargest, "the period must be positive");
    in.expect("levels");
    const std::size_t cycles = in.count("a number of cycles"), parts = in.count("a number of parts");
    in.require(cycles <= in.room() / parts, "the file has no room for so many levels");
    in.require(cycles == 1 || period_ < kInfinity, "levels need a period");
    const std::vector<double> levels = in.numbers("a level", cycles * parts);
    const std::size_t size = in.counted("pieces");
    in.require(size <= kMostPieces / cycles, "there are too many pieces");
    pieces_.resize(cycles * size);
    for (std::size_t i = 0; i < size; ++i) {
      const double begin = in.number("a time"), rate = in.number("a rate");
      const double slope = in.number("a slope");
      const std::size_t part = in.index("a part", parts);
      in.require(i > 0 ? begin > pieces_[i - 1].begin && begin <= period_ : begin == 0,
                 "the times must rise from 0, within the period");
      for (std::size_t cycle = 0; cycle < cycles; ++cycle) {
        const double level = levels[cycle * parts + part];
        in.require(rate >= 0 && level >= 0, "a rate is negative");
        const double start = cycle > 0 ? static_cast<double>(cycle) * period_ : 0;
        pieces_[cycle * size + i] = {start + begin, 0, rate * level, slope * level, 0, 0};
      }
    }
    length_ = static_cast<double>(cycles) * period_;
    add_up(in);
  }

  double period() const { return period_; }
  double length() const { return length_; }
  double total() const { return pieces_.back().to; }

  /// The even clock at a time.
  double integral(double time) const {
    const double laps = length_ < kInfinity ? std::floor(time / length_) : 0;
    const double within = laps != 0 ? time - laps * length_ : time;
    const Piece& piece = *std::partition_point(
        pieces_.begin(), pieces_.end() - 1, [&](const Piece& own) { return own.end <= within; });
    return (laps != 0 ? laps * total() : 0) + even_at(piece, within - piece.begin);
  }

  /// The piece in which the even clock shows x. It is often soon after `hint`.
  std::size_t find(double x, std::size_t hint) const {
    const auto passed = [x](const Piece& piece) { return piece.to <= x; };
    const std::size_t last = pieces_.size() - 1;
    std::size_t low = pieces_[hint].from <= x ? hint : 0, step = 1;
    for (; low + step < last && passed(pieces_[low + step]); step *= 2) low += step;
    const Piece* first = pieces_.data();
    return static_cast<std::size_t>(
        std::partition_point(first + low, first + (std::min)(low + step, last), passed) - first);
  }

  const Piece& operator[](std::size_t piece) const { return pieces_[piece]; }

 private:
  static constexpr std::size_t kMostPieces = std::size_t{1} << 22;

  static double even_at(const Piece& piece, double into) {
    return piece.from + into * (piece.rate + piece.slope * into / 2);
  }

  void add_up(const Reader& in) {
    double even = 0;
    for (std::size_t i = 0; i < pieces_.size(); ++i) {
      Piece& piece = pieces_[i];
      piece.end = i + 1 < pieces_.size() ? pieces_[i + 1].begin : length_;
      piece.from = even;
      const double width = (std::max)(piece.end - piece.begin, 0.0);
      if (width < kInfinity) {
        in.require(piece.slope * width >= -piece.rate * (1 + 1e-9), "a rate becomes negative");
        even = even_at(piece, width);
        in.require(std::isfinite(even), "the rates are too high to add up");
      } else {
        in.require(piece.slope == 0, "a rate that holds for ever must be constant");
        if (piece.rate > 0) even = kInfinity;
      }
      piece.to = even;
    }
    in.require(even > 0, "the rate is 0 throughout");
  }

  double period_ = 0, length_ = 0;
  std::vector<Piece> pieces_;
};

/// One sample's way through the laps.
class Clock {
 public:
  /// The sample begins so many seconds into the lap, beside what the shifts say.
  Clock(const Lap& lap, const std::vector<Shift>& shifts, double offset) : lap_(&lap) {
    double even = 0;
    for (std::size_t i = 0; i < shifts.size(); ++i) {
      const double ahead = shifts[i].ahead + offset, first = lap.integral(shifts[i].from + ahead);
      const double until =
          i + 1 < shifts.size() ? even + lap.integral(shifts[i + 1].from + ahead) - first : kInfinity;
      spans_.push_back({until, first - even, ahead});
      even = until;
    }
  }

  /// Turns gaps into the profile's, and gives their times too. `rate` makes a gap a step of the
  /// even clock. Events after the end of a schedule have an infinite gap.
  void map(double* gaps, double* times, std::size_t size, double rate) {
    double even = even_, now = now_;
    Stretch at = stretch_;
    for (std::size_t i = 0; i < size; ++i) {
      even += gaps[i] * rate;
      if (!(even < at.until)) at = locate(even);
      const double x = even - at.from;
      const double into =
          at.bend == 0
              ? x * at.pace
              : 2 * x / (at.rate + std::sqrt(std::abs(at.rate * at.rate + at.bend * x)) + 1e-300);
      const double time = (std::max)(now, (std::min)(at.end, at.begin + into));
      gaps[i] = time < kInfinity ? time - now : time;
      times[i] = now = time;
    }
    even_ = even;
    now_ = now;
    stretch_ = at;
  }

 private:
  /// A time between shifts: the even clock at its end, and what the lap's clocks are ahead by.
  struct Span {
    double until, even_ahead, time_ahead;
  };

  /// A piece on the sample's own clocks.
  struct Stretch {
    double until, from, begin, end, rate, pace, bend;
  };

  Stretch locate(double even) {
    while (span_ + 1 < spans_.size() && even >= spans_[span_].until) ++span_;
    double ahead = spans_[span_].even_ahead, behind = -spans_[span_].time_ahead;
    if (!(even + ahead < (lap_->length() < kInfinity ? kInfinity : lap_->total()))) {
      return {kInfinity, 0, kInfinity, kInfinity, 1, 1, 0};
    }
    if (lap_->length() < kInfinity) {
      const double laps = std::floor((even + ahead) / lap_->total());
      ahead -= laps * lap_->total();
      behind += laps * lap_->length();
    }
    const Lap::Piece& piece = (*lap_)[piece_ = lap_->find(even + ahead, piece_)];
    const double end = piece.end + behind;
    return {(std::min)(piece.to - ahead, spans_[span_].until),
            piece.from - ahead,
            piece.begin + behind,
            end * (1 - 0x1p-52),
            piece.rate,
            piece.rate > 0 ? 1 / piece.rate : 0,
            2 * piece.slope};
  }

  const Lap* lap_;
  std::vector<Span> spans_;
  std::size_t span_ = 0, piece_ = 0;
  Stretch stretch_{-kInfinity, 0, 0, 0, 0, 0, 0};
  double even_ = 0, now_ = 0;
};

}  // namespace vcapp::detail
