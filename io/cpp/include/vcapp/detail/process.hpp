// What every kind of model is: a Process, which never changes, and whose Streams draw its events
// a Block at a time. A process may hold others, and change their blocks.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "../generator.hpp"
#include "variables.hpp"

namespace vcapp::detail {

/// The events in a block. Rules and mixes exchange values within one, so they need the long size,
/// which is Python's.
inline constexpr std::size_t kShortBlock = 256, kLongBlock = 4096;

/// Consecutive events, with a column for each variable.
class Block {
 public:
  Block() = default;
  Block(std::size_t rows, std::size_t columns)
      : rows_(rows), stride_(rows + kPadding), values_(stride_ * columns) {}

  std::size_t rows() const { return rows_; }
  double* operator[](std::size_t column) { return values_.data() + column * stride_; }

 private:
  static constexpr std::size_t kPadding = 8;  // or a row's values would share one set of the cache

  std::size_t rows_ = 0, stride_ = 0;
  std::vector<double> values_;
};

/// One endless sample. It finds its stationary start when it is first used.
class Stream {
 public:
  virtual ~Stream() = default;
  virtual std::unique_ptr<Stream> copy() const = 0;
  /// The next events. The block has at least the rows that the process asks for.
  virtual void fill(Block& block, FastGenerator& generator) = 0;
};

template <class Own>
class StreamOf : public Stream {
 public:
  std::unique_ptr<Stream> copy() const override {
    return std::make_unique<Own>(static_cast<const Own&>(*this));
  }
};

/// A stream of any kind, as a value. Its process must outlive it.
class AnyStream {
 public:
  template <class Own>
  explicit AnyStream(std::unique_ptr<Own> stream) : stream_(std::move(stream)) {}
  AnyStream(const AnyStream& other) : stream_(other.stream_->copy()) {}
  AnyStream(AnyStream&&) = default;
  AnyStream& operator=(AnyStream other) noexcept {
    stream_.swap(other.stream_);
    return *this;
  }

  Stream& operator*() { return *stream_; }
  Stream* operator->() { return stream_.get(); }

 private:
  std::unique_ptr<Stream> stream_;
};

class Process {
 public:
  virtual ~Process() = default;
  virtual AnyStream stream() const = 0;

  /// The streams of two kinds can also draw one event at a time, on any generator.
  enum Kind { kOther, kCoupled, kMarkov } kind = kOther;
  Variables variables;
  /// The rows that its blocks need.
  std::size_t rows = kShortBlock;
};

using Inner = std::unique_ptr<const Process>;
/// Reads the process that comes next in the file.
using ReadInner = std::function<Inner()>;

/// A stream whose events are taken in any number at a time.
class Cursor {
 public:
  explicit Cursor(const Process& process) : process_(&process), stream_(process.stream()) {}

  /// Goes to the next event, or at first to the first. Says whether that began a block.
  bool advance(FastGenerator& generator) {
    if (++row_ < block_.rows()) return false;
    if (!block_.rows()) block_ = Block(process_->rows, process_->variables.size());
    stream_->fill(block_, generator);
    row_ = 0;
    return true;
  }

  /// A value of the present event, which those of the rest of its block follow.
  double& operator[](std::size_t variable) { return block_[variable][row_]; }

  /// Fills a block with the events from the present one on, and goes to the one after them.
  void take(Block& out, FastGenerator& generator) {
    for (std::size_t done = 0; done < out.rows(); advance(generator)) {
      const std::size_t count = (std::min)(out.rows() - done, block_.rows() - row_);
      for (std::size_t v = 0; v < process_->variables.size(); ++v) {
        std::copy_n(block_[v] + row_, count, out[v] + done);
      }
      done += count;
      row_ += count - 1;
    }
  }

 private:
  const Process* process_;
  AnyStream stream_;
  Block block_;
  std::size_t row_ = 0;
};

}  // namespace vcapp::detail
