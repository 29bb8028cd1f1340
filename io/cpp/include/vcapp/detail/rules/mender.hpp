// Makes a block keep a group's rules. The ways to mend an event are tried in Python's order:
//
//   1. It swaps one value with another event, which leaves every marginal as it was.
//   2. It borrows that value from another event, which keeps its own.
//   3. The value is set to what the rule asks for.
//   4. It takes all the linked variables from an event that keeps the rules.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "../process.hpp"
#include "../random.hpp"
#include "sheet.hpp"

namespace vcapp::detail {

class Mender {
 public:
  Mender(const Sheet& sheet, FastGenerator& generator) : sheet_(sheet), generator_(generator) {}

  void run() {
    vectorised([this] { sheet_.derive_and_check(broken_); });
    // The fewer events are left, the more partners each may try.
    const std::size_t effort = kFewestTries * list();
    for (int number = 0; number < 12 && count_ > 0; ++number) {
      const std::size_t before = count_;
      const std::size_t tries = std::clamp<std::size_t>(effort / count_, kFewestTries, 512);
      const std::size_t moved = sweep(number > 0 ? kSwap : kSwapNearby, tries);
      if (number > 0 && moved * 50 < before) break;
    }
    if (count_ > 0) sweep(kBorrow, 128);
    for (int number = 0; number < 3 && count_ > 0; ++number) sweep(kSet, 64 * kLongBlock / count_);
    if (count_ > 0) replace();
  }

 private:
  enum Way { kSwapNearby, kSwap, kBorrow, kSet };

  /// So many partners are compared, even if the first of them would do.
  static constexpr std::size_t kFewestTries = 24, kNeighbours = 128;
  static constexpr double kNoGain = 1e-9;

  /// An event's failure of a check, and the field by which it is to be mended.
  struct Fault {
    const Check& check;
    std::size_t field, event;
    double own, excess, cost;
  };

  /// Lists the broken events, and gives their number.
  std::size_t list() {
    std::size_t count = 0;
    for (std::size_t event = 0; event < kLongBlock; ++event) {
      listed_[count] = static_cast<std::uint16_t>(event);
      count += broken_[event];
    }
    return count_ = count;
  }

  /// One attempt at each check that each event fails. Gives the number of values that it moved.
  std::size_t sweep(Way way, std::size_t tries) {
    std::size_t moved = 0;
    for (std::size_t place = 0; place < count_; ++place) {
      const std::size_t event = listed_[place];
      if (!broken_[event]) continue;  // a swap has mended it since
      const std::uint64_t luck = generator_();
      for (const Check& check : sheet_.group.checks) {
        if (way <= kSwap ? check.swaps : check.borrows) moved += mend(check, event, way, tries, luck);
      }
      broken_[event] = sheet_.breaks_any(event);
    }
    list();
    return moved;
  }

  std::size_t mend(const Check& check, std::size_t event, Way way, std::size_t tries,
                   std::uint64_t luck) {
    // The terms of a sum take turns. Otherwise the first is the one that depends.
    const auto turn = static_cast<std::size_t>(check.is_sum() ? luck >> 33 : 0);
    std::size_t moved = 0;
    for (std::size_t choice = 0; choice < check.moves.size(); ++choice) {
      const double excess = sheet_.excess(check, event);
      if (excess == 0) break;
      const std::size_t field = check.moves[(turn + choice) % check.moves.size()];
      const Fault fault{check, field, event, sheet_.x[field][event], excess, sheet_.cost(field, event)};
      double value = fault.own;
      if (const auto other = partner(fault, way, tries, luck)) {
        value = sheet_.x[field][*other];
        if (way <= kSwap) {
          sheet_.put(field, *other, fault.own);
          broken_[*other] = sheet_.breaks_any(*other);
        }
        ++moved;
      } else if (way == kSet || (way == kBorrow && check.value)) {
        value = forced(fault);
      }
      sheet_.put(field, event, value);
    }
    return moved;
  }

  /// The event whose value mends the check and is nearest, or else helps most. A swap must not cost
  /// the partner more than it gains. The faulty event may be left with any value.
  std::optional<std::size_t> partner(const Fault& fault, Way way, std::size_t tries,
                                     std::uint64_t luck) const {
    const auto& [check, field, event, own, excess, cost] = fault;
    const std::size_t reach = way == kSwapNearby ? kNeighbours : kLongBlock;
    const std::size_t pool = way == kSwap ? count_ : 0;  // every other candidate is broken too
    const auto first = static_cast<std::size_t>(luck & 0xFFFFF);
    const auto stride = static_cast<std::size_t>((luck >> 20) % kLongBlock | 1);
    std::optional<std::size_t> best;
    double nearest = kInfinity, most = kNoGain;
    std::size_t in_pool = pool > 0 ? first % pool : 0;
    for (std::size_t t = 0; t < (std::min)(tries, reach); ++t) {
      if (nearest == 0 || (nearest < kInfinity && t >= kFewestTries)) break;
      std::size_t other = (event + ((first + t * stride) & (reach - 1)) - reach / 2) % kLongBlock;
      if (t % 2 == 1 && t / 2 < pool) other = listed_[in_pool = in_pool + 1 < pool ? in_pool + 1 : 0];
      const double value = sheet_.x[field][other];
      const double distance = check.is_sum() ? std::abs(value - own) : 0;
      if ((value == own) | (distance >= nearest) | (other == event)) continue;
      if (std::isnan(value) && !check.about_missing) continue;
      sheet_.put(field, event, value);
      const double left = sheet_.excess(check, event);
      if (left >= excess || (left > 0 && nearest < kInfinity)) continue;
      const double gain = cost - sheet_.cost(field, event);
      double harm = 0;
      if (way <= kSwap && gain > kNoGain) {
        harm = -sheet_.cost(field, other);
        sheet_.put(field, other, own);
        harm += sheet_.cost(field, other);
        sheet_.put(field, other, value);
      }
      if (gain > kNoGain && left == 0 && harm <= 0) {
        best = other;
        nearest = distance;
      } else if (nearest == kInfinity && gain - harm > most) {
        best = other;
        most = gain - harm;
      }
    }
    return best;
  }

  /// The check's own value, or that at the check's limit, if it helps, and else the event's own.
  double forced(const Fault& fault) const {
    const bool own_value = fault.check.value && fault.field == fault.check.moves[0];
    const double value =
        fault.check.is_sum() ? at_limit(fault) : own_value ? *fault.check.value : fault.own;
    sheet_.put(fault.field, fault.event, value);
    return sheet_.cost(fault.field, fault.event) < fault.cost - kNoGain ? value : fault.own;
  }

  double at_limit(const Fault& fault) const {
    const Check& check = fault.check;
    const Field& field = sheet_.group.fields[fault.field];
    const auto total_with = [&](double value) {
      sheet_.put(fault.field, fault.event, value);
      return sheet_.sum(check.terms, fault.event);
    };
    const double own = fault.own, probe = 1 + std::abs(own);
    const double farther = total_with(own + probe), total = total_with(own);
    const double slope = std::rint((farther - total) / probe);
    if (!(std::abs(slope) > 0) || field.low > field.high) return own;
    const double change = ((total > check.high ? check.high : check.low) - total) / slope;
    const double nudge = field.step.numerator != 0
                             ? field.step.numerator / field.step.denominator
                             : 1e-11 * (std::abs(own) + std::abs(change)) + 1e-300;
    double value = field.step.nearest(own + change);
    sheet_.put(fault.field, fault.event, value);
    if (sheet_.excess(check, fault.event) > 0) {
      value = field.step.nearest(value + ((total < check.low) == (slope > 0) ? nudge : -nudge));
    }
    return std::clamp(value, field.low, field.high);
  }

  void replace() {
    std::vector<std::size_t> whole;
    for (std::size_t event = 0; event < kLongBlock; ++event) {
      if (!broken_[event]) whole.push_back(event);
    }
    for (std::size_t place = 0; place < count_; ++place) {
      const std::size_t source = whole.empty() ? 0 : whole[below(whole.size(), generator_)];
      for (std::size_t field = 0; field < sheet_.x.size(); ++field) {
        double* values = sheet_.x[field];
        values[listed_[place]] = whole.empty() ? sheet_.group.spare[field] : values[source];
      }
    }
  }

  const Sheet& sheet_;
  FastGenerator& generator_;
  Sheet::Marks broken_{};
  std::array<std::uint16_t, kLongBlock> listed_{};
  std::size_t count_ = 0;
};

}  // namespace vcapp::detail
