#ifndef CYCLELIFE_READ_TEXT_H
#define CYCLELIFE_READ_TEXT_H

#include <array>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace cyclelife::read {

// Checks a text against the limits, a block at a time. Threads may share a text: each scanner takes
// the lines that start in its `share` of bytes, less the first if it `joins` in mid-text.
class TextScanner {
 public:
  TextScanner(std::size_t most_bytes, std::size_t most_fields, std::size_t share, bool joins)
      : most_bytes_(most_bytes), most_fields_(most_fields), left_(share), joining_(joins) {}

  // Whether it wants more.
  bool take(std::string_view block);
  void finish() { end_line(); }

  bool has_long_line = false, has_wide_line = false, has_zero = false;

 private:
  void scan(std::string_view block);
  void extend_line(std::string_view text);
  void end_line();

  std::size_t most_bytes_, most_fields_, left_;
  bool joining_;
  std::size_t bytes_ = 0;
  std::array<std::size_t, 4> separators_{};
  bool quoted_ = false;
};

// Seconds from "1:02:03.5", "62:03", "2d 01:02:03", "2.01:02:03" or "1:02:03 PM"; otherwise NaN.
double parse_duration(std::string_view text);

// Reads one column of durations from a text, a block at a time. Making a string of each, only to
// parse it, would take longer than reading all the other columns.
class DurationColumn {
 public:
  // The column is at `place`, from 0, in the rows after the first `skip` lines.
  DurationColumn(std::size_t skip, char separator, std::size_t place)
      : skip_(skip), separator_(separator), place_(place) {}

  void take(std::string_view block);
  void finish() { take("\n"); }

  // One for each line that is not empty; NaN where it has no duration.
  std::vector<double> seconds;

 private:
  void take_line(std::string_view line);

  std::size_t skip_;
  char separator_;
  std::size_t place_;
  std::string open_line_;
};

// Seconds since 1970 from a date with or without a clock; otherwise NaN. `day_first` decides only
// between 01/02/2024's two meanings: a year in front, a month's name and points speak for
// themselves.
double parse_moment(std::string_view text, bool day_first);

}  // namespace cyclelife::read

#endif
