#pragma once

#include <array>
#include <cstdint>

namespace vcapp {

/// The generator on which a Sampler is fastest: xoshiro256++ (Blackman and Vigna 2021), whose
/// period is 2^256 - 1. It is a UniformRandomBitGenerator, so <random> takes it too.
class FastGenerator {
 public:
  using result_type = std::uint64_t;

  /// Different seeds give independent streams, however alike they are.
  explicit FastGenerator(std::uint64_t seed = 0) {
    for (std::uint64_t& word : state_) word = mixed(seed += kStride);
  }

  /// From four random words, which may be of any width.
  explicit FastGenerator(const std::array<std::uint64_t, 4>& words) {
    std::uint64_t sum = 0;
    for (const std::uint64_t word : words) sum = mixed(sum + word + kStride);
    for (unsigned i = 0; i < 4; ++i) state_[i] = mixed((sum += kStride) ^ words[i]);
  }

  static constexpr result_type(min)() { return 0; }
  static constexpr result_type(max)() { return ~result_type{0}; }

  result_type operator()() {
    const std::uint64_t a = state_[0], b = state_[1], c = state_[2], d = state_[3];
    state_[0] = a ^ b ^ d;
    state_[1] = a ^ b ^ c;
    state_[2] = a ^ c ^ b << 17;
    state_[3] = rotated(b ^ d, 45);
    return rotated(a + d, 23) + a;
  }

 private:
  static constexpr std::uint64_t kStride = 0x9E3779B97F4A7C15;

  static std::uint64_t rotated(std::uint64_t word, int by) { return word << by | word >> (64 - by); }

  /// SplitMix64's output function (Steele, Lea and Flood 2014).
  static std::uint64_t mixed(std::uint64_t word) {
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9;
    word = (word ^ word >> 27) * 0x94D049BB133111EB;
    return word ^ word >> 31;
  }

  std::uint64_t state_[4] = {};
};

}  // namespace vcapp
