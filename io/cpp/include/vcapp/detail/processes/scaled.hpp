// Another process, with one variable multiplied.
#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include "../process.hpp"

namespace vcapp::detail {

class Scaled : public Process {
 public:
  Scaled(Reader& in, Inner inner) : inner_(std::move(inner)) {
    variables = inner_->variables;
    rows = inner_->rows;
    in.expect("scale");
    Variable& variable = variables[place_ = read_place(in, variables)];
    in.require(variable.labels.empty(), "text cannot be scaled");
    factor_ = in.positive("a factor");
    variable.integer = false;
    variable.mean *= factor_;
    variable.lowest *= factor_;
  }

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Scaled& process) : of_(process), inner_(process.inner_->stream()) {}

    void fill(Block& block, FastGenerator& generator) override {
      inner_->fill(block, generator);
      double* values = block[of_.place_];
      for (std::size_t row = 0; row < block.rows(); ++row) values[row] *= of_.factor_;
    }

   private:
    const Scaled& of_;
    AnyStream inner_;
  };

  Inner inner_;
  std::size_t place_ = 0;
  double factor_ = 1;
};

}  // namespace vcapp::detail
