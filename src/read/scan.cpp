#include <algorithm>

#include "cyclelife/read/text.h"

namespace cyclelife::read {

bool TextScanner::take(std::string_view block) {
  constexpr std::size_t kNone = std::string_view::npos;
  const std::size_t last_end = left_ < block.size() ? block.find('\n', left_) : kNone;
  left_ -= std::min(left_, block.size());
  if (last_end != kNone) block = block.substr(0, last_end + 1);
  if (joining_) {
    const std::size_t first_end = block.find('\n');
    joining_ = first_end == kNone;
    block.remove_prefix(joining_ ? block.size() : first_end + 1);
  }
  has_zero = has_zero || block.find('\0') != kNone;
  scan(block);
  return last_end == kNone && !has_zero && !has_long_line && !has_wide_line;
}

void TextScanner::scan(std::string_view block) {
  // A line shorter than both limits can break neither, so such lines are hopped over unread.
  const std::size_t hop = std::min(most_bytes_, most_fields_);
  while (!block.empty()) {
    std::size_t end = bytes_ == 0 ? block.substr(0, hop).rfind('\n') : std::string_view::npos;
    if (end == std::string_view::npos) {
      end = block.find('\n');
      extend_line(block.substr(0, end));
      if (end == std::string_view::npos) return;
      end_line();
    }
    block.remove_prefix(end + 1);
  }
}

void TextScanner::extend_line(std::string_view text) {
  constexpr std::string_view kSeparators = "\t;,|";
  bytes_ += text.size();
  has_long_line = has_long_line || bytes_ > most_bytes_;
  for (const char letter : text) {
    if (letter == '"') quoted_ = !quoted_;
    for (std::size_t kind = 0; kind < separators_.size(); ++kind)
      separators_[kind] += !quoted_ && letter == kSeparators[kind] ? 1 : 0;
  }
}

void TextScanner::end_line() {
  for (const std::size_t count : separators_)
    has_wide_line = has_wide_line || (count > 0 && count >= most_fields_);
  bytes_ = 0;
  separators_ = {};
  quoted_ = false;
}

void DurationColumn::take(std::string_view block) {
  for (std::size_t end = block.find('\n'); end != std::string_view::npos; end = block.find('\n')) {
    if (open_line_.empty()) {
      take_line(block.substr(0, end));
    } else {
      take_line(open_line_.append(block.substr(0, end)));
      open_line_.clear();
    }
    block.remove_prefix(end + 1);
  }
  open_line_.append(block);
}

void DurationColumn::take_line(std::string_view line) {
  if (skip_ > 0) {
    --skip_;
    return;
  }
  if (line.empty() || line == "\r") return;
  std::size_t field = 0, begin = 0, end = 0;
  for (bool quoted = false; end < line.size(); ++end) {
    if (line[end] == '"') quoted = !quoted;
    if (quoted || line[end] != separator_) continue;
    if (field == place_) break;
    ++field;
    begin = end + 1;
  }
  seconds.push_back(parse_duration(field == place_ ? line.substr(begin, end - begin) : ""));
}

}  // namespace cyclelife::read
