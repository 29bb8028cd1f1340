// Variates from the host's generator. The standard library's distributions are not used, as they
// differ between compilers.
//
// Normal numbers come from the ziggurat method (Marsaglia and Tsang 2000), gamma numbers from the
// same authors' cube of a normal number. Both are exact.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>
#include <type_traits>

#include "../error.hpp"
#include "../generator.hpp"

namespace vcapp::detail {

/// The number of random bits that each variate starts from, however few a call gives.
inline constexpr int kBits = 52;

template <class Generator, class = void>
inline constexpr bool kGivesIntegers = false;

template <class Generator>
inline constexpr bool kGivesIntegers<Generator, std::void_t<decltype((Generator::max)())>> =
    std::is_integral_v<std::invoke_result_t<Generator&>>;

/// The number of bits, up to kBits, whose every pattern lies between 0 and `highest`.
constexpr int whole_bits(std::uint64_t highest) {
  int bits = 0;
  while (bits < kBits && (std::uint64_t{2} << bits) - 1 <= highest) ++bits;
  return bits;
}

template <class Generator>
std::uint64_t random_bits(Generator& generator) {
  std::uint64_t bits = 0;
  if constexpr (kGivesIntegers<Generator>) {
    constexpr std::uint64_t lowest = (Generator::min)(), span = (Generator::max)() - lowest;
    constexpr int step = whole_bits(span);
    static_assert(step > 0, "the generator must give more than one value");
    constexpr std::uint64_t mask = (std::uint64_t{1} << step) - 1;
    // Draws beyond the last full cycle of patterns would favour the low ones.
    constexpr std::uint64_t last = (span & mask) == mask ? span : (span & ~mask) - 1;
    for (int have = 0; have < kBits;) {
      const std::uint64_t draw = generator() - lowest;
      if (draw > last) continue;
      bits = bits << step | (draw & mask);
      have += step;
    }
  } else {
    using Result = std::decay_t<std::invoke_result_t<Generator&>>;
    static_assert(std::is_same_v<Result, double> || std::is_same_v<Result, long double>,
                  "give a UniformRandomBitGenerator, or a function that returns a double in [0, 1]");
    // Only the leading bits count: simulators' generators have as few as 31.
    constexpr int step = kBits / 2;
    constexpr std::int64_t patterns = std::int64_t{1} << step;
    for (int half = 0; half < 2; ++half) {
      const auto u = static_cast<double>(generator());
      if (!(u >= 0 && u <= 1)) {
        throw Error("the generator gave " + std::to_string(u) + ", but must stay in [0, 1]");
      }
      const auto pattern = static_cast<std::int64_t>(u * patterns) & (patterns - 1);
      bits = bits << step | static_cast<std::uint64_t>(pattern);
    }
  }
  return bits & ((std::uint64_t{1} << kBits) - 1);
}

inline std::uint64_t random_bits(FastGenerator& generator) { return generator() >> (64 - kBits); }

/// A uniform number strictly between 0 and 1.
template <class Generator>
inline double uniform(Generator& generator) {
  return (static_cast<double>(static_cast<std::int64_t>(random_bits(generator))) + 0.5) * 0x1p-52;
}

/// A whole number below `size`, which is not 0.
template <class Generator>
std::size_t below(std::size_t size, Generator& generator) {
  return static_cast<std::size_t>(random_bits(generator) % size);
}

/// Layers of equal area under the normal density. The lowest is widened to hold the tail's area.
struct Ziggurat {
  static constexpr std::size_t kLayers = 256;
  static constexpr double kTail = 3.6541528853610088;  // the edge at which they reach the top

  std::array<double, kLayers + 1> edges{}, heights{};

  Ziggurat() {
    const double root_half_pi = 1.2533141373155003;
    heights[1] = std::exp(-0.5 * kTail * kTail);
    const double area = kTail * heights[1] + root_half_pi * std::erfc(kTail / std::sqrt(2.0));
    edges[0] = area / heights[1];
    edges[1] = kTail;
    for (std::size_t layer = 2; layer < kLayers; ++layer) {
      heights[layer] = heights[layer - 1] + area / edges[layer - 1];
      edges[layer] = std::sqrt(-2 * std::log(heights[layer]));
    }
    heights[kLayers] = 1;
  }

  /// The low bits pick a layer, and the others a point in it.
  double point(std::uint64_t bits) const {
    const auto place = static_cast<double>(static_cast<std::int64_t>(bits / kLayers));
    return ((place + 0.5) * 0x1p-43 - 1) * edges[bits % kLayers];
  }

  static const Ziggurat& get() {
    static const Ziggurat only;
    return only;
  }
};

/// A standard normal number, from a first draw of random bits and as many more as it takes.
template <class Generator>
double normal(std::uint64_t bits, Generator& generator) {
  const Ziggurat& table = Ziggurat::get();
  for (;; bits = random_bits(generator)) {
    const auto layer = static_cast<std::size_t>(bits % Ziggurat::kLayers);
    const double x = table.point(bits);
    if (std::abs(x) < table.edges[layer + 1]) return x;
    while (layer == 0) {
      const double excess = -std::log(uniform(generator)) / Ziggurat::kTail;
      if (-2 * std::log(uniform(generator)) > excess * excess) {
        return std::copysign(Ziggurat::kTail + excess, x);
      }
    }
    const double low = table.heights[layer], high = table.heights[layer + 1];
    if (low + uniform(generator) * (high - low) < std::exp(-0.5 * x * x)) return x;
  }
}

template <class Generator>
double normal(Generator& generator) {
  return normal(random_bits(generator), generator);
}

inline void fill_normals(double* out, std::size_t size, FastGenerator& shared) {
  const Ziggurat& table = Ziggurat::get();
  FastGenerator generator = shared;  // a copy that no other function sees stays in registers
  for (std::size_t i = 0; i < size; ++i) {
    const std::uint64_t bits = random_bits(generator);
    out[i] = table.point(bits);
    if (std::abs(out[i]) < table.edges[bits % Ziggurat::kLayers + 1]) continue;
    shared = generator;
    out[i] = normal(bits, shared);
    generator = shared;
  }
  shared = generator;
}

/// The sum of exponential phases with one rate, in constant time.
class Erlang {
 public:
  Erlang(double shape, double rate)
      : single_(shape == 1),
        offset_shape_(shape - 1.0 / 3),
        spread_(1 / std::sqrt(9 * offset_shape_)),
        scale_(offset_shape_ / rate),
        mean_(1 / rate) {}

  template <class Generator>
  double operator()(Generator& generator) const {
    if (single_) return -std::log(uniform(generator)) * mean_;
    while (true) {
      const double x = normal(generator);
      if (accepts(x, uniform(generator))) return proposal(x);
    }
  }

  /// The value that a normal number proposes.
  double proposal(double x) const {
    const double root = 1 + spread_ * x;
    return root * root * root * scale_;
  }

  /// Whether a uniform number is sure to accept it. That spares nearly every logarithm.
  bool surely_accepts(double x, double u) const {
    const double y = spread_ * x;
    return u * (1 + (y - std::abs(y)) / 2) > 0.75 * offset_shape_ * (y * y) * (y * y);
  }

  bool accepts(double x, double u) const {
    const double root = 1 + spread_ * x, cube = root * root * root;
    return surely_accepts(x, u) ||
           (root > 0 && std::log1p(-u) < 0.5 * x * x + offset_shape_ * (1 - cube + std::log(cube)));
  }

 private:
  bool single_;
  double offset_shape_, spread_, scale_, mean_;
};

}  // namespace vcapp::detail
