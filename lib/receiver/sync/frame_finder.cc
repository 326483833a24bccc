// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/frame_finder.h"

#include "receiver/sync/grid_judge.h"
#include "receiver/sync/start_judge.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace gr::langevin {
namespace {

constexpr std::int64_t max_held_samples = std::int64_t{ 1 } << 28;
/// The significance that a frame needs anywhere, where it is due, and within the last one.
constexpr double search_threshold = 6;
constexpr double due_threshold = 4.5;
constexpr double overlap_threshold = 9;
/// A frame this clear spares the next ones the search. Only so many: interference may move.
constexpr double lock_threshold = 12;
constexpr int most_unsearched_frames = 63;

/// Times within a frame, from the start of its earliest slot.
struct extent {
    explicit extent(const frame_shape& shape)
    {
        const frame_layout& layout = shape.layout;
        require(!layout.frequency_domain,
                "the synchroniser needs samples, but the layout is in the frequency domain");
        const auto [first, last] =
            std::minmax_element(layout.slot_times.begin(), layout.slot_times.end());
        origin = *first;
        span = first_window = *last - origin + layout.slot_len;
        const auto cover = [&](const auto& positions, int length) {
            for (const auto where : positions) {
                first_window = std::min(first_window, shape.time_of(where) - origin);
                last_window_end = std::max(last_window_end, shape.time_of(where) - origin + length);
            }
        };
        cover(layout.pilots, shape.pilot_len());
        pilots_len = shape.is_grid() ? 0 : last_window_end - first_window + shape.pilot_prefix();
        cover(layout.known_symbols, shape.fft_size);
        cover(layout.symbols, shape.fft_size);
    }

    std::int64_t origin = 0; ///< in the layout's time
    std::int64_t span = 0;
    std::int64_t first_window = 0;
    std::int64_t last_window_end = 0;
    std::int64_t pilots_len = 0; ///< from the first one's start to the last one's end
};

std::unique_ptr<frame_judge> judge_for(const frame_shape& shape, std::int64_t origin)
{
    if (shape.is_grid())
        return std::make_unique<grid_judge>(shape, origin);
    return std::make_unique<start_judge>(shape, origin);
}

} // namespace

class frame_finder::impl
{
public:
    explicit impl(const frame_shape& given)
        : shape(given),
          times(shape),
          period(shape.layout.frame_len),
          judge(judge_for(shape, times.origin)),
          spread(judge->spread()),
          reach(judge->symbol_len() + spread),
          beams(shape.antennas),
          all_turns(judge->turns()),
          first_start(-period / 2)
    {
        std::iota(all_turns.begin(), all_turns.end(), 0);
    }

    /// Keeps the first and the last turn that is heard: a shift by whole slots silences one.
    void choose_witnesses(const std::vector<float>& contrasts)
    {
        const float best = *std::max_element(contrasts.begin(), contrasts.end());
        witnesses.clear();
        for (const int turn : all_turns) {
            if (contrasts[turn] >= best / 2) {
                witnesses.resize(std::min<std::size_t>(witnesses.size(), 1));
                witnesses.push_back(turn);
            }
        }
        expected.clear();
        for (const int turn : witnesses)
            expected.push_back(contrasts[turn]);
    }

    /// The range includes the starts a symbol away, which a repeated pilot fits almost as well.
    std::optional<std::int64_t> verify(const sample_window& window, std::int64_t time)
    {
        const auto found = judge->judge(beams, window, time - reach, 2 * reach + 1, witnesses);
        const bool as_before =
            std::equal(found.contrasts.begin(),
                       found.contrasts.end(),
                       expected.begin(),
                       [](float now, float before) { return now > 0.6F * before; });
        if (as_before && found.has_data && found.significance > due_threshold &&
            std::abs(found.start - time) <= spread)
            return found.start;
        return std::nullopt;
    }

    double threshold_at(std::int64_t start) const
    {
        if (!last_start)
            return search_threshold;
        if (std::abs(std::remainder(start - *last_start, period)) <= spread)
            return due_threshold;
        // Only lost samples bring a frame into the last one, whose data can match by chance.
        const bool overlaps = start + times.first_window < *last_start + times.last_window_end;
        return overlaps ? overlap_threshold : search_threshold;
    }

    std::optional<std::int64_t> search(const sample_window& window)
    {
        std::optional<frame_judge::verdict> best;
        bool nulling = false;
        bool heard = false;
        const int attempts = !beams.survey(window) ? 0 : 1 + static_cast<int>(beams.interfered());
        for (int attempt = 0; attempt < attempts; ++attempt) {
            beams.aim(attempt == 1);
            auto found = judge->judge(beams, window, first_start, period, all_turns);
            if (!(found.significance > threshold_at(found.start)))
                continue;
            heard = true;
            if (found.has_data && (!best || found.score > best->score)) {
                best = std::move(found);
                nulling = attempt == 1;
            }
        }
        if (!best) {
            // The remains of a frame may have hidden a whole one.
            first_start += heard ? period / 2 : period;
            beams.move_on();
            return std::nullopt;
        }
        if (best->start > first_start + period / 2 + reach) {
            // It may be the flank of a better start beyond the range: put it in the middle.
            first_start = best->start - period / 2;
            return std::nullopt;
        }
        beams.aim(nulling);
        choose_witnesses(best->contrasts);
        trusted_frames = best->significance > lock_threshold ? most_unsearched_frames : 0;
        return best->start;
    }

    const frame_shape shape;
    const extent times;
    const std::int64_t period;
    const std::unique_ptr<frame_judge> judge;
    const int spread;
    const std::int64_t reach; ///< how far from where a frame is due it is looked for
    scouts beams;
    std::vector<int> all_turns;

    std::int64_t first_start; ///< the earliest that is still possible
    std::optional<std::int64_t> last_start;
    std::optional<std::int64_t> due;
    int trusted_frames = 0;
    std::vector<int> witnesses;
    std::vector<float> expected; ///< their contrasts at the last search
};

frame_finder::frame_finder(const frame_shape& shape) : d_impl(std::make_unique<impl>(shape))
{
    const int rows = shape.antennas + d_impl->judge->rows_held();
    require(longest_window() * rows <= max_held_samples,
            "searching frames of ",
            shape.layout.frame_len,
            " samples on ",
            shape.antennas,
            " antennas would hold more than ",
            max_held_samples,
            " samples");
}

frame_finder::~frame_finder() = default;

std::int64_t frame_finder::first_needed() const
{
    return std::max<std::int64_t>(0, d_impl->first_start - d_impl->reach);
}

std::int64_t frame_finder::end_needed() const
{
    const impl& self = *d_impl;
    return self.due.value_or(self.first_start + self.period) + self.times.span + self.reach;
}

std::int64_t frame_finder::longest_window() const
{
    return d_impl->period + d_impl->times.span + 2 * d_impl->reach;
}

bool frame_finder::may_find_more(std::int64_t end) const
{
    return d_impl->first_start + d_impl->times.last_window_end <= end + d_impl->spread;
}

std::int64_t frame_finder::lead_in() const { return d_impl->times.first_window; }

std::optional<std::int64_t> frame_finder::step(const sample_window& given, void* frame)
{
    impl& self = *d_impl;
    // What is found must not depend on how much more happens to be there.
    const sample_window window{
        given.streams, given.type, given.first, std::clamp(end_needed(), given.first, given.end)
    };
    const auto due = std::exchange(self.due, std::nullopt);
    const auto start = due ? self.verify(window, *due) : self.search(window);
    if (!start)
        return std::nullopt;
    self.last_start = start;
    if (self.trusted_frames-- > 0)
        self.due = *start + self.period;
    // This frame's pilots cannot be the next one's too, whatever loud thing follows as its data.
    const std::int64_t earliest =
        std::max(std::min(self.times.span, self.period / 2),
                 std::min(self.times.pilots_len, self.period - self.reach));
    self.first_start = std::max(self.first_start + 1, *start + earliest);
    if (*start + self.times.first_window < -self.spread ||
        *start + self.times.last_window_end > window.end + self.spread)
        return std::nullopt; // The streams begin or end within it.

    const frame_layout& layout = self.shape.layout;
    auto* out = static_cast<char*>(frame);
    for (const std::int64_t slot_time : layout.slot_times)
        for (int antenna = 0; antenna < self.shape.antennas; ++antenna)
            out =
                window.copy(antenna, *start - self.times.origin + slot_time, layout.slot_len, out);
    return start;
}

} // namespace gr::langevin
