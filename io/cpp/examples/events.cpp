// Prints a model's first events: vcapp-events model.vcapp
#include <iostream>
#include <random>
#include <vcapp/vcapp.hpp>

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: vcapp-events FILE, where FILE comes from `vcapp export`\n";
    return 2;
  }
  try {
    const auto model = vcapp::Model::load(argv[1]);
    vcapp::Sampler sampler(model);
    std::mt19937_64 generator(1);
    for (int count = 0; count < 10; ++count) {
      const vcapp::Event& event = sampler.next(generator);
      for (const vcapp::Variable& variable : model.variables()) {
        std::cout << variable.name << '=';
        if (variable.labels.empty()) {
          std::cout << event[variable.name] << ' ';
        } else {
          std::cout << event.label(variable.name) << ' ';
        }
      }
      std::cout << '\n';
    }
  } catch (const vcapp::Error& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
