// A MAP: the gaps of a Chain.
#pragma once

#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "../chain.hpp"
#include "../process.hpp"

namespace vcapp::detail {

class Markov : public Process {
 public:
  Markov(Reader& in, Variable variable) : chain_(in) {
    kind = kMarkov;
    add(in, variables, std::move(variable), {0, kInfinity});
  }

  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Markov& process) : of_(process) {}

    /// One event, with no number drawn ahead.
    template <class Generator>
    void next(double* value, Generator& generator) {
      if (!phase_) phase_ = of_.chain_.start(generator);
      *value = of_.chain_.gap(*phase_, generator);
      if (of_.variables[0].integer) *value = std::floor(*value + 0.5);
    }

    void fill(Block& block, FastGenerator& generator) override {
      for (std::size_t row = 0; row < block.rows(); ++row) next(block[0] + row, generator);
    }

   private:
    const Markov& of_;
    std::optional<std::size_t> phase_;
  };

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  Chain chain_;
};

}  // namespace vcapp::detail
