#pragma once

#include <stdexcept>

namespace vcapp {

/// A model cannot be read, or is used wrongly. The message names the cause.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace vcapp
