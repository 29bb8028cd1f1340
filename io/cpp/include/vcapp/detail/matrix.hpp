// Matrices, for their products with vectors.
#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

#include "reader.hpp"

namespace vcapp::detail {

using Vector = std::vector<double>;

/// Its rows are runs of neighbouring entries: quick whether it is dense or mostly 0.
class Matrix {
 public:
  Matrix() = default;

  Matrix(Reader& in, std::string_view name, std::size_t rows, std::size_t columns)
      : rows_(rows), columns_(columns) {
    in.expect(name);
    for (std::size_t row = 0; row < rows; ++row) {
      std::size_t end = 0;
      for (std::size_t runs = in.count("a number of runs", 0); runs > 0; --runs) {
        const auto first = in.whole<std::size_t>("a first column", end, columns);
        const auto length = in.whole<std::size_t>("a length", 1, columns - first);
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

/// A dense matrix in bands of 16 rows, whose sums stay in vector registers.
class Bands {
 public:
  static constexpr std::size_t kRows = 16;

  Bands() = default;
  Bands(std::size_t rows, std::size_t columns)
      : rows_((rows + kRows - 1) / kRows * kRows), columns_(columns), entries_(rows_ * columns) {}

  /// A multiple of kRows.
  std::size_t rows() const { return rows_; }

  double& at(std::size_t row, std::size_t column) {
    return entries_[(row / kRows * columns_ + column) * kRows + row % kRows];
  }

  /// out = this · x
  void multiply(const double* x, double* out) const {
    const double* entry = entries_.data();
    for (const double* end = out + rows_; out < end; out += kRows) {
      double a[4] = {}, b[4] = {}, c[4] = {}, d[4] = {};
      for (std::size_t column = 0; column < columns_; ++column, entry += kRows) {
        const double factor = x[column];
        for (int lane = 0; lane < 4; ++lane) a[lane] += entry[lane] * factor;
        for (int lane = 0; lane < 4; ++lane) b[lane] += entry[4 + lane] * factor;
        for (int lane = 0; lane < 4; ++lane) c[lane] += entry[8 + lane] * factor;
        for (int lane = 0; lane < 4; ++lane) d[lane] += entry[12 + lane] * factor;
      }
      for (int lane = 0; lane < 4; ++lane) out[lane] = a[lane];
      for (int lane = 0; lane < 4; ++lane) out[4 + lane] = b[lane];
      for (int lane = 0; lane < 4; ++lane) out[8 + lane] = c[lane];
      for (int lane = 0; lane < 4; ++lane) out[12 + lane] = d[lane];
    }
  }

 private:
  std::size_t rows_ = 0, columns_ = 0;
  Vector entries_;
};

}  // namespace vcapp::detail
