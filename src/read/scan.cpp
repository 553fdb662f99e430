#include <algorithm>

#include "cyclelife/read/text.h"

namespace cyclelife::read {

void TextScanner::take(std::string_view block) {
  if (block.empty()) return;
  has_zero = has_zero || block.find('\0') != std::string_view::npos;
  last = block.back();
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

}  // namespace cyclelife::read
