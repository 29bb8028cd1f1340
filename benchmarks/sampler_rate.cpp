// For each file, prints the least processor time, in seconds, that the C++ sampler takes for N
// events on FastGenerator and on mt19937_64: sampler_rate N FILE...
#include <algorithm>
#include <ctime>
#include <iostream>
#include <random>
#include <string>
#include <vcapp/vcapp.hpp>

template <class Generator>
double least_time(const vcapp::Model& model, long events, double& sum) {
  vcapp::Sampler sampler(model);
  Generator generator(1);
  double best = 1e9, own = 0;
  for (int repeat = 0; repeat < 5; ++repeat) {
    const std::clock_t start = std::clock();
    for (long left = events; left > 0; --left) {
      for (const double value : sampler.next(generator).values()) own += value;
    }
    best = std::min(best, static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);
  }
  sum += own;
  return best;
}

int main(int argc, char** argv) {
  const long events = std::stol(argv[1]);
  for (int file = 2; file < argc; ++file) {
    const auto model = vcapp::Model::load(argv[file]);
    double sum = 0;
    const double fast = least_time<vcapp::FastGenerator>(model, events, sum);
    const double standard = least_time<std::mt19937_64>(model, events, sum);
    std::cout << fast << ' ' << standard << ' ' << sum << '\n';
  }
}
