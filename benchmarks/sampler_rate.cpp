// Prints the least time, in seconds, that the C++ sampler takes for N events: sampler_rate FILE N
#include <algorithm>
#include <chrono>
#include <iostream>
#include <random>
#include <string>
#include <vcapp/vcapp.hpp>

int main(int, char** argv) {
  using Clock = std::chrono::steady_clock;
  vcapp::Sampler sampler(vcapp::Model::load(argv[1]));
  std::mt19937_64 generator(1);
  double best = 1e9, sum = 0;
  for (int repeat = 0; repeat < 5; ++repeat) {
    const auto start = Clock::now();
    for (long left = std::stol(argv[2]); left > 0; --left) {
      for (const double value : sampler.next(generator).values()) sum += value;
    }
    best = std::min(best, std::chrono::duration<double>(Clock::now() - start).count());
  }
  std::cout << best << ' ' << sum << '\n';
}
