// What is due next among many sources of events.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace vcapp::detail {

struct Due {
  double time;
  std::uint64_t rank;  // it decides between equal times
  std::size_t source;

  bool operator<(const Due& other) const {
    return (time < other.time) | ((time == other.time) & (rank < other.rank));
  }
};

/// A heap with the earliest first. Unlike the standard one, it replaces that in one pass.
class Agenda {
 public:
  bool empty() const { return heap_.empty(); }
  const Due& first() const { return heap_.front(); }

  void add(Due due) {
    heap_.push_back(due);
    std::size_t at = heap_.size() - 1;
    for (; at > 0 && due < heap_[(at - 1) / 2]; at = (at - 1) / 2) heap_[at] = heap_[(at - 1) / 2];
    heap_[at] = due;
  }

  void replace_first(Due due) {
    std::size_t at = 0;
    for (std::size_t child = 1; child < heap_.size(); at = child, child = 2 * at + 1) {
      if (child + 1 < heap_.size()) child += heap_[child + 1] < heap_[child];
      if (!(heap_[child] < due)) break;
      heap_[at] = heap_[child];
    }
    heap_[at] = due;
  }

  void drop_first() {
    const Due last = heap_.back();
    heap_.pop_back();
    if (!empty()) replace_first(last);
  }

 private:
  std::vector<Due> heap_;
};

}  // namespace vcapp::detail
