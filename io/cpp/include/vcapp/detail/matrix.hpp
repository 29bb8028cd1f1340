// A matrix whose rows are runs of neighbouring entries: quick whether it is dense or mostly 0.
#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

#include "reader.hpp"

namespace vcapp::detail {

using Vector = std::vector<double>;

class Matrix {
 public:
  Matrix() = default;

  Matrix(Reader& in, std::string_view name, std::size_t rows, std::size_t columns)
      : rows_(rows), columns_(columns) {
    in.expect(name);
    for (std::size_t row = 0; row < rows; ++row) {
      std::size_t end = 0;
      for (std::size_t runs = in.count("a number of runs", 0); runs > 0; --runs) {
        const auto first = static_cast<std::size_t>(in.whole("a first column", end, columns));
        const auto length = static_cast<std::size_t>(in.whole("a length", 1, columns - first));
        runs_.push_back({row, first, length});
        for (end = first; end < first + length; ++end) entries_.push_back(in.number("an entry"));
      }
    }
  }

  /// out += this · x
  void add_product(const double* x, double* out) const {
    const double* entry = entries_.data();
    for (const Run& run : runs_) {
      out[run.row] += dot(entry, x + run.first, run.length);
      entry += run.length;
    }
  }

  Vector times(const Vector& x) const {
    Vector out(rows_);
    add_product(x.data(), out.data());
    return out;
  }

  Vector transposed_times(const Vector& x) const {
    Vector out(columns_);
    const double* entry = entries_.data();
    for (const Run& run : runs_) {
      for (std::size_t i = 0; i < run.length; ++i) out[run.first + i] += *entry++ * x[run.row];
    }
    return out;
  }

 private:
  struct Run {
    std::size_t row, first, length;
  };

  /// Four sums, so that no addition waits for the one before.
  static double dot(const double* a, const double* b, std::size_t size) {
    double sums[4] = {};
    for (; size >= 4; size -= 4, a += 4, b += 4) {
      for (int lane = 0; lane < 4; ++lane) sums[lane] += a[lane] * b[lane];
    }
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; size > 0; --size) sum += *a++ * *b++;
    return sum;
  }

  std::size_t rows_ = 0, columns_ = 0;
  std::vector<Run> runs_;
  Vector entries_;
};

}  // namespace vcapp::detail
