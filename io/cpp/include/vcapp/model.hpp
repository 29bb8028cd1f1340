#pragma once

#include <cstddef>
#include <fstream>
#include <memory>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "detail/processes/kinds.hpp"
#include "detail/reader.hpp"
#include "error.hpp"
#include "variable.hpp"

namespace vcapp {

/// A model of any kind. It never changes: copies are cheap, and threads may share it.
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
    detail::Inner process = detail::read_process(in);
    in.finish();
    return Model(std::move(process));
  }

  const std::vector<Variable>& variables() const { return process_->variables; }

  /// The place of a variable, if there is one of that name.
  std::optional<std::size_t> find(std::string_view name) const {
    return detail::find(variables(), name);
  }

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

  explicit Model(detail::Inner process) : process_(std::move(process)) {}

  std::shared_ptr<const detail::Process> process_;
};

}  // namespace vcapp
