// The fast part of a regime model: one variable's cell, reached by choices between left and right.
// Their log odds, in 256ths, are a sum of rows of tables. A context, which is a byte in this
// event's row or an earlier one's, picks each row, or else a decision tree on several contexts.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "../../generator.hpp"
#include "../machine.hpp"
#include "../reader.hpp"
#include "ledger.hpp"
#include "runs.hpp"

namespace vcapp::detail {

/// The farthest that a context looks back, in events, and that the tilt does, in values.
inline constexpr std::size_t kHistory = 8, kLongestTilt = 256;

class Choice {
 public:
  /// The log odds of the choices. The cells follow them, as nodes that lead to themselves.
  using Odds = std::array<std::int16_t, 2 * kMostCells>;

  /// Quantiles of the logistic distribution, in 256ths.
  struct Noise {
    static constexpr unsigned kBits = 12, kSize = 1 << kBits;
    std::array<std::int16_t, kSize> values{};

    Noise() {
      for (unsigned i = 0; i < kSize; ++i) {
        const double odds = (i + 0.5) / (kSize - i - 0.5);
        values[i] = static_cast<std::int16_t>(std::floor(256 * std::log(odds)));
      }
    }
  };

  Choice(Reader& in, const Runs& runs, const std::vector<Classes>& variables, std::size_t own) {
    read_choices(in, variables[own].cells);
    in.expect("tilt");
    const auto reach = in.whole<std::size_t>("a length", 0, kLongestTilt);
    tilt_.resize(padded(reach));
    for (std::size_t back = 1; back <= reach; ++back) {
      tilt_[tilt_.size() - back] = in.whole<std::int16_t>("a coefficient", -32767, 32767);
    }
    weights_.resize(kMostCells);  // the row of a table that is not there
    in.expect("tables");
    const auto tables = in.whole<std::size_t>("a number of tables", 0, kMostTables);
    for (std::size_t i = 0; i < tables; ++i) {
      const Context context = read_context(in, runs, variables);
      tables_[i] = {context.offset, read_weights(in, context.size), size_};
    }
    in.expect("trees");
    const auto trees = in.whole<std::size_t>("a number of trees", 0, kMostTrees);
    for (std::size_t tree = 0; tree < trees; ++tree) read_tree(in, runs, variables, tree);
    weights_.resize(weights_.size() + kWide);  // whole vectors are read
  }

  bool empty() const { return size_ == 0; }

  /// Draws the cell of the event that has this row. `ranks` is where its own rank will go.
  std::size_t operator()(const Byte* row, const std::int16_t* ranks, Odds& odds,
                         const Noise& noise, FastGenerator& generator) const {
    sum_odds(row, tilted(ranks), odds.data());
    // A fixed number of steps, which the processor foresees, decides nearly all events.
    std::uint32_t node = 0;
    while (node < kMostCells) {
      std::uint64_t low = generator(), high = generator();
      for (unsigned step = 0; step < depth_; ++step) {
        const bool right = odds[node] > noise.values[low % Noise::kSize];
        node = children_[node] >> (16 * right) & 0xFFFF;
        low = low >> Noise::kBits | high << (64 - Noise::kBits);
        high >>= Noise::kBits;
      }
    }
    return node - kMostCells;
  }

 private:
  static constexpr std::size_t kMostTables = 8, kMostTrees = 2, kWide = 32, kWords = kMostCells / 64;

  struct Context {
    std::ptrdiff_t offset;  // from the start of the event's row
    std::size_t size;
  };

  struct Table {
    std::ptrdiff_t offset = 0;
    std::size_t first = 0, stride = 0;
  };

  /// A bit for each leaf of each tree.
  struct alignas(64) Leaves {
    std::array<std::uint64_t, kMostTrees * kWords> words{};
  };

  /// A context of the trees, and the leaves that each of its values rules out.
  struct Input {
    std::ptrdiff_t offset;
    std::vector<Leaves> excluded;
  };

  static std::size_t padded(std::size_t size) { return (size + kWide - 1) / kWide * kWide; }

  static Context read_context(Reader& in, const Runs& runs, const std::vector<Classes>& variables) {
    const std::size_t slot = in.choice({"cell", "average", "level", "budget", "peak", "regime"});
    const std::size_t v = in.index("a variable", variables.size());
    const std::size_t sizes[] = {variables[v].cells,  Ledger::kAverages,
                                 variables[v].levels, Ledger::kLeftClasses * Ledger::kBudgets,
                                 kDistances,          runs.regimes()};
    const std::size_t back = in.index("a lag", kHistory + 1) * runs.width();
    const auto place = static_cast<std::ptrdiff_t>(slot == kSlots ? 0 : slots_of(v) + slot);
    return {place - static_cast<std::ptrdiff_t>(back), sizes[slot]};
  }

  /// A later node below `nodes`, or -1 - leaf. Gives the node, or kMostCells + leaf.
  static std::uint32_t read_child(Reader& in, std::size_t parent, std::size_t nodes,
                                  std::size_t leaves) {
    const int child = in.whole<int>("a node", -static_cast<int>(leaves), static_cast<int>(nodes) - 1);
    in.require(child < 0 || child > static_cast<int>(parent), "a node must come after its parent");
    return static_cast<std::uint32_t>(child < 0 ? static_cast<int>(kMostCells) - 1 - child : child);
  }

  void read_choices(Reader& in, std::size_t cells) {
    in.expect("choices");
    size_ = in.index("a number of choices", cells);
    depth_ = in.whole<unsigned>("a depth", 1, 128 / Noise::kBits);
    for (std::uint32_t node = 0; node < children_.size(); ++node) children_[node] = node * 0x10001;
    for (std::size_t node = 0; node < size_; ++node) {
      children_[node] = read_child(in, node, size_, cells);
      children_[node] |= read_child(in, node, size_, cells) << 16;
      biases_[node] = in.whole<std::int16_t>("a bias", -3840, 3840);
      slopes_[node] = in.whole<std::int16_t>("a slope", -127, 127);
    }
  }

  /// Reads a table of at least so many rows, and gives its first place among the weights.
  std::size_t read_weights(Reader& in, std::size_t least) {
    const std::size_t first = weights_.size();
    const auto rows = in.whole<std::size_t>("a number of rows", least, kMostCells);
    for (std::size_t i = 0; i < rows * size_; ++i) {
      weights_.push_back(in.whole<std::int8_t>("a weight", -128, 127));
    }
    return first;
  }

  void read_tree(Reader& in, const Runs& runs, const std::vector<Classes>& variables,
                 std::size_t tree) {
    struct Split {
      Context context;
      std::size_t low, high;
      std::uint32_t sides[2];
    };
    std::vector<Split> splits(in.whole<std::size_t>("a number of splits", 1, kMostCells - 1));
    std::vector<bool> reached(2 * kMostCells);
    for (std::size_t node = 0; node < splits.size(); ++node) {
      Split& split = splits[node];
      split.context = read_context(in, runs, variables);
      split.low = in.index("a context's value", kMostCells);
      split.high = in.index("a context's value", kMostCells);
      for (std::uint32_t& side : split.sides) {
        side = read_child(in, node, splits.size(), splits.size() + 1);
        in.require(!reached[side], "a node has two parents");
        reached[side] = true;
      }
    }
    roots_[tree] = {0, read_weights(in, splits.size() + 1), size_};
    std::vector<std::array<std::uint64_t, kWords>> below(2 * kMostCells);
    for (std::size_t leaf = 0; leaf < kMostCells; ++leaf) {
      below[kMostCells + leaf][leaf / 64] = std::uint64_t{1} << leaf % 64;
    }
    for (std::size_t node = splits.size(); node-- > 0;) {
      const Split& split = splits[node];
      std::vector<Leaves>& excluded = input(split.context).excluded;
      for (std::size_t word = 0; word < kWords; ++word) {
        below[node][word] = below[split.sides[0]][word] | below[split.sides[1]][word];
        for (std::size_t value = 0; value < excluded.size(); ++value) {
          const bool within = split.low <= value && value <= split.high;
          excluded[value].words[tree * kWords + word] |= below[split.sides[within]][word];
        }
      }
    }
  }

  Input& input(const Context& context) {
    for (Input& known : inputs_) {
      if (known.offset == context.offset) return known;
    }
    return inputs_.emplace_back(Input{context.offset, std::vector<Leaves>(context.size)});
  }

  /// The tilt's linear term, in 64ths.
  std::int16_t tilted(const std::int16_t* ranks) const {
    const std::size_t size = tilt_.size() / kWide * kWide;  // which tells the compiler so
    const std::int16_t *past = ranks - size, *factors = tilt_.data();
    int sum = 0;
    for (std::size_t i = 0; i < size; ++i) sum += factors[i] * past[i];
    return static_cast<std::int16_t>(std::clamp(sum >> 10, -255, 255));
  }

  void sum_odds(const Byte* row, std::int16_t tilt, std::int16_t* odds) const {
    using Short = std::int16_t;
    const auto plain = [&](std::size_t i) {
      return weights_.data() + tables_[i].first + row[tables_[i].offset] * tables_[i].stride;
    };
    std::uint64_t first[kWords] = {}, second[kWords] = {};
    for (const Input& each : inputs_) {
      const std::uint64_t* words = each.excluded[row[each.offset]].words.data();
      for (std::size_t i = 0; i < kWords; ++i) first[i] |= words[i];
      for (std::size_t i = 0; i < kWords; ++i) second[i] |= words[kWords + i];
    }
    const auto leaf = [&](std::size_t tree, const std::uint64_t* out) {
      const std::size_t one = !~out[0], two = one & !~out[1], three = two & !~out[2];
      const std::size_t word = one + two + three;
      const std::size_t found = 64 * word + lowest_bit(~out[word]);
      return weights_.data() + roots_[tree].first + found * roots_[tree].stride;
    };
    const std::int8_t *a = plain(0), *b = plain(1), *c = plain(2), *d = plain(3), *e = plain(4),
                      *f = plain(5), *g = plain(6), *h = plain(7), *s = leaf(0, first),
                      *t = leaf(1, second);
    for (std::size_t part = 0; part < size_; part += kWide) {
      Short sums[kWide];
      for (std::size_t lane = 0; lane < kWide; ++lane) {
        const std::size_t i = part + lane;
        const auto sum =
            static_cast<Short>(a[i] + b[i] + c[i] + d[i] + e[i] + f[i] + g[i] + h[i] + s[i] + t[i]);
        const auto line = static_cast<Short>(slopes_[i] * tilt);
        sums[lane] = static_cast<Short>(16 * sum + biases_[i] + (line >> 2));
      }
      std::copy_n(sums, kWide, odds + part);
    }
  }

  std::size_t size_ = 0;
  unsigned depth_ = 1;
  std::array<std::uint32_t, 2 * kMostCells> children_{};  // the left in the low half
  std::array<std::int16_t, kMostCells> biases_{}, slopes_{};
  std::vector<std::int16_t> tilt_;  // the latest value's coefficient is last
  std::array<Table, kMostTables> tables_;
  std::array<Table, kMostTrees> roots_;
  std::vector<Input> inputs_;
  std::vector<std::int8_t> weights_;
};

}  // namespace vcapp::detail
