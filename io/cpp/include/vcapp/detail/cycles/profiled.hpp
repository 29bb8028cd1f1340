// Another process on a clock that runs fast and slow: a cycle, or a schedule.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "../process.hpp"
#include "../random.hpp"
#include "clock.hpp"
#include "mix.hpp"

namespace vcapp::detail {

class Profiled : public Process {
 public:
  Profiled(Reader& in, Inner inner) : inner_(std::move(inner)) {
    variables = inner_->variables;
    gap_ = place_of(in, variables, "gap");
    in.expect("profile");
    rate_ = in.positive("the inner rate");
    warm_up_ = in.positive("the warm-up");
    in.require(warm_up_ <= 1e7, "the warm-up is too long");
    variables[gap_] = {"gap", false, {}, in.positive("the mean gap"), 0, false};
    lap_ = Lap(in);
    starts_ = in.whole<std::size_t>("a number of starts", 1, 1 << 30);
    in.require(starts_ == 1 || lap_.length() < kInfinity, "several starts need a period");
    for (std::size_t count = in.counted("shifts"); count > 0; --count) {
      const Shift shift{in.number("a time"), in.number("a shift")};
      in.require(shifts_.empty() ? shift.from == 0 : shift.from > shifts_.back().from,
                 "the times must rise from 0");
      in.require(shift.from + shift.ahead >= 0, "a shift leads to before time 0");
      shifts_.push_back(shift);
    }
    if (in.choice({"unmixed", "mixed"}) == 1) mix_.emplace(in, variables, lap_.period());
    rows = mix_ ? kLongBlock : kShortBlock;
  }

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Profiled& process) : of_(process), inner_(*process.inner_) {}

    void fill(Block& block, FastGenerator& generator) override {
      if (!clock_) start(generator);
      inner_.take(block, generator);
      times_.resize(block.rows());
      clock_->map(block[of_.gap_], times_.data(), block.rows(), of_.rate_);
      if (of_.mix_) of_.mix_->apply(block, times_.data(), of_.shifts_, generator);
    }

   private:
    /// A stream begins just after an event, and so more often in a burst than a random instant
    /// does. Its first counts would be too high, so the sample begins at a random instant of it.
    void start(FastGenerator& generator) {
      double ahead = -(0.5 + uniform(generator)) * of_.warm_up_ / of_.rate_;
      for (double events = 0; ahead <= 0; ++events) {
        if (events > 100 * of_.warm_up_ + 1e6) {
          throw Error("the profile's inner process is far faster than its rate: export it again");
        }
        inner_.advance(generator);
        ahead += inner_[of_.gap_];
      }
      inner_[of_.gap_] = ahead;
      const auto place = static_cast<double>(below(of_.starts_, generator));
      const double share = place / static_cast<double>(of_.starts_);
      clock_.emplace(of_.lap_, of_.shifts_, share > 0 ? share * of_.lap_.length() : 0);
    }

    const Profiled& of_;
    Cursor inner_;
    std::optional<Clock> clock_;
    std::vector<double> times_;
  };

  Inner inner_;
  std::size_t gap_ = 0;
  /// The inner process's events a second, and the mean number of them that are passed over.
  double rate_ = 0, warm_up_ = 0;
  Lap lap_;
  /// The evenly spaced places in the lap at which a sample may begin.
  std::size_t starts_ = 1;
  std::vector<Shift> shifts_;
  std::optional<Mix> mix_;
};

}  // namespace vcapp::detail
