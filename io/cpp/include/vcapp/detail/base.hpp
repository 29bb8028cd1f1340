// The Gaussian base, as a state that is seen through a matrix:
//
//     Z[t] = C x[t] + e[t],    x[t+1] = A x[t] + B e[t],    e[t] = N w[t],    x[0] = R w,
//
// where each w is standard normal. An autoregression's state is its history: the latest values of
// Z, oldest first. That needs no A and no B.
//
// Single steps wait for each other. So a block goes in *leaps* of several steps, each of which is
// one product of a matrix with the state and those steps' normal numbers.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>

#include "machine.hpp"
#include "matrix.hpp"
#include "random.hpp"
#include "reader.hpp"

namespace vcapp::detail {

class Base {
 public:
  struct State {
    Vector x, z;
    Vector normals, noise, next, inputs, outputs;  // working space
  };

  Base() = default;

  explicit Base(Reader& in) {
    in.expect("base");
    k_ = in.count("a number of variables");
    n_ = in.count("a number of states", 0);
    history_ = in.choice({"general", "history"}) == 1;
    in.require(!history_ || n_ % k_ == 0, "a history must hold whole events");
    output_ = Matrix(in, "output", k_, n_);
    noise_ = Matrix(in, "noise", k_, k_);
    if (!history_) {
      transition_ = Matrix(in, "transition", n_, n_);
      gain_ = Matrix(in, "gain", n_, k_);
    }
    start_ = Matrix(in, "start", n_, n_);
    in.require(is_standardised(), "the base's variances are not 1");
    in.require(is_stationary(), "the base is not stationary");
    prepare_leaps();
  }

  std::size_t variables() const { return k_; }

  template <class Generator>
  State start(Generator& generator) const {
    Vector normals(n_);
    for (double& value : normals) value = normal(generator);
    return at(start_.times(normals));
  }

  /// Puts the next values in `state.z`.
  template <class Generator>
  void step(State& state, Generator& generator) const {
    for (double& value : state.normals) value = normal(generator);
    advance(state);
  }

  /// The values of the next events, in rows, which last until the next call. Their number must be
  /// a multiple of kLongestLeap.
  const double* steps(State& state, std::size_t events, FastGenerator& generator) const {
    const std::size_t size = events * k_, values = stride_ * k_;
    state.inputs.resize(n_ + size);
    state.outputs.resize(n_ + size + leap_.rows());
    double *inputs = state.inputs.data(), *z = state.outputs.data() + n_;
    fill_normals(inputs + n_, size, generator);
    if (leap_.rows() == 0) {
      for (std::size_t first = 0; first < size; first += k_) {
        std::copy_n(inputs + n_ + first, k_, state.normals.data());
        advance(state);
        std::copy_n(state.z.data(), k_, z + first);
      }
      return z;
    }
    // A history is what comes before a leap's values. Another state follows the last leap's.
    const double* x = history_ ? z - n_ : z;
    std::copy_n(state.x.data(), n_, history_ ? z - n_ : z);
    vectorised([&] {
      for (std::size_t first = 0; first < size; first += values) {
        std::copy_n(x + first, n_, inputs + first);  // over normal numbers that have been used
        leap_.multiply(inputs + first, z + first);
      }
    });
    std::copy_n(x + size, n_, state.x.data());
    return z;
  }

 private:
  /// The most steps in a leap, and the most entries in its matrix.
  static constexpr std::size_t kLongestLeap = 64, kLargestLeap = 1 << 19;

  State at(const Vector& x) const {
    return {x, Vector(k_), Vector(k_), Vector(k_), Vector(n_), {}, {}};
  }

  /// Each column of the leap is the response to one input of 1.
  void prepare_leaps() {
    while (stride_ < kLongestLeap && stride_ * k_ < (std::max)(Bands::kRows, history_ ? 0 : n_ / 2)) {
      stride_ *= 2;
    }
    const std::size_t values = stride_ * k_, rows = values + (history_ ? 0 : n_);
    if (n_ + values > kLargestLeap / rows) return;
    leap_ = Bands(rows, n_ + values);
    for (std::size_t input = 0; input < n_ + values; ++input) {
      State state = at(Vector(n_));
      if (input < n_) state.x[input] = 1;
      for (std::size_t first = 0; first < values; first += k_) {
        for (std::size_t v = 0; v < k_; ++v) state.normals[v] = input == n_ + first + v;
        advance(state);
        for (std::size_t v = 0; v < k_; ++v) leap_.at(first + v, input) = state.z[v];
      }
      for (std::size_t row = values; row < rows; ++row) leap_.at(row, input) = state.x[row - values];
    }
  }

  void advance(State& state) const {
    double* z = state.z.data();
    std::fill_n(z, k_, 0.0);
    noise_.add_product(state.normals.data(), z);
    if (!history_) state.noise = state.z;
    output_.add_product(state.x.data(), z);
    if (!history_) {
      std::fill(state.next.begin(), state.next.end(), 0.0);
      transition_.add_product(state.x.data(), state.next.data());
      gain_.add_product(state.noise.data(), state.next.data());
      state.x.swap(state.next);
    } else if (n_ > 0) {
      double* x = state.x.data();
      std::copy_n(z, k_, std::copy(x + k_, x + n_, x));
    }
  }

  static double squares(const Vector& x) {
    return std::inner_product(x.begin(), x.end(), x.begin(), 0.0);
  }

  /// Whether the diagonal of C R R' C' + N N' is 1.
  bool is_standardised() const {
    for (std::size_t variable = 0; variable < k_; ++variable) {
      Vector unit(k_);
      unit[variable] = 1;
      const double variance = squares(start_.transposed_times(output_.transposed_times(unit))) +
                              squares(noise_.transposed_times(unit));
      if (!(std::abs(variance - 1) < 1e-3)) return false;
    }
    return true;
  }

  /// Whether a step keeps the state's covariance R R', as seen along one irregular direction.
  bool is_stationary() const {
    if (n_ == 0) return true;
    Vector probe(n_);
    for (std::size_t i = 0; i < n_; ++i) probe[i] = std::sin(static_cast<double>(i * i + 1));
    Vector on_state(n_), on_noise(k_);  // A' probe and B' probe
    if (history_) {
      std::copy_n(probe.data() + n_ - k_, k_, on_noise.data());
      on_state = output_.transposed_times(on_noise);
      for (std::size_t i = k_; i < n_; ++i) on_state[i] += probe[i - k_];
    } else {
      on_state = transition_.transposed_times(probe);
      on_noise = gain_.transposed_times(probe);
    }
    State state = at(start_.times(start_.transposed_times(on_state)));
    state.normals = noise_.transposed_times(on_noise);
    advance(state);
    const Vector before = start_.times(start_.transposed_times(probe));
    for (std::size_t i = 0; i < n_; ++i) state.x[i] -= before[i];
    const double size = squares(before);
    return std::isfinite(size) && squares(state.x) <= 1e-10 * size + 1e-24;
  }

  std::size_t k_ = 0, n_ = 0;
  bool history_ = false;
  Matrix output_, noise_, transition_, gain_, start_;
  std::size_t stride_ = 1;
  Bands leap_;
};

}  // namespace vcapp::detail
