#ifndef CYCLELIFE_READ_TEXT_H
#define CYCLELIFE_READ_TEXT_H

#include <array>
#include <cstddef>
#include <string_view>

namespace cyclelife::read {

// Checks a text against the limits, a block at a time.
class TextScanner {
 public:
  TextScanner(std::size_t most_bytes, std::size_t most_fields)
      : most_bytes_(most_bytes), most_fields_(most_fields) {}

  void take(std::string_view block);
  void finish() { end_line(); }

  bool has_long_line = false, has_wide_line = false, has_zero = false;
  char last = '\n';

 private:
  void extend_line(std::string_view text);
  void end_line();

  std::size_t most_bytes_, most_fields_;
  std::size_t bytes_ = 0;
  std::array<std::size_t, 4> separators_{};
  bool quoted_ = false;
};

// Seconds from "1:02:03.5", "62:03", "2d 01:02:03", "2.01:02:03" or "1:02:03 PM"; otherwise NaN.
double parse_duration(std::string_view text);

// Seconds since 1970 from a date with or without a clock; otherwise NaN. `day_first` decides only
// between 01/02/2024's two meanings: a year in front, a month's name and points speak for
// themselves.
double parse_moment(std::string_view text, bool day_first);

}  // namespace cyclelife::read

#endif
