// The order of the steps in a session: a Markov chain, each of whose moves is an event. State c is
// the entry of class c, and a state without moves ends the session. Where a state has both plain
// and closing moves, the odds of closing are its own times those of the class at this stage.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "../../generator.hpp"
#include "../random.hpp"
#include "../reader.hpp"

namespace vcapp::detail {

class Steps {
 public:
  struct Move {
    double upper;  // the probability of it or an earlier move of its list
    std::size_t target, step;
  };

  Steps() = default;

  explicit Steps(Reader& in) : steps_(in.counted("steps")) {
    stages_ = in.rising("a stage", in.counted("stages", 0));
    stage_odds_.resize(in.counted("classes"));
    for (std::vector<double>& own : stage_odds_) {
      while (own.size() <= stages_.size()) own.push_back(read_odds(in));
    }
    states_.resize(in.counted("states", classes()));
    for (std::size_t i = 0; i < states_.size(); ++i) {
      states_[i] = {read_odds(in), moves_.size(), read_moves(in), read_moves(in)};
      in.require(i >= classes() || states_[i].first < states_[i].end, "a class has no first move");
    }
  }

  std::size_t classes() const { return stage_odds_.size(); }
  std::size_t steps() const { return steps_; }
  const std::vector<Move>& moves() const { return moves_; }

  /// Gives the moves of one session of a class, which are at least one.
  void walk(std::size_t own, std::vector<std::size_t>& taken, FastGenerator& generator) const {
    taken.clear();
    const State* state = &states_[own];
    for (std::size_t stage = 0; state->first < state->end && taken.size() < kLongest;) {
      std::size_t move = state->first;
      if (move < state->closing && state->closing < state->end) {
        const auto length = static_cast<double>(taken.size());
        while (stage < stages_.size() && stages_[stage] <= length) ++stage;
        const double odds = state->odds * stage_odds_[own][stage];
        if (uniform(generator) * (1 + odds) < odds) move = state->closing;
      }
      for (const double u = uniform(generator); moves_[move].upper <= u;) ++move;
      taken.push_back(move);
      state = &states_[moves_[move].target];
    }
  }

 private:
  static constexpr std::size_t kLongest = std::size_t{1} << 22;  // a session is cut off there

  struct State {
    double odds;
    std::size_t first, closing, end;  // its plain moves, then its closing ones
  };

  static double read_odds(Reader& in) {
    const double odds = in.number("the odds");
    in.require(odds >= 0, "odds are negative");
    return odds;
  }

  /// Reads a list of moves, and gives the place after it.
  std::size_t read_moves(Reader& in) {
    double before = 0;
    for (std::size_t count = in.count("a number of moves", 0); count > 0; --count) {
      const Move move{in.number("a probability"), in.index("a state", states_.size()),
                      in.index("a step", steps_)};
      in.require(before <= move.upper && (count > 1 || move.upper == 1),
                 "the cumulative probabilities must rise to 1");
      before = move.upper;
      moves_.push_back(move);
    }
    return moves_.size();
  }

  std::size_t steps_ = 0;
  std::vector<double> stages_;  // the numbers of events from which the later stages hold
  std::vector<std::vector<double>> stage_odds_;
  std::vector<State> states_;
  std::vector<Move> moves_;
};

}  // namespace vcapp::detail
