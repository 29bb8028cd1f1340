// Sessions that overlap in time. One inner process gives their starts and classes. Another gives
// ranks for the events of consecutive sessions, which become think times and values. So a session
// is drawn whole when it starts, and its events wait for their times.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "../agenda.hpp"
#include "../pieces.hpp"
#include "../process.hpp"
#include "steps.hpp"

namespace vcapp::detail {

class Sessions : public Process {
 public:
  Sessions(Reader& in, const ReadInner& read_inner) : starts_(read_inner()), ranks_(read_inner()) {
    start_gap_ = place_of(in, starts_->variables, "gap");
    class_ = find(starts_->variables, "class");
    in.expect("warm_up");
    warm_up_ = in.number("a time");
    early_ = in.number("a number of sessions");
    in.require(warm_up_ >= 0 && early_ >= 0 && early_ <= 1e10, "the warm-up is out of range");
    in.expect("idle");
    idle_ = in.limit("a time");
    in.require(idle_ >= 0, "the longest think time is negative");
    steps_ = Steps(in);
    for (std::size_t count = in.counted("variables"); count > 0; --count) read_source(in);
    in.require(variables[0].name == "gap" && sources_[0].rank, "the think times must come first");
    variables[0].integer = false;  // as the think times may be
    variables[0].lowest = 0;
    add(in, variables, {"session", true, {}, 0, 0, false}, {0, kInfinity});
  }

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  /// A variable's value at each step, or else its rank's quantile in the table of each move.
  struct Source {
    std::vector<double> by_step;
    std::optional<std::size_t> rank;
    std::vector<Pieces> tables;
    std::vector<std::size_t> table_of_move;
  };

  void read_source(Reader& in) {
    Variable variable = read_variable(in);
    Source& source = sources_.emplace_back();
    Range range;
    if (in.choice({"by_step", "by_rank"}) == 0) {
      while (source.by_step.size() < steps_.steps()) {
        const double value = source.by_step.emplace_back(in.value("a value"));
        variable.missing |= std::isnan(value);
        if (!std::isnan(value)) range.include(value, value);
      }
    } else {
      source.rank = in.index("a rank", ranks_->variables.size());
      for (std::size_t count = in.counted("tables"); count > 0; --count) {
        source.tables.emplace_back(in, variable, range);
      }
      while (source.table_of_move.size() < steps_.moves().size()) {
        source.table_of_move.push_back(in.index("a table", source.tables.size()));
      }
    }
    add(in, variables, std::move(variable), range);
  }

  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Sessions& process)
        : of_(process), starts_(*process.starts_), ranks_(*process.ranks_) {}

    void fill(Block& block, FastGenerator& generator) override {
      const std::size_t width = of_.sources_.size();
      if (!next_start_) warm_up(generator);
      for (std::size_t row = 0; row < block.rows(); ++row) {
        while (agenda_.empty() || *next_start_ < agenda_.first().time) begin_session(generator);
        const Due due = agenda_.first();
        Visit& visit = visits_[due.source];
        const double* event = visit.events.data() + visit.next;
        block[0][row] = due.time < kInfinity ? due.time - clock_ : due.time;
        clock_ = due.time;
        for (std::size_t v = 1; v < width; ++v) block[v][row] = event[v];
        block[width][row] = static_cast<double>(due.rank);
        if ((visit.next += width) < visit.events.size()) {
          agenda_.replace_first({event[width], due.rank, due.source});
        } else {
          agenda_.drop_first();
          free_.push_back(due.source);
        }
      }
    }

   private:
    /// A session under way. Its events are rows of a time and the other values.
    struct Visit {
      std::vector<double> events;
      std::size_t next = 0;
    };

    void warm_up(FastGenerator& generator) {
      starts_.advance(generator);
      next_start_ = starts_[of_.start_gap_] - of_.warm_up_;
      for (double count = 0; *next_start_ < 0; ++count) {
        if (count > 100 * of_.early_ + 1e5) {
          throw Error("far more sessions start in the warm-up than the file says: export it again");
        }
        begin_session(generator);
      }
    }

    void begin_session(FastGenerator& generator) {
      const double drawn = of_.class_ ? starts_[*of_.class_] : 0;
      const auto last = static_cast<double>(of_.steps_.classes() - 1);
      of_.steps_.walk(drawn > 0 ? static_cast<std::size_t>((std::min)(drawn, last)) : 0, moves_,
                      generator);
      if (free_.empty()) {
        free_.push_back(visits_.size());
        visits_.emplace_back();
      }
      Visit& visit = visits_[free_.back()];
      visit.next = 0;
      draw_events(visit.events, generator);
      if (!visit.events.empty()) {
        agenda_.add({visit.events[0], numbered_++, free_.back()});
        free_.pop_back();
      }
      starts_.advance(generator);
      *next_start_ += starts_[of_.start_gap_];
    }

    /// A session that starts before time 0 takes its first steps at those of its times that are
    /// not negative.
    void draw_events(std::vector<double>& events, FastGenerator& generator) {
      const std::size_t width = of_.sources_.size();
      events.resize(moves_.size() * width);
      double time = *next_start_;
      std::size_t kept = 0;
      for (std::size_t i = 0; i < moves_.size(); ++i) {
        ranks_.advance(generator);
        double* event = events.data() + i * width;
        for (std::size_t v = 0; v < width; ++v) event[v] = value(of_.sources_[v], moves_[i]);
        if (i > 0) time += (std::min)(event[0], of_.idle_);
        if (time >= 0) events[width * kept++] = time;
      }
      events.resize(kept * width);
    }

    double value(const Source& source, std::size_t move) {
      if (!source.rank) return source.by_step[of_.steps_.moves()[move].step];
      const double rank = ranks_[*source.rank];
      return source.tables[source.table_of_move[move]](rank > 0 ? (std::min)(rank, 1 - 0x1p-40) : 0);
    }

    const Sessions& of_;
    Cursor starts_, ranks_;
    std::optional<double> next_start_;
    double clock_ = 0;
    std::uint64_t numbered_ = 0;
    Agenda agenda_;
    std::vector<Visit> visits_;
    std::vector<std::size_t> free_, moves_;  // the visits that are over, and working space
  };

  Inner starts_, ranks_;
  std::size_t start_gap_ = 0;
  std::optional<std::size_t> class_;
  /// Sessions begin to start `warm_up_` before time 0, and about `early_` of them do so.
  double warm_up_ = 0, early_ = 0, idle_ = 0;
  Steps steps_;
  std::vector<Source> sources_;  // the first is that of the think times
};

}  // namespace vcapp::detail
