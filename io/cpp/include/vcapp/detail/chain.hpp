// A Markovian arrival process: a Markov chain in time, some of whose moves are events.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "random.hpp"
#include "reader.hpp"

namespace vcapp::detail {

class Chain {
 public:
  explicit Chain(Reader& in) {
    in.expect("chain");
    const std::size_t size = in.count("a number of phases");
    for (std::size_t phase = 0; phase < size; ++phase) {
      const double share = in.number("a probability");
      in.require(share >= 0, "a probability is negative");
      if (share > 0) start_.push_back({share, phase, false});
    }
    in.require(std::abs(accumulate(start_) - 1) < 1e-9, "the probabilities do not sum to 1");
    std::vector<double> rates;
    moves_.resize(size);
    for (Moves& moves : moves_) {
      for (std::size_t count = in.count("a number of moves"); count > 0; --count) {
        const bool event = in.choice({"silent", "event"}) == 1;
        const std::size_t target = in.index("a phase", size);
        const double rate = in.number("a rate");
        in.require(rate > 0, "a rate must be positive");
        moves.push_back({rate, target, event});
      }
      rates.push_back(accumulate(moves));
      in.require(rates.back() >= 1 / Reader::kLargest, "a phase is never left");
    }
    join_lines(rates, order_from_events(in));
  }

  /// The stationary phase just after an event.
  template <class Generator>
  std::size_t start(Generator& generator) const {
    return pick(start_, generator).target;
  }

  /// The time until the next event, and the phase after it.
  template <class Generator>
  double gap(std::size_t& phase, Generator& generator) const {
    double total = 0;
    while (true) {
      const Line& line = lines_[phase];
      total += line.time(generator);
      const Move& move = pick(moves_[line.last], generator);
      phase = move.target;
      if (move.event) return total;
    }
  }

 private:
  struct Move {
    double upper;  // its weight, and then the probability of it or an earlier move
    std::size_t target;
    bool event;
  };
  using Moves = std::vector<Move>;

  /// Phases in a row with one rate and no choice, which take one Erlang draw.
  struct Line {
    std::size_t phases, last;
    Erlang time;
  };

  /// Turns weights into cumulative probabilities, the likeliest first, and gives their sum.
  static double accumulate(Moves& moves) {
    std::stable_sort(moves.begin(), moves.end(),
                     [](const Move& a, const Move& b) { return a.upper > b.upper; });
    double total = 0;
    for (Move& move : moves) move.upper = total += move.upper;
    for (Move& move : moves) move.upper /= total;
    return total;
  }

  template <class Generator>
  static const Move& pick(const Moves& moves, Generator& generator) {
    const Move* move = moves.data();
    if (moves.size() > 1) {
      for (const double u = uniform(generator); u >= move->upper;) ++move;
    }
    return *move;
  }

  /// The phases, those nearest to an event first. Each must lead to one.
  std::vector<std::size_t> order_from_events(const Reader& in) const {
    const std::size_t outside = moves_.size();
    std::vector<std::vector<std::size_t>> sources(outside + 1);
    for (std::size_t phase = 0; phase < outside; ++phase) {
      double below = 0;
      for (const Move& move : moves_[phase]) {
        if (move.upper - below > 1e-15) sources[move.event ? outside : move.target].push_back(phase);
        below = move.upper;
      }
    }
    std::vector<std::size_t> order{outside};
    std::vector<bool> seen(outside);
    for (std::size_t i = 0; i < order.size(); ++i) {
      for (const std::size_t source : sources[order[i]]) {
        if (!seen[source]) order.push_back(source);
        seen[source] = true;
      }
    }
    in.require(order.size() > outside, "the chain has a phase that leads to no event");
    return {order.begin() + 1, order.end()};
  }

  void join_lines(const std::vector<double>& rates, const std::vector<std::size_t>& order) {
    lines_.assign(rates.size(), {1, 0, Erlang(1, 1)});
    for (const std::size_t phase : order) {
      const Move& move = moves_[phase].front();
      const bool joins =
          moves_[phase].size() == 1 && !move.event && rates[move.target] == rates[phase];
      const std::size_t phases = joins ? lines_[move.target].phases + 1 : 1;
      lines_[phase] = {phases, joins ? lines_[move.target].last : phase,
                       Erlang(static_cast<double>(phases), rates[phase])};
    }
  }

  Moves start_;
  std::vector<Moves> moves_;
  std::vector<Line> lines_;
};

}  // namespace vcapp::detail
