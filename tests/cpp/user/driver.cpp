// Lets the Python tests reach the sampler.
//
//   driver sample FILE GENERATOR N   N events, as raw doubles
//   driver replicate FILE GENERATOR R N   the same for R replications
//   driver describe FILE             each variable's mean, lowest value, flags and number of labels
//   driver firsts FILE N             the first event of N replications
//   driver words SEED N              the first words of FastGenerator
//   driver normals GENERATOR N       their counts between the borders -5, -4.75, ... 5
//   driver load FILE...              a line for each: "ok" once it has been sampled, or the error
//   driver survive FILE...           the same, but values need not be finite
//   driver copies FILE               nothing, if copies and resets repeat the events
//   driver names FILE                each name and label, ended by the byte 0xFF
//   driver interface FILE            nothing, if the interface keeps its promises
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <iostream>
#include <locale>
#include <random>
#include <string>
#include <vcapp/vcapp.hpp>
#include <vector>

#define CHECK(condition) ((condition) ? void() : throw std::logic_error(#condition))

namespace {

template <class Use>
void with_generator(const std::string& name, Use use) {
  std::mt19937_64 wide(1);
  std::mt19937 narrow(2);
  std::minstd_rand odd(3);  // its range is no power of 2
  auto coarse = [&] { return static_cast<double>(narrow() >> 1) * 0x1p-31; };
  vcapp::FastGenerator fast(4);
  if (name == "fast") use(fast);
  if (name == "64") use(wide);
  if (name == "32") use(narrow);
  if (name == "minstd") use(odd);
  if (name == "uniform") use(coarse);
}

void write(const vcapp::Event& event) {
  std::fwrite(event.values().data(), sizeof(double), event.values().size(), stdout);
}

std::string error_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const vcapp::Error& error) {
    return error.what();
  }
  return "ok";
}

struct Commas : std::numpunct<char> {
  char do_decimal_point() const override { return ','; }
};

/// By their bits, so that a missing value equals itself.
bool same(const vcapp::Event& a, const vcapp::Event& b) {
  return !std::memcmp(a.values().data(), b.values().data(), a.values().size() * sizeof(double));
}

template <class Generator>
void check_copies(const std::string& path) {
  vcapp::Sampler sampler(vcapp::Model::load(path));
  Generator generator(1);
  const vcapp::Event first = sampler.next(generator);
  vcapp::Sampler copy(vcapp::Model::load(path));
  copy = sampler;  // the model that it had is gone
  Generator twin = generator;
  for (int i = 0; i < 9000; ++i) CHECK(same(copy.next(twin), sampler.next(generator)));
  sampler.reset();
  CHECK(same(sampler.next(Generator(1)), first));
  for (int i = 0; i < 5000; ++i) {
    const vcapp::Event& event = sampler.next(twin);
    for (std::size_t v = 0; v < event.values().size(); ++v) {
      const vcapp::Variable& variable = sampler.model().variables()[v];
      CHECK(event.missing(v) == std::isnan(event[variable.name]));
      if (!variable.labels.empty()) CHECK(event.label(v).empty() == event.missing(variable.name));
    }
  }
}

void check_interface(const std::string& path) {
  std::locale::global(std::locale(std::locale::classic(), new Commas));
  vcapp::Sampler sampler(vcapp::Model::load(path));  // it outlives the model that it was given
  const vcapp::Model& model = sampler.model();
  std::mt19937_64 generator(1);
  const vcapp::Event first = sampler.next(generator);
  CHECK(first["gap"] == first[0] && first["size"] == first[model.index("size")]);
  CHECK(first.label("kind") == "get" || first.label("kind") == "put");
  CHECK(model.variable("size").integer && !model.variable("gap").integer && !model.find("none"));

  vcapp::Sampler copy = sampler;
  std::mt19937_64 twin = generator;
  for (int i = 0; i < 100; ++i) CHECK(copy.next(twin).values() == sampler.next(generator).values());
  sampler.reset();
  CHECK(sampler.next(std::mt19937_64(1)).values() == first.values());

  const auto says = [](const char* words, const std::function<void()>& action) {
    return error_of(action).find(words) != std::string::npos;
  };
  CHECK(says("no variable 'none', but only 'gap', 'size'", [&] { first["none"]; }));
  CHECK(says("none has the place 9", [&] { first[9]; }));
  CHECK(says("'gap' is a number", [&] { first.label("gap"); }));
  CHECK(says("must stay in [0, 1]", [&] { sampler.next([] { return 1.5; }); }));
  CHECK(says("must stay in [0, 1]", [&] { sampler.next([] { return std::nan(""); }); }));

  // The ends of [0, 1] give finite values, and a coarse generator still reaches far into the tail.
  int calls = 0;
  const auto ends = [&] { return ++calls % 7 < 4 ? calls % 2 : vcapp::detail::uniform(generator); };
  for (int i = 0; i < 1000; ++i) CHECK(std::isfinite(sampler.next(ends)["gap"]));
  const auto zero = [] { return 0.0; };
  CHECK(vcapp::detail::uniform(zero) == 0x1p-53);
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string> args(argv + 1, argv + argc);
  const long n = std::atol(args.back().c_str());
  std::mt19937_64 generator(1);
  vcapp::FastGenerator fast(1);
  if (args[0] == "sample" || args[0] == "replicate") {
    vcapp::Sampler sampler(vcapp::Model::load(args[1]));
    with_generator(args[2], [&](auto& chosen) {
      for (long left = args[0] == "sample" ? 1 : std::stol(args[3]); left > 0; --left) {
        for (long i = 0; i < n; ++i) write(sampler.next(chosen));
        sampler.reset();
      }
    });
  } else if (args[0] == "describe") {
    const auto model = vcapp::Model::load(args[1]);
    for (const vcapp::Variable& own : model.variables()) {
      std::printf("%.17g %.17g %d %d %zu\n", own.mean, own.lowest, own.integer, own.missing,
                  own.labels.size());
    }
  } else if (args[0] == "copies") {
    check_copies<std::mt19937_64>(args[1]);
    check_copies<vcapp::FastGenerator>(args[1]);
  } else if (args[0] == "words") {
    fast = vcapp::FastGenerator(std::stoul(args[1]));
    for (long i = 0; i < n; ++i) std::cout << fast() << '\n';
  } else if (args[0] == "firsts") {
    vcapp::Sampler sampler(vcapp::Model::load(args[1]));
    for (long i = 0; i < n; ++i, sampler.reset()) write(sampler.next(generator));
  } else if (args[0] == "normals") {
    std::vector<long> cells(42);
    with_generator(args[1], [&](auto& chosen) {
      for (long i = 0; i < n; ++i) {
        const double cell = std::floor(4 * vcapp::detail::normal(chosen)) + 21;
        ++cells[static_cast<std::size_t>(std::clamp(cell, 0.0, 41.0))];
      }
    });
    for (const long count : cells) std::cout << count << '\n';
  } else if (args[0] == "load" || args[0] == "survive") {
    for (std::size_t i = 1; i < args.size(); ++i) {
      std::cout << error_of([&] {
        vcapp::Sampler sampler(vcapp::Model::load(args[i]));
        for (int count = 0; count < 200; ++count) {
          const vcapp::Event& event = count < 100 ? sampler.next(generator) : sampler.next(fast);
          for (std::size_t place = 0; place < event.values().size(); ++place) {
            CHECK(args[0] == "survive" || std::isfinite(event[place]));
            if (!sampler.model().variables()[place].labels.empty()) event.label(place);
          }
        }
      }) << '\n';
    }
  } else if (args[0] == "names") {
    const auto model = vcapp::Model::load(args[1]);
    for (const vcapp::Variable& variable : model.variables()) {
      std::cout << variable.name << '\xFF';
      for (const std::string& label : variable.labels) std::cout << label << '\xFF';
    }
  } else {
    check_interface(args[1]);
  }
}
