// A regime model: each event's cells from the slow and the fast part, then its values within them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "../process.hpp"
#include "choice.hpp"
#include "ledger.hpp"
#include "runs.hpp"
#include "values.hpp"

namespace vcapp::detail {

class Regimes : public Process {
 public:
  explicit Regimes(Reader& in) {
    const std::size_t k = in.counted("variables");
    std::vector<Ledger> ledgers;
    while (variables.size() < k) {
      Variable variable = read_variable(in);
      Range range;
      values_.emplace_back(in, ledgers.emplace_back(in).classes().cells, variable, range);
      add(in, variables, std::move(variable), range);
    }
    in.expect("order");
    std::vector<Classes> classes;
    while (columns_.size() < k) {
      const std::size_t column = read_place(in, variables);
      in.require(!std::count(columns_.begin(), columns_.end(), column), "a variable comes twice");
      columns_.push_back(column);
      classes.push_back(ledgers_.emplace_back(ledgers[column]).classes());
    }
    runs_ = Runs(in, classes);
    while (choices_.size() < k) choices_.emplace_back(in, runs_, classes, choices_.size());
  }

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Regimes& process)
        : of_(process),
          rows_((kHistory + kShortBlock) * process.runs_.width()),
          ranks_(kLongestTilt + kShortBlock * process.columns_.size()),
          memories_(process.columns_.size()) {}

    void fill(Block& block, FastGenerator& generator) override {
      // Some events are drawn before the first, so that it has a past.
      std::size_t lead = place_.order.empty() ? of_.runs_.start(place_, kShortBlock, generator) : 0;
      while (lead > 0) lead -= draw((std::min)(lead, kShortBlock), nullptr, 0, generator);
      for (std::size_t row = 0; row < block.rows();) row += draw(kShortBlock, &block, row, generator);
    }

   private:
    /// Draws events into a block from the row `first` on, if there is one, and gives their number.
    std::size_t draw(std::size_t count, Block* block, std::size_t first, FastGenerator& shared) {
      const std::size_t k = memories_.size(), width = of_.runs_.width();
      Byte* rows = rows_.data() + kHistory * width;
      of_.runs_.follow(place_, rows, count, shared);
      vectorised([&] {
        FastGenerator generator = shared;  // a copy stays in registers
        choose_cells(rows, count, generator);
        for (std::size_t v = 0; block && v < k; ++v) {
          const std::size_t column = of_.columns_[v];
          of_.values_[column].fill(rows + slots_of(v) + kCell, width, (*block)[column] + first,
                                   count, generator);
        }
        shared = generator;
      });
      std::copy_n(rows_.data() + count * width, kHistory * width, rows_.data());
      std::copy_n(ranks_.data() + count * k, kLongestTilt, ranks_.data());
      return count;
    }

    void choose_cells(Byte* row, std::size_t count, FastGenerator& generator) {
      const std::size_t k = memories_.size(), width = of_.runs_.width();
      const Ledger* ledgers = of_.ledgers_.data();
      const Choice* choices = of_.choices_.data();
      const Choice::Noise& noise = of_.noise_;
      Ledger::Memory* memories = memories_.data();
      std::int16_t* rank = ranks_.data() + kLongestTilt;
      alignas(64) Choice::Odds odds{};
      for (; count > 0; --count, row += width) {
        for (std::size_t v = 0; v < k; ++v) {
          ledgers[v].begin_event(row + slots_of(v), row[1], memories[v]);
        }
        for (std::size_t v = 0; v < k; ++v, ++rank) {
          std::size_t cell = row[slots_of(v) + kCell];  // not 0 for a peak
          if (!cell && !choices[v].empty()) cell = choices[v](row, rank, odds, noise, generator);
          row[slots_of(v) + kCell] = static_cast<Byte>(cell);
          *rank = ledgers[v].remember(cell, memories[v]);
        }
      }
    }

    const Regimes& of_;
    Runs::Place place_;
    std::vector<Byte> rows_;           // those of the past, then those that are drawn
    std::vector<std::int16_t> ranks_;  // likewise
    std::vector<Ledger::Memory> memories_;
  };

  std::vector<CellValues> values_;
  // These three are in drawing order.
  std::vector<std::size_t> columns_;
  std::vector<Ledger> ledgers_;
  std::vector<Choice> choices_;
  Runs runs_;
  Choice::Noise noise_;
};

}  // namespace vcapp::detail
