// The words of a sampler file, each checked as it is read. Nothing depends on the locale.
#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <locale>
#include <sstream>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "../error.hpp"
#include "machine.hpp"

namespace vcapp::detail {

/// CRC-32, as in zlib. It skips carriage returns, which Git or an editor may add.
inline std::uint32_t checksum(std::string_view text) {
  std::array<std::uint32_t, 256> table{};
  for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
    std::uint32_t rest = byte;
    for (int bit = 0; bit < 8; ++bit) rest = rest >> 1 ^ (rest & 1 ? 0xEDB88320u : 0u);
    table[byte] = rest;
  }
  std::uint32_t sum = 0xFFFFFFFFu;
  for (const char letter : text) {
    if (letter != '\r') sum = table[(sum ^ static_cast<unsigned char>(letter)) & 0xFF] ^ sum >> 8;
  }
  return ~sum;
}

/// Text for a message: short, and without control characters.
inline std::string shown(std::string_view text) {
  constexpr std::size_t most = 40;
  std::string result(text.substr(0, most));
  for (char& letter : result) {
    if (static_cast<unsigned char>(letter) < ' ' || letter == 0x7F) letter = '?';
  }
  return "'" + result + (text.size() > most ? "...'" : "'");
}

class Reader {
 public:
  static constexpr std::uint64_t kVersion = 2;
  /// No number is larger, which keeps every sum and product of a few of them finite.
  static constexpr double kLargest = 1e100;

  /// Checks the first line and the checksum, and goes on from the second line.
  explicit Reader(std::string_view text) : text_(text) {
    if (next_word() != "vcapp-sampler") {
      throw Error("this is no sampler file: make one with `vcapp export MODEL -o FILE`");
    }
    version_ = whole<std::uint64_t>("the version", 1, 1000000);
    if (version_ > kVersion) {
      throw Error("the file has the format version " + std::to_string(version_) +
                  ", which is newer than these headers: update them");
    }
    const std::size_t second_line = place_, last_break = text.rfind("\nend ");
    if (last_break == text.npos) throw Error("the file is cut short: copy or export it again");
    place_ = last_break + 5;
    if (next_word() != std::to_string(checksum(text.substr(0, last_break + 1))) ||
        !next_word().empty()) {
      throw Error("the file is damaged, as its checksum shows: copy or export it again");
    }
    text_ = text.substr(0, last_break);
    place_ = second_line;
  }

  std::uint64_t version() const { return version_; }

  [[noreturn]] void fail(const std::string& fault) const {
    const std::string_view read = text_.substr(0, place_);
    const auto line = 1 + std::count(read.begin(), read.end(), '\n');
    throw Error("line " + std::to_string(line) + ": " + fault);
  }

  void require(bool condition, const char* fault) const {
    if (!condition) fail(fault);
  }

  /// The place of the next word among `words`.
  std::size_t choice(std::initializer_list<std::string_view> words) {
    const std::string_view word = next_word();
    const auto found = std::find(words.begin(), words.end(), word);
    if (found != words.end()) return static_cast<std::size_t>(found - words.begin());
    std::string wanted;
    for (const auto each : words) wanted += (wanted.empty() ? "" : " or ") + shown(each);
    unexpected(wanted, word);
  }

  void expect(std::string_view word) { choice({word}); }

  template <class Whole>
  Whole whole(const char* what, std::common_type_t<Whole> least, std::common_type_t<Whole> most) {
    using Wide = std::conditional_t<std::is_signed_v<Whole>, std::int64_t, std::uint64_t>;
    return static_cast<Whole>(between<Wide>(what, least, most));
  }

  /// A number below `size`.
  std::size_t index(const char* what, std::size_t size) {
    if (size == 0) fail(what + std::string(" is named, but there is none"));
    return whole<std::size_t>(what, 0, size - 1);
  }

  bool flag() { return index("a flag", 2) == 1; }

  /// The most words that can follow.
  std::size_t room() const { return (text_.size() - place_) / 2; }

  /// The number of things that follow. The file must have room for them, which bounds memory.
  std::size_t count(const char* what, std::size_t least = 1) {
    return whole<std::size_t>(what, least, room());
  }

  /// A word, and the number of things that follow it.
  std::size_t counted(const char* word, std::size_t least = 1) {
    expect(word);
    return count(("a number of " + std::string(word)).c_str(), least);
  }

  double number(const char* what) {
    const std::string_view word = next_word();
    double found = 0;
    if (!parse_real(word, found) || !(std::abs(found) <= kLargest)) {
      unexpected(what + std::string(" within 1e100 of 0"), word);
    }
    return found;
  }

  /// A number, "inf" or "-inf".
  double limit(const char* what) {
    return skip("inf") ? kInfinity : skip("-inf") ? -kInfinity : number(what);
  }

  /// A number, or "nan" for a missing value.
  double value(const char* what) { return skip("nan") ? kMissing : number(what); }

  double positive(const char* what) {
    const double value = number(what);
    if (value < 1 / kLargest) fail(what + std::string(" must be positive, from 1e-100"));
    return value;
  }

  std::vector<double> numbers(const char* what, std::size_t size) {
    std::vector<double> values;
    while (values.size() < size) values.push_back(number(what));
    return values;
  }

  std::vector<double> rising(const char* what, std::size_t size) {
    std::vector<double> values = numbers(what, size);
    if (!std::is_sorted(values.begin(), values.end())) {
      fail(what + std::string(" is below the one before"));
    }
    return values;
  }

  /// A name or a label: percent-encoded UTF-8 between double quotes.
  std::string text(const char* what) {
    const std::string_view word = next_word();
    if (word.size() < 2 || word.front() != '"' || word.back() != '"') unexpected(what, word);
    std::string result;
    for (std::size_t i = 1; i + 1 < word.size(); ++i) {
      auto byte = static_cast<unsigned char>(word[i]);
      if (byte == '%') {
        if (i + 3 >= word.size() || !parse(word.substr(i + 1, 2), byte, 16)) unexpected(what, word);
        i += 2;
      }
      result += static_cast<char>(byte);
    }
    return result;
  }

  void finish() {
    if (const std::string_view word = next_word(); !word.empty()) unexpected("the end", word);
  }

 private:
  std::string_view next_word() {
    const auto blank = [this] {
      const char letter = text_[place_];
      return letter == ' ' || letter == '\n' || letter == '\r';
    };
    while (place_ < text_.size() && blank()) ++place_;
    const std::size_t first = place_;
    while (place_ < text_.size() && !blank()) ++place_;
    return text_.substr(first, place_ - first);
  }

  /// Passes the next word if it is this one.
  bool skip(std::string_view word) {
    const std::size_t before = place_;
    if (next_word() == word) return true;
    place_ = before;
    return false;
  }

  template <class Wide>
  Wide between(const char* what, Wide least, Wide most) {
    const std::string_view word = next_word();
    Wide found = 0;
    if (!parse(word, found) || found < least || found > most) {
      unexpected(what + (" from " + std::to_string(least)) + " to " + std::to_string(most), word);
    }
    return found;
  }

  [[noreturn]] void unexpected(const std::string& wanted, std::string_view word) const {
    fail("expected " + wanted + ", but found " + (word.empty() ? "the end" : shown(word)));
  }

  template <class Number, class... Base>
  static bool parse(std::string_view word, Number& value, Base... base) {
    const char* end = word.data() + word.size();
    const auto result = std::from_chars(word.data(), end, value, base...);
    return result.ec == std::errc() && result.ptr == end;
  }

  static bool parse_real(std::string_view word, double& value) {
#ifdef __cpp_lib_to_chars
    return parse(word, value);
#else  // the library has from_chars for whole numbers only
    std::istringstream stream{std::string(word)};
    stream.imbue(std::locale::classic());
    return stream >> value && stream.eof();
#endif
  }

  std::string_view text_;
  std::size_t place_ = 0;
  std::uint64_t version_ = 0;
};

}  // namespace vcapp::detail
