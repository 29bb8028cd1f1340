#pragma once

#include <cmath>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "error.hpp"
#include "model.hpp"

namespace vcapp {

/// One event's values, by name or, faster, by their place: see Model::index.
class Event {
 public:
  double operator[](std::size_t variable) const { return values_[checked(variable)]; }
  double operator[](std::string_view name) const { return values_[model_.index(name)]; }

  /// All values, in the order of Model::variables. That of a text variable is its label's place.
  const std::vector<double>& values() const { return values_; }

  /// The value of a text variable, in UTF-8.
  const std::string& label(std::size_t variable) const {
    const Variable& own = model_.variables()[checked(variable)];
    if (own.labels.empty()) throw Error(detail::shown(own.name) + " is a number, not text");
    return own.labels[static_cast<std::size_t>(values_[variable])];
  }
  const std::string& label(std::string_view name) const { return label(model_.index(name)); }

 private:
  friend class Sampler;

  explicit Event(Model model) : model_(std::move(model)), values_(model_.variables().size()) {}

  std::size_t checked(std::size_t variable) const {
    if (variable >= values_.size()) refuse(variable);
    return variable;
  }

  [[noreturn]] void refuse(std::size_t variable) const {
    throw Error("the model has " + std::to_string(values_.size()) +
                " variable(s), so none has the place " + std::to_string(variable));
  }

  Model model_;
  std::vector<double> values_;
};

/// An endless stream of a model's events, stationary from the first. A copy goes on from the same
/// place. It holds no generator, and draws no number ahead of its use.
class Sampler {
 public:
  explicit Sampler(Model model) : event_(std::move(model)) {}

  const Model& model() const { return event_.model_; }

  /// The next event, which the following call overwrites.
  ///
  /// `generator` is a UniformRandomBitGenerator, such as std::mt19937_64, or a function that
  /// returns uniform doubles in [0, 1] with at least 26 random bits.
  template <class Generator>
  const Event& next(Generator&& generator) {
    const Model::Parts& parts = *event_.model_.parts_;
    double* values = event_.values_.data();
    if (!started_) start(parts, generator);
    if (parts.chain) {
      values[0] = parts.chain->gap(phase_, generator);
    } else {
      parts.base.step(base_, generator);
    }
    for (std::size_t i = 0; i < event_.values_.size(); ++i) {
      if (!parts.chain) values[i] = parts.couplings[i](finite(base_.z[i]), generator);
      if (parts.variables[i].integer) values[i] = std::floor(values[i] + 0.5);
    }
    return event_;
  }

  /// Forgets the past, as for a new replication.
  void reset() { started_ = false; }

 private:
  template <class Generator>
  void start(const Model::Parts& parts, Generator& generator) {
    if (parts.chain) {
      phase_ = parts.chain->start(generator);
    } else {
      base_ = parts.base.start(generator);
    }
    started_ = true;
  }

  /// A base that grows very slowly can pass the reader's checks, but must not index a table.
  static double finite(double z) {
    if (!(std::abs(z) < 1e3)) throw Error("the model's base is not stationary: export it again");
    return z;
  }

  Event event_;
  bool started_ = false;
  detail::Base::State base_;
  std::size_t phase_ = 0;
};

}  // namespace vcapp
