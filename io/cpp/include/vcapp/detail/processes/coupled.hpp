// A VCAPP, or independent values: a Gaussian base, and a coupling for each variable.
#pragma once

#include <cmath>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "../base.hpp"
#include "../coupling.hpp"
#include "../process.hpp"

namespace vcapp::detail {

class Coupled : public Process {
 public:
  explicit Coupled(Reader& in) : base_(in) {
    kind = kCoupled;
    while (variables.size() < base_.variables()) {
      Variable variable = read_variable(in);
      Range range = couplings_.emplace_back(in).range();
      if (variable.integer) range = {rounded(range.lowest), rounded(range.highest)};
      add(in, variables, std::move(variable), range);
    }
  }

  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Coupled& process) : of_(process) {}

    /// One event, with no number drawn ahead.
    template <class Generator>
    void next(double* values, Generator& generator) {
      if (state_.z.empty()) state_ = of_.base_.start(generator);
      of_.base_.step(state_, generator);
      for (std::size_t v = 0; v < state_.z.size(); ++v) {
        values[v] = of_.couplings_[v](finite(state_.z[v]), generator);
        if (of_.variables[v].integer) values[v] = rounded(values[v]);
      }
    }

    void fill(Block& block, FastGenerator& generator) override {
      if (state_.z.empty()) state_ = of_.base_.start(generator);
      static_assert(Coupling::kBatch == kShortBlock);
      const std::size_t k = state_.z.size();
      for (std::size_t first = 0; first < block.rows(); first += kShortBlock) {
        const double* z = of_.base_.steps(state_, kShortBlock, generator);
        for (std::size_t i = 0; i < k * kShortBlock; ++i) finite(z[i]);
        for (std::size_t v = 0; v < k; ++v) {
          double* values = block[v] + first;
          of_.couplings_[v].fill(z + v, k, values, generator);
          if (!of_.variables[v].integer) continue;
          vectorised([values] {
            for (std::size_t i = 0; i < kShortBlock; ++i) values[i] = rounded(values[i]);
          });
        }
      }
    }

   private:
    /// A base that grows very slowly can pass the reader's checks, but must not index a table.
    static double finite(double z) {
      if (!(std::abs(z) < 1e3)) throw Error("the model's base is not stationary: export it again");
      return z;
    }

    const Coupled& of_;
    Base::State state_;
  };

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  static double rounded(double value) { return std::floor(value + 0.5); }

  Base base_;
  std::vector<Coupling> couplings_;
};

}  // namespace vcapp::detail
