// How the kinds of event vary over a cycle. Thresholds sort the events into kinds, and each slot of
// the cycle has its own shares of them. To meet those, the fewest possible events give way to
// others of their block, with all their values but the gap.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "../process.hpp"
#include "clock.hpp"

namespace vcapp::detail {

class Mix {
 public:
  Mix(Reader& in, const Variables& variables, double period) {
    in.require(period < kInfinity, "a mix needs a period");
    in.expect("splits");
    splits_.resize(in.whole<std::size_t>("a number of splits", 1, kMostKinds - 1));
    for (std::size_t i = 0; i < splits_.size(); ++i) {
      Split& split = splits_[i];
      split.kind = static_cast<std::uint8_t>(in.index("a kind", i + 1));
      split.column = read_place(in, variables);
      const std::size_t labels = variables[split.column].labels.size();
      if (labels == 0) split.above = in.number("a threshold");
      while (labels > 0 && split.moving.size() <= labels) split.moving.push_back(in.flag());
    }
    slots_ = in.counted("slots");
    slot_length_ = period / static_cast<double>(slots_);
    for (std::size_t slot = 0; slot < slots_; ++slot) {
      for (const double chance : in.numbers("a probability", kinds())) {
        in.require(chance >= 0 && chance <= 1, "a probability must be from 0 to 1");
        keep_.push_back(static_cast<std::uint64_t>(chance * 0x1p32));
      }
      for (const double share : in.rising("a cumulative share", kinds() - 1)) {
        wanted_.push_back(share * 0x1p32);
      }
    }
    for (std::size_t v = 0; v < variables.size(); ++v) {
      if (variables[v].name != "gap") columns_.push_back(v);
    }
  }

  /// Exchanges the events of a long block, which have these times.
  void apply(Block& block, const double* times, const std::vector<Shift>& shifts,
             FastGenerator& generator) const {
    Kinds own{};
    vectorised([&] { sort_into_kinds(block, own); });
    // Within a kind, the events that give way come first, and are the first to be taken.
    std::array<std::uint16_t, 2 * kMostKinds + 1> begins{};
    std::array<std::uint16_t, kLongBlock> leaving, ordered;
    std::vector<std::uint64_t> draws(kLongBlock);  // the slot, then 32 random bits
    std::size_t left = 0, slot = 0;
    double until = -kInfinity;
    for (std::size_t row = 0; row < kLongBlock; ++row) {
      if (times[row] >= until) slot = slot_at(times[row], shifts, until);
      const std::uint64_t word = generator();
      const bool stays = word >> 32 < keep_[slot * kinds() + own[row]];
      own[row] = static_cast<std::uint8_t>(2 * own[row] + stays);
      ++begins[own[row] + 1u];
      leaving[left] = static_cast<std::uint16_t>(row);
      draws[left] = std::uint64_t{slot} << 32 | (word & 0xFFFFFFFF);
      left += !stays;
    }
    for (std::size_t i = 1; i < begins.size(); ++i) begins[i] += begins[i - 1];
    auto next = begins;
    for (std::uint16_t row = 0; row < kLongBlock; ++row) ordered[next[own[row]]++] = row;
    next = begins;
    std::array<std::uint16_t, kLongBlock> sources;
    for (std::size_t i = 0; i < left; ++i) {
      const double* shares = wanted_.data() + (draws[i] >> 32) * (kinds() - 1);
      const double chance = static_cast<std::uint32_t>(draws[i]);
      std::size_t group = 0;
      for (std::size_t kind = 1; kind < kinds(); ++kind) group += 2u * (chance >= shares[kind - 1]);
      const std::uint16_t low = begins[group], high = begins[group + 2];
      sources[i] = low < high ? ordered[next[group]] : leaving[i];
      if (++next[group] >= high) next[group] = low;
    }
    std::vector<double> taken(left);
    for (const std::size_t column : columns_) {
      double* values = block[column];
      for (std::size_t i = 0; i < left; ++i) taken[i] = values[sources[i]];
      for (std::size_t i = 0; i < left; ++i) values[leaving[i]] = taken[i];
    }
  }

 private:
  static constexpr std::size_t kMostKinds = 64;
  using Kinds = std::array<std::uint8_t, kLongBlock>;

  /// The i-th split makes the kind i + 1 of those events of `kind` that are above a threshold, or
  /// whose label is moving. A missing label is the last.
  struct Split {
    std::uint8_t kind = 0;
    std::size_t column = 0;
    double above = 0;
    std::vector<std::uint8_t> moving;
  };

  std::size_t kinds() const { return splits_.size() + 1; }

  void sort_into_kinds(Block& block, Kinds& out) const {
    for (std::size_t first = 0; first < kLongBlock; first += kShortBlock) {
      double own[kShortBlock] = {}, child = 0;  // as wide as the values, for whole vectors
      for (const Split& split : splits_) {
        const double *values = block[split.column] + first, parent = split.kind, above = split.above;
        ++child;
        if (split.moving.empty()) {
          for (std::size_t i = 0; i < kShortBlock; ++i) {
            own[i] = (own[i] == parent) & (values[i] > above) ? child : own[i];
          }
          continue;
        }
        for (std::size_t i = 0; i < kShortBlock; ++i) {
          const int moves = split.moving[label_place(values[i], split.moving.size() - 1)];
          own[i] += (child - parent) * (moves & (own[i] == parent));
        }
      }
      for (std::size_t i = 0; i < kShortBlock; ++i) out[first + i] = static_cast<std::uint8_t>(own[i]);
    }
  }

  /// The slot at a time, which lasts `until` another.
  std::size_t slot_at(double now, const std::vector<Shift>& shifts, double& until) const {
    const auto later = std::partition_point(shifts.begin() + 1, shifts.end(),
                                            [now](const Shift& shift) { return shift.from <= now; });
    const double ahead = later[-1].ahead, passed = std::floor((now + ahead) / slot_length_);
    until = (std::min)((passed + 1) * slot_length_ - ahead,
                       later == shifts.end() ? kInfinity : later->from);
    return passed >= 0 && passed < 0x1p62 ? static_cast<std::uint64_t>(passed) % slots_ : 0;
  }

  std::vector<Split> splits_;
  std::vector<std::size_t> columns_;
  std::size_t slots_ = 0;
  double slot_length_ = 0;
  /// For each slot, in 2^-32: each kind's chance to stay, and the cumulative shares of the others.
  std::vector<std::uint64_t> keep_;
  std::vector<double> wanted_;
};

}  // namespace vcapp::detail
