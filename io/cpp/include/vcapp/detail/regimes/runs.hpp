// The slow part of a regime model: a sequence of runs, which a sample goes through once in each
// lap. Each event has a row of bytes, and the script holds what is known before it is drawn.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <utility>
#include <vector>

#include "../../generator.hpp"
#include "../random.hpp"
#include "../reader.hpp"

namespace vcapp::detail {

using Byte = std::uint8_t;

/// A row has the regime, 1 if a run begins, and then these slots for each variable.
enum Slot : std::size_t { kCell, kAverage, kLevel, kBudget, kPeak, kSlots };
inline constexpr std::size_t kMostCells = 256, kDistances = 8;

constexpr std::size_t slots_of(std::size_t variable) { return 2 + kSlots * variable; }

/// What the slow part must know of a variable, and a context of the fast part too.
struct Classes {
  std::size_t cells, levels;
};

class Runs {
 public:
  Runs() = default;

  Runs(Reader& in, const std::vector<Classes>& variables) : width_(slots_of(variables.size())) {
    const std::size_t count = in.counted("runs");
    in.require(count <= in.room() / variables.size(), "the file has no room for so many runs");
    length_ = in.whole<std::size_t>("a run's length", 1, 255);
    events_ = in.whole<std::size_t>("a number of events", (count - 1) * length_ + 1, count * length_);
    regimes_ = in.whole<std::size_t>("a number of regimes", 1, kMostCells);
    script_.resize(events_ * width_);
    read_by_run(in, 0, "a regime", regimes_);
    for (std::size_t event = 0; event < events_; event += length_) at(event, 1) = 1;
    for (std::size_t v = 0; v < variables.size(); ++v) {
      read_by_run(in, slots_of(v) + kLevel, "a level", variables[v].levels);
      read_peaks(in, slots_of(v), variables[v].cells);
    }
    for (std::size_t joints = in.counted("joints", 0); joints > 0; --joints) {
      const std::size_t run = in.whole<std::size_t>("a joint", ends_.back() / length_, count - 1);
      ends_.push_back((run + 1) * length_);
      in.require(ends_.back() <= events_, "a joint lies beyond the lap");
    }
    ends_.push_back(events_);
    apart_ = in.choice({"adjacent", "apart"}) == 1;
  }

  std::size_t width() const { return width_; }
  std::size_t regimes() const { return regimes_; }

  /// A sample's place in its lap.
  struct Place {
    std::vector<std::size_t> order;  // of the stretches between joints
    std::size_t turn = 0, event = 0;
  };

  /// Goes to a run's start, at least `lead` events before a random one, and says how many.
  std::size_t start(Place& place, std::size_t lead, FastGenerator& generator) const {
    const std::size_t drawn = below(events_, generator), early = drawn % length_;
    begin_lap(place, generator);
    follow(place, nullptr, drawn - early, generator);
    return lead + early;
  }

  /// Copies the script's next rows, if there is a place for them.
  void follow(Place& place, Byte* rows, std::size_t count, FastGenerator& generator) const {
    while (count > 0) {
      const std::size_t end = ends_[place.order[place.turn] + 1];
      const std::size_t part = (std::min)(count, end - place.event);
      if (rows) rows = std::copy_n(script_.data() + place.event * width_, part * width_, rows);
      count -= part;
      place.event += part;
      if (place.event < end) continue;
      if (++place.turn == place.order.size()) begin_lap(place, generator);
      place.event = ends_[place.order[place.turn]];
    }
  }

 private:
  static constexpr int kExchanges = 6;

  Byte& at(std::size_t event, std::size_t slot) { return script_[event * width_ + slot]; }

  void read_by_run(Reader& in, std::size_t slot, const char* what, std::size_t size) {
    Byte value = 0;
    for (std::size_t event = 0; event < events_; ++event) {
      if (event % length_ == 0) value = static_cast<Byte>(in.index(what, size));
      at(event, slot) = value;
    }
  }

  /// Each peak's cell, the distance to the next peak, and the other events left in each run.
  void read_peaks(Reader& in, std::size_t own, std::size_t cells) {
    for (std::size_t event = 0; event < events_; ++event) at(event, own + kPeak) = kDistances - 1;
    for (std::size_t count = in.counted("peaks", 0); count > 0; --count) {
      const std::size_t event = in.index("a peak's event", events_);
      at(event, own + kCell) = static_cast<Byte>(in.index("a peak's cell", cells));
      for (Byte distance = 0; distance < kDistances; ++distance) {
        Byte& nearest = at((event + kDistances * events_ - distance) % events_, own + kPeak);
        nearest = (std::min)(nearest, distance);
      }
    }
    int left = 0;
    for (std::size_t event = events_; event-- > 0;) {
      left += at(event, own + kCell) == 0;
      at(event, own + kBudget) = static_cast<Byte>(left);
      if (at(event, 1)) left = 0;
    }
  }

  /// Turns A B C D into A C B D a few times, where A, B and C end in one regime. To keep the
  /// trace's end apart from its start, the last stretch then goes to a random joint.
  void begin_lap(Place& place, FastGenerator& generator) const {
    const std::size_t joints = ends_.size() - 2;
    place.turn = 0;
    place.order.resize(joints + 1);
    std::size_t* order = place.order.data();
    std::iota(order, order + joints + 1, std::size_t{0});
    const auto regime = [this](std::size_t joint) { return script_[(ends_[joint + 1] - 1) * width_]; };
    for (int exchange = 0; joints > 0 && exchange < kExchanges; ++exchange) {
      const Byte chosen = regime(below(joints, generator));
      std::vector<std::size_t> visits;
      for (std::size_t i = 0; i < joints; ++i) {
        if (regime(order[i]) == chosen) visits.push_back(i + 1);
      }
      if (visits.size() < 3) continue;
      for (std::size_t i = 0; i < 3; ++i) {
        std::swap(visits[i], visits[i + below(visits.size() - i, generator)]);
      }
      const auto [a, c] = std::minmax({visits[0], visits[1], visits[2]});
      std::rotate(order + a, order + (visits[0] + visits[1] + visits[2] - a - c), order + c);
    }
    if (apart_ && joints > 1) {
      std::rotate(order + 1 + below(joints - 1, generator), order + joints, order + joints + 1);
    }
    place.event = ends_[order[0]];
  }

  std::size_t width_ = 0, length_ = 0, events_ = 0, regimes_ = 0;
  bool apart_ = false;
  std::vector<Byte> script_;
  std::vector<std::size_t> ends_{0};  // the events at which the stretches begin and end
};

}  // namespace vcapp::detail
