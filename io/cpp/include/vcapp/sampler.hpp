#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "error.hpp"
#include "generator.hpp"
#include "model.hpp"

namespace vcapp {

/// One event's values, by name or, faster, by their place: see Model::index.
class Event {
 public:
  double operator[](std::size_t variable) const { return values_[checked(variable)]; }
  double operator[](std::string_view name) const { return values_[model_.index(name)]; }

  /// All values, in the order of Model::variables. That of a text variable is its label's place.
  const std::vector<double>& values() const { return values_; }

  /// Whether the event lacks this value, which is then NaN.
  bool missing(std::size_t variable) const { return std::isnan((*this)[variable]); }
  bool missing(std::string_view name) const { return std::isnan((*this)[name]); }

  /// The value of a text variable, in UTF-8. A missing one is empty.
  const std::string& label(std::size_t variable) const {
    const Variable& own = model_.variables()[checked(variable)];
    if (own.labels.empty()) throw Error(detail::shown(own.name) + " is a number, not text");
    const std::size_t place = detail::label_place(values_[variable], own.labels.size());
    if (place < own.labels.size()) return own.labels[place];
    if (!missing(variable)) throw Error("a value of " + detail::shown(own.name) + " has no label");
    static const std::string none;
    return none;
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
/// place. It holds no generator.
///
/// A VCAPP or a MAP on a generator of your own draws no number ahead of its use. Otherwise events
/// are drawn a block at a time, and a generator of your own gives each block's seed.
class Sampler {
 public:
  explicit Sampler(Model model) : event_(std::move(model)), stream_(process().stream()) {}

  const Model& model() const { return event_.model_; }

  /// The next event, which the following call overwrites. After the end of a schedule, its gap is
  /// infinite.
  ///
  /// `generator` is a UniformRandomBitGenerator, such as FastGenerator or std::mt19937_64, or a
  /// function that returns uniform doubles in [0, 1] with at least 26 random bits.
  template <class Generator>
  const Event& next(Generator&& generator) {
    double* values = event_.values_.data();
    if (row_ == block_.rows()) {
      if constexpr (std::is_same_v<std::decay_t<Generator>, FastGenerator>) {
        refill(generator);
      } else if (process().kind == detail::Process::kCoupled) {
        static_cast<detail::Coupled::Events&>(*stream_).next(values, generator);
        return event_;
      } else if (process().kind == detail::Process::kMarkov) {
        static_cast<detail::Markov::Events&>(*stream_).next(values, generator);
        return event_;
      } else {
        std::array<std::uint64_t, 4> seed{};
        for (std::uint64_t& word : seed) word = detail::random_bits(generator);
        FastGenerator own(seed);
        refill(own);
      }
    }
    const std::size_t row = row_++;
    for (std::size_t v = 0; v < event_.values_.size(); ++v) values[v] = block_[v][row];
    return event_;
  }

  /// Forgets the past, as for a new replication. A cycle or a schedule begins again.
  void reset() {
    stream_ = process().stream();
    row_ = block_.rows();
  }

 private:
  const detail::Process& process() const { return *event_.model_.process_; }

  void refill(FastGenerator& generator) {
    if (block_.rows() == 0) block_ = detail::Block(process().rows, event_.values_.size());
    row_ = block_.rows();  // should the stream throw
    stream_->fill(block_, generator);
    row_ = 0;
  }

  Event event_;
  detail::AnyStream stream_;
  detail::Block block_;
  std::size_t row_ = 0;
};

}  // namespace vcapp
