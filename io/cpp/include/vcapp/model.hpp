#pragma once

#include <cmath>
#include <cstddef>
#include <fstream>
#include <memory>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "detail/base.hpp"
#include "detail/chain.hpp"
#include "detail/coupling.hpp"
#include "detail/reader.hpp"
#include "error.hpp"

namespace vcapp {

/// One of the values that each event has.
struct Variable {
  std::string name;
  /// Every value is a whole number.
  bool integer = false;
  /// For text: what the values 0, 1, ... stand for. Otherwise empty.
  std::vector<std::string> labels;
  /// The exact mean, by which to set a load.
  double mean = 0;
  /// No value is lower.
  double lowest = 0;
};

/// A VCAPP, a MAP or a distribution. It never changes: copies are cheap, and threads may share it.
class Model {
 public:
  /// Reads the file that `vcapp export` wrote. Throws Error if anything in it is wrong.
  static Model load(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    if (!file) throw Error(path + ": the file cannot be opened");
    std::ostringstream text;
    text << file.rdbuf();
    try {
      return parse(text.str());
    } catch (const Error& error) {
      throw Error(path + ": " + error.what());
    }
  }

  /// The same from the file's content.
  static Model parse(std::string_view text) {
    detail::Reader in(text);
    auto parts = std::make_shared<Parts>();
    in.expect("process");
    if (in.choice({"coupled", "markov"}) == 0) {
      parts->base = detail::Base(in);
      while (parts->variables.size() < parts->base.variables()) {
        Variable variable = read_variable(in);
        const detail::Range range = parts->couplings.emplace_back(in).range();
        add(in, *parts, std::move(variable), range);
      }
    } else {
      Variable variable = read_variable(in);
      parts->chain.emplace(in);
      add(in, *parts, std::move(variable), {0, detail::kInfinity});
    }
    in.finish();
    return Model(std::move(parts));
  }

  const std::vector<Variable>& variables() const { return parts_->variables; }

  /// The place of a variable, if there is one of that name.
  std::optional<std::size_t> find(std::string_view name) const { return find(*parts_, name); }

  /// The place of a variable. Throws Error if there is none of that name.
  std::size_t index(std::string_view name) const {
    if (const auto place = find(name)) return *place;
    std::string names;
    for (const Variable& variable : variables()) {
      names += (names.empty() ? "" : ", ") + detail::shown(variable.name);
    }
    throw Error("the model has no variable " + detail::shown(name) + ", but only " + names);
  }

  const Variable& variable(std::string_view name) const { return variables()[index(name)]; }

 private:
  friend class Sampler;

  struct Parts {
    std::vector<Variable> variables;
    std::optional<detail::Chain> chain;  // if there is none, the base and the couplings
    detail::Base base;
    std::vector<detail::Coupling> couplings;
  };

  explicit Model(std::shared_ptr<const Parts> parts) : parts_(std::move(parts)) {}

  static std::optional<std::size_t> find(const Parts& parts, std::string_view name) {
    for (std::size_t place = 0; place < parts.variables.size(); ++place) {
      if (parts.variables[place].name == name) return place;
    }
    return std::nullopt;
  }

  static Variable read_variable(detail::Reader& in) {
    Variable variable;
    in.expect("variable");
    variable.name = in.text("a name in quotes");
    const std::size_t kind = in.choice({"real", "integer", "text"});
    variable.integer = kind > 0;
    in.expect("mean");
    variable.mean = in.number("a mean");
    if (kind == 2) {
      in.expect("labels");
      for (std::size_t count = in.count("a number of labels"); count > 0; --count) {
        variable.labels.push_back(in.text("a label in quotes"));
      }
    }
    return variable;
  }

  static void add(const detail::Reader& in, Parts& parts, Variable variable, detail::Range range) {
    if (variable.integer) range = {std::floor(range.lowest + 0.5), std::floor(range.highest + 0.5)};
    const auto labels = static_cast<double>(variable.labels.size());
    in.require(!find(parts, variable.name), "two variables have one name");
    in.require(labels == 0 || (range.lowest >= 0 && range.highest < labels),
               "a value has no label");
    in.require(variable.name != "gap" || (range.lowest >= 0 && labels == 0),
               "a gap must be a time, which is never negative");
    variable.lowest = range.lowest;
    parts.variables.push_back(std::move(variable));
  }

  std::shared_ptr<const Parts> parts_;
};

}  // namespace vcapp
