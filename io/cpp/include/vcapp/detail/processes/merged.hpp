// A collection: the events of independent streams, in the order of their times.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "../agenda.hpp"
#include "../process.hpp"

namespace vcapp::detail {

class Merged : public Process {
 public:
  Merged(Reader& in, const ReadInner& read_inner) {
    for (std::size_t count = in.counted("variables"); count > 0; --count) {
      add(in, variables, read_variable(in), {0, 0});
      variables.back().lowest = kInfinity;
    }
    gap_ = place_of(in, variables, "gap");
    members_.resize(in.counted("streams"));
    for (Member& member : members_) {
      member.process = read_inner();
      in.expect("constants");
      for (Variable& variable : variables) member.sources.push_back(source(in, member, variable));
      const Source& gap = member.sources[gap_];
      in.require(gap.drawn || gap.constant > 0, "a constant gap must be positive");
    }
    variables[gap_].lowest = 0;
  }

  AnyStream stream() const override { return AnyStream(std::make_unique<Events>(*this)); }

 private:
  /// Where a stream has one of the variables from.
  struct Source {
    bool drawn;
    std::size_t column;
    Relabelling labels;
    double constant;
  };

  struct Member {
    Inner process;
    std::vector<Source> sources;
  };

  static Source source(Reader& in, const Member& member, Variable& variable) {
    if (const auto column = find(member.process->variables, variable.name)) {
      const Variable& own = member.process->variables[*column];
      variable.lowest = own.labels.empty() ? (std::min)(variable.lowest, own.lowest) : 0;
      variable.missing |= own.missing;
      return {true, *column, Relabelling(in, own, variable), 0};
    }
    const double constant = read_value(in, variable);
    variable.lowest = (std::min)(variable.lowest, constant);
    return {false, 0, {}, constant};
  }

  static double read_value(Reader& in, Variable& variable) {
    const double value = in.value("a constant");
    const std::size_t labels = variable.labels.size();
    variable.missing |= std::isnan(value);
    in.require(!labels || std::isnan(value) || label_place(value, labels) < labels,
               "a value has no label");
    return value;
  }

  class Events : public StreamOf<Events> {
   public:
    explicit Events(const Merged& process) : of_(process) {
      for (const Member& member : of_.members_) cursors_.emplace_back(*member.process);
    }

    void fill(Block& block, FastGenerator& generator) override {
      if (agenda_.empty()) {
        for (std::size_t i = 0; i < cursors_.size(); ++i) agenda_.add({gap(i, generator), i, i});
      }
      for (std::size_t row = 0; row < block.rows(); ++row) {
        const auto [time, rank, stream] = agenda_.first();
        const std::vector<Source>& sources = of_.members_[stream].sources;
        for (std::size_t v = 0; v < sources.size(); ++v) {
          const Source& from = sources[v];
          block[v][row] = from.drawn ? cursors_[stream][from.column] : from.constant;
        }
        block[of_.gap_][row] = time < kInfinity ? time - clock_ : time;
        clock_ = time;
        agenda_.replace_first({time + gap(stream, generator), rank, stream});
      }
    }

   private:
    /// Goes to a stream's next event, and gives its gap.
    double gap(std::size_t stream, FastGenerator& generator) {
      const Member& member = of_.members_[stream];
      Cursor& cursor = cursors_[stream];
      if (cursor.advance(generator)) {
        for (const Source& from : member.sources) {
          from.labels.apply(&cursor[from.column], member.process->rows);
        }
      }
      const Source& from = member.sources[of_.gap_];
      return from.drawn ? cursor[from.column] : from.constant;
    }

    const Merged& of_;
    std::vector<Cursor> cursors_;
    Agenda agenda_;
    double clock_ = 0;
  };

  std::size_t gap_ = 0;
  std::vector<Member> members_;
};

}  // namespace vcapp::detail
