// Another process, whose events are mended so that each keeps every rule.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "../process.hpp"
#include "domain.hpp"
#include "group.hpp"
#include "mender.hpp"

namespace vcapp::detail {

class Ruled : public Process {
 public:
  Ruled(Reader& in, Inner inner) : inner_(std::move(inner)) {
    variables = inner_->variables;
    for (std::size_t count = in.counted("domains"); count > 0; --count) read_domain(in);
    for (std::size_t count = in.counted("groups", 0); count > 0; --count) {
      derived_ = (std::max)(derived_, groups_.emplace_back(in, variables).derivations.size());
    }
    rows = groups_.empty() ? inner_->rows : kLongBlock;
  }

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  /// What the rules about one variable do to it.
  struct Single {
    std::size_t column;
    Relabelling labels;
    Domain domain;
  };

  void read_domain(Reader& in) {
    Variable variable = read_variable(in);
    const std::size_t column = place_of(in, variables, variable.name);
    Single& single = singles_.emplace_back(Single{column, {in, variables[column], variable}, {}});
    variable.missing = variables[column].missing;
    if (variable.labels.empty()) {
      single.domain = Domain(in);
      variable.lowest = variables[column].lowest;
      single.domain.enforce(&variable.lowest, 1);
    }
    variables[column] = std::move(variable);
  }

  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Ruled& process)
        : of_(process), inner_(process.inner_->stream()), drawn_(kLongBlock, process.derived_) {}

    void fill(Block& block, FastGenerator& generator) override {
      inner_->fill(block, generator);
      vectorised([&] {
        for (const Single& single : of_.singles_) {
          single.labels.apply(block[single.column], block.rows());
          if (!of_.variables[single.column].labels.empty()) continue;
          for (std::size_t first = 0; first < block.rows(); first += kShortBlock) {
            single.domain.enforce(block[single.column] + first, kShortBlock);
          }
        }
      });
      for (const Group& group : of_.groups_) Mender(Sheet(group, block, drawn_), generator).run();
    }

   private:
    const Ruled& of_;
    AnyStream inner_;
    Block drawn_;
  };

  Inner inner_;
  std::vector<Single> singles_;
  std::vector<Group> groups_;
  std::size_t derived_ = 0;  // the most in one group
};

}  // namespace vcapp::detail
