// What depends on the compiler and the processor. Results do not.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>

namespace vcapp::detail {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

/// Runs some loops with AVX2 if the processor has it, though the program was built without.
/// VCAPP_NO_DISPATCH turns that off.
#if defined(__GNUC__) && defined(__x86_64__) && defined(__OPTIMIZE__) && !defined(_WIN32) && \
    !defined(VCAPP_NO_DISPATCH)
template <class Loops>
__attribute__((target("avx2"), flatten)) void with_avx2(const Loops& loops) {
  loops();
}

template <class Loops>
void vectorised(const Loops& loops) {
  __builtin_cpu_supports("avx2") ? with_avx2(loops) : loops();
}
#else
template <class Loops>
void vectorised(const Loops& loops) {
  loops();
}
#endif

/// The place of the lowest 1 in a word that is not 0.
inline unsigned lowest_bit(std::uint64_t word) {
#ifdef __GNUC__
  return static_cast<unsigned>(__builtin_ctzll(word));
#else
  unsigned place = 0;
  while (!(word >> place & 1)) ++place;
  return place;
#endif
}

}  // namespace vcapp::detail
