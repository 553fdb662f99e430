// A libFuzzer target for the core that reads records. Besides the sanitizers' checks, it aborts
// where a promise of the core's headers is broken.
#include <fuzzer/FuzzedDataProvider.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "cyclelife/read/clock.h"
#include "cyclelife/read/counter.h"
#include "cyclelife/read/steps.h"
#include "cyclelife/read/text.h"

namespace {

namespace reading = cyclelife::read;

void check(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "Broken: %s\n", promise);
  std::abort();
}

template <class Take>
void in_blocks(std::string_view text, std::size_t size, const Take& take) {
  for (std::size_t at = 0; at < text.size() && take(text.substr(at, size)); at += size) {
  }
}

// Whether any line breaks a limit, found in the plainest way.
bool breaks_limits(std::string_view text, std::size_t most_bytes, std::size_t most_fields) {
  for (std::size_t at = 0; at <= text.size();) {
    const std::string_view line = text.substr(at, text.find('\n', at) - at);
    if (line.size() > most_bytes) return true;
    for (const char separator : {'\t', ';', ',', '|'}) {
      std::size_t fields = 1;
      bool quoted = false;
      for (const char letter : line) {
        quoted = quoted != (letter == '"');
        fields += !quoted && letter == separator ? 1 : 0;
      }
      if (fields > most_fields) return true;
    }
    at += line.size() + 1;
  }
  return text.find('\0') != std::string_view::npos;
}

void fuzz_scanner(FuzzedDataProvider& input) {
  const auto size = [&]() { return input.ConsumeIntegralInRange<std::size_t>(1, 64); };
  const std::size_t most_bytes = size(), most_fields = size(), share = size(), block = size();
  const std::string text = input.ConsumeRemainingBytesAsString();
  bool refused = false;
  for (std::size_t from = 0; from <= text.size(); from += share) {
    reading::TextScanner scanner(most_bytes, most_fields, share, from > 0);
    in_blocks(std::string_view(text).substr(from), block,
              [&](std::string_view part) { return scanner.take(part); });
    scanner.finish();
    refused = refused || scanner.has_long_line || scanner.has_wide_line || scanner.has_zero;
  }
  check(refused == breaks_limits(text, most_bytes, most_fields),
        "shares and blocks change nothing");
}

void fuzz_times(FuzzedDataProvider& input) {
  const auto small = [&]() { return input.ConsumeIntegralInRange<std::size_t>(0, 3); };
  const std::size_t skip = small(), place = small(), block = small() + 1;
  const std::string text = input.ConsumeRemainingBytesAsString();
  const double duration = reading::parse_duration(text);
  check(std::isnan(duration) || (duration >= 0 && std::isfinite(duration)), "a duration");
  check(!std::isinf(reading::parse_moment(text, true) + reading::parse_moment(text, false)),
        "a date");
  reading::DurationColumn whole(skip, ',', place), pieces(skip, ',', place);
  whole.take(text);
  whole.finish();
  in_blocks(text, block, [&](std::string_view part) { return pieces.take(part), true; });
  pieces.finish();
  const auto same = [](double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); };
  check(std::equal(whole.seconds.begin(), whole.seconds.end(), pieces.seconds.begin(),
                   pieces.seconds.end(), same),
        "blocks change no duration");
}

// Mostly small steps from the value before, as in a log; now and then any bits at all.
double next_value(FuzzedDataProvider& input, double last) {
  const auto code = input.ConsumeIntegral<std::uint8_t>();
  if (code < 16) return 0;
  if (code < 20) return reading::kUnknown;
  if (code < 24) {
    const auto bits = input.ConsumeIntegral<std::uint64_t>();
    std::memcpy(&last, &bits, sizeof last);
    return last;
  }
  if (!std::isfinite(last)) last = 0;
  return code < 128 ? last : last + (code - 170) * (code % 16 == 0 ? 100 : 0.01);
}

void fuzz_counter(const reading::Counter& counter, FuzzedDataProvider& input) {
  std::vector<double> gain, smooth;
  std::vector<int> absent;
  for (const reading::Movement& movement : reading::survey_counter(counter, {})) {
    smooth.push_back(movement.smooth);
    gain.push_back(input.ConsumeIntegralInRange(-1, 1));
    absent.push_back(input.ConsumeBool() ? 1 : 0);
  }
  const auto counts = reading::follow_counter(
      counter, {gain.data(), smooth.data(), absent.data(), input.ConsumeBool()});
  check(counts.size() == gain.size(), "a count for each step");
}

void fuzz_log(FuzzedDataProvider& input) {
  const auto rows = input.ConsumeIntegralInRange<std::size_t>(0, 200);
  const auto column = [&]() {
    std::vector<double> values(rows);
    double last = 0;
    for (double& value : values) last = value = next_value(input, last);
    return values;
  };
  std::vector<double> time = column(), amounts(rows);
  const std::vector<double> current = column(), voltage = column(), step = column(),
                            count = column();
  const double* steps_or_none = input.ConsumeBool() ? step.data() : nullptr;
  reading::mend_clock(time.data(), steps_or_none, rows);
  check(std::is_sorted(time.begin(), time.end()), "a mended clock never falls");
  check(std::all_of(time.begin(), time.end(), [](double x) { return std::isfinite(x); }),
        "a mended clock is finite");

  const double rest = std::abs(next_value(input, 0)), swing = std::abs(next_value(input, 1));
  const reading::Log log{rows,         time.data(), current.data(),           voltage.data(),
                         count.data(), {},          {steps_or_none, nullptr}, {},
                         rest,         swing};
  const std::vector<reading::Step> steps = reading::cut_steps(log, amounts.data(), {});
  std::vector<std::size_t> starts;
  std::vector<double> passed;
  for (const reading::Step& found : steps) {
    check(starts.empty() ? found.first == 0 : found.first > starts.back(), "steps are in order");
    check(found.seconds >= 0 && !(found.in < 0) && !(found.out < 0), "amounts have no sign");
    starts.push_back(static_cast<std::size_t>(found.first));
    passed.push_back(found.in + found.out - found.lead);
  }
  starts.push_back(rows);
  const double* weights = input.ConsumeBool() ? voltage.data() : nullptr;
  fuzz_counter({count.data(), amounts.data(), weights, passed.data(), starts}, input);

  const auto turns = reading::turning_points(voltage.data(), rows, swing, 0);
  check(std::is_sorted(turns.begin(), turns.end()) && (turns.empty() || turns.back() < rows),
        "turning points are places, in order");
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  FuzzedDataProvider input(data + 1, size - 1);
  if (data[0] % 3 == 0) fuzz_scanner(input);
  if (data[0] % 3 == 1) fuzz_times(input);
  if (data[0] % 3 == 2) fuzz_log(input);
  return 0;
}
