// What a regime model keeps track of for one variable: a moving average of its cells' scores, and
// what is left of the run's budget. All of it is in whole numbers, as in Python.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "../reader.hpp"
#include "runs.hpp"

namespace vcapp::detail {

class Ledger {
 public:
  static constexpr int kAverages = 32, kBudgets = 36, kLeftClasses = 6;

  struct Memory {
    std::int64_t average = 0, budget = 0;
  };

  explicit Ledger(Reader& in) {
    in.expect("cells");
    cells_.resize(in.whole<std::size_t>("a number of cells", 1, kMostCells));
    for (Cell& cell : cells_) {
      cell.score = in.whole<int>("a score", -1024, 1024);
      cell.amount = in.whole<int>("an amount", -kMostAmount, kMostAmount);
      cell.rank = in.whole<std::int16_t>("a rank", -256, 256);
    }
    in.expect("levels");
    levels_.resize(in.whole<std::size_t>("a number of levels", 1, kMostCells));
    for (auto& level : levels_) level = in.whole<int>("an amount", -kMostAmount, kMostAmount);
    in.expect("budgets");
    for (int edges = in.whole<int>("a number of edges", 0, kBudgets - 1); edges > 0; --edges) {
      const auto edge = in.whole<std::size_t>("an edge", 0, classes_.size());
      for (std::size_t step = edge; step < classes_.size(); ++step) ++classes_[step];
    }
    for (int left = 0; left < 256; ++left) {
      const int own = (left > 1) + (left > 2) + (left > 4) + (left > 8) + (left > 16);
      lefts_[static_cast<std::size_t>(left)] = {(1 << 16) / ((std::max)(left, 1) + kSoft),
                                                own * kBudgets};
    }
  }

  Classes classes() const { return {cells_.size(), levels_.size()}; }

  /// Fills in the average and the budget among the variable's slots.
  void begin_event(Byte* slots, bool new_run, Memory& memory) const {
    const std::int64_t level = levels_[slots[kLevel]];
    const Left left = lefts_[slots[kBudget]];
    if (new_run) {  // what the last run overspent passes on, up to 1.5 budgets
      const std::int64_t total = level * slots[kBudget], limit = total * 3 >> 1;
      memory.budget = total + (std::min)((std::max)(memory.budget, -limit), limit);
    }
    const auto average = std::clamp<std::int64_t>((memory.average >> 5) + 16, 0, kAverages - 1);
    // 2^26 times the mean that the rest of the run needs. Its leading bits as a float class it.
    const auto mean = static_cast<float>(
        std::clamp<std::int64_t>((memory.budget + kSoft * level) * left.share, 1 << 12,
                                 (std::int64_t{1} << 44) - (1 << 24)));
    std::uint32_t bits = 0;
    std::memcpy(&bits, &mean, sizeof bits);
    slots[kAverage] = static_cast<Byte>(average);
    slots[kBudget] = static_cast<Byte>(left.first + classes_[(bits >> 18) - ((127 + 12) << 5)]);
  }

  /// Takes a cell into the average and out of the budget, and gives its rank.
  std::int16_t remember(std::size_t chosen, Memory& memory) const {
    const Cell& cell = cells_[chosen];
    memory.average += (cell.score - memory.average) >> 2;
    memory.budget -= cell.amount;
    return cell.rank;
  }

 private:
  static constexpr int kMostAmount = 0x7FFFFFFF;
  /// The needed mean is that of the rest of the run together with this many events at its level.
  static constexpr int kSoft = 4;

  struct Cell {
    int score, amount;
    std::int16_t rank;
  };

  /// For a number of events that are left: the share of each, and their first class of budgets.
  struct Left {
    int share, first;
  };

  std::vector<Cell> cells_;
  std::vector<int> levels_;
  std::array<Byte, 1024> classes_{};
  std::array<Left, 256> lefts_{};
};

}  // namespace vcapp::detail
