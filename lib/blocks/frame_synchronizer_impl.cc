// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/guarded.h"
#include "blocks/neighbours.h"
#include "blocks/receiver_ports.h"
#include "blocks/stream_clock.h"
#include "blocks/waiting_tags.h"
#include "receiver/sync/frame_finder.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/frame_synchronizer.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <deque>
#include <map>
#include <utility>

namespace gr::langevin {

namespace {

/// Samples from a frame's start to its last symbol's FFT window.
std::int64_t last_window(const frame_shape& shape)
{
    const auto& times = shape.layout.slot_times;
    return shape.time_of(shape.pattern.symbols().back().where) -
           *std::min_element(times.begin(), times.end());
}

/// The samples stay in GNU Radio's buffers until they are no longer needed, so a frame's slots
/// are copied once and the others never.
class frame_synchronizer_impl : public frame_synchronizer
{
public:
    frame_synchronizer_impl(const frame_shape& shape, sample_type type, double sample_rate)
        : gr::block("frame_synchronizer",
                    gr::io_signature::make(shape.antennas, shape.antennas, bytes_per_sample(type)),
                    gr::io_signature::make(1, 1, frame_bytes(shape, type))),
          d_shape(shape),
          d_last_window(last_window(shape)),
          d_type(type),
          d_finder(std::make_unique<frame_finder>(shape)),
          d_clock(sample_rate),
          d_spill(shape.antennas),
          d_spilled_streams(shape.antennas)
    {
        set_tag_propagation_policy(TPP_DONT);
        // The buffers upstream are sized by this, for two windows.
        set_relative_rate(1, d_finder->longest_window());
    }

    std::uint64_t frames() const override { return d_frames; }
    std::uint64_t relocks() const override { return d_relocks; }

    /// GNU Radio has emptied its buffers, so nothing is known of how the new samples follow the
    /// old.
    bool start() override
    {
        if (d_consumed > 0 || d_tags_read > 0)
            guarded(*d_logger, "search not restarted", [&] {
                d_finder = std::make_unique<frame_finder>(d_shape);
            });
        pass_tags(INT64_MAX);
        if (std::exchange(d_ended, false))
            d_carried.take();
        d_clock.restart();
        d_consumed = d_tags_read = d_spilled = 0;
        d_last_start.reset();
        return true;
    }

    void forecast(int, gr_vector_int& required) override
    {
        const supply inputs = survey_inputs();
        std::int64_t wanted = std::max<std::int64_t>(0, d_finder->end_needed() - d_consumed);
        if (must_spill(inputs))
            wanted = std::min<std::int64_t>(wanted, 1);
        // Asking for no more than is left gets the last frames out.
        wanted = std::min(wanted, inputs.left.value_or(wanted));
        std::fill(required.begin(), required.end(), static_cast<int>(wanted));
    }

    int general_work(int,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const int count = *std::min_element(available.begin(), available.end());
        int produced = 0;
        if (guarded(
                *d_logger, "samples skipped", [&] { produced = find(inputs, count, outputs[0]); }))
            return produced;
        advance(count);
        d_spilled = 0;
        return survey_inputs().left == count ? WORK_DONE : 0;
    }

private:
    struct supply {
        std::optional<std::int64_t> left; ///< in the shortest stream that has ended
        bool short_buffer = false;
    };

    supply survey_inputs()
    {
        supply found{ items_left(*this) };
        const auto buffers = detail();
        for (int port = 0; port < buffers->ninputs(); ++port) {
            const auto reader = buffers->input(port);
            found.short_buffer |=
                reader->max_possible_items_available() < 3 * d_finder->longest_window() / 2;
        }
        return found;
    }

    /// A source that was running before it was connected here keeps its short buffer.
    bool must_spill(const supply& inputs) const { return inputs.short_buffer || d_spilled > 0; }

    int find(const gr_vector_const_void_star& inputs, int count, void* frame)
    {
        const supply state = survey_inputs();
        const std::int64_t end = d_consumed + count;
        const bool spills = must_spill(state);
        const int taken = spills ? spill(inputs, count) : 0;
        const sample_window window = spills ? sample_window{ d_spilled_streams,
                                                             d_type,
                                                             d_consumed + taken - d_spilled,
                                                             d_consumed + taken }
                                            : sample_window{ inputs, d_type, d_consumed, end };
        const bool ended = state.left == count && window.end == end;
        read_tags(window.end);

        // One step per call, so that the window always starts at the first sample needed.
        std::optional<std::int64_t> start;
        const bool finished = ended && !d_finder->may_find_more(end);
        if (!finished && (ended || window.end >= d_finder->end_needed()))
            start = d_finder->step(window, frame);
        if (start)
            note_frame(*start);
        pass_tags(d_finder->first_needed());

        const std::int64_t unneeded =
            std::clamp(d_finder->first_needed(), window.first, window.end) - window.first;
        if (spills)
            drop_spilled(unneeded);
        advance(spills ? taken : static_cast<int>(unneeded));
        d_ended = finished;
        return finished ? WORK_DONE : static_cast<int>(start.has_value());
    }

    void advance(int count)
    {
        consume_each(count);
        d_consumed += count;
    }

    /// Copies what the next step needs, and returns how many samples that were.
    int spill(const gr_vector_const_void_star& inputs, int count)
    {
        const std::int64_t taken =
            std::clamp<std::int64_t>(d_finder->end_needed() - d_consumed, 0, count);
        const int size = bytes_per_sample(d_type);
        for (std::size_t port = 0; port < inputs.size(); ++port) {
            d_spill[port].resize((d_spilled + taken) * size);
            std::copy_n(static_cast<const char*>(inputs[port]),
                        taken * size,
                        d_spill[port].data() + d_spilled * size);
            d_spilled_streams[port] = d_spill[port].data();
        }
        d_spilled += taken;
        return static_cast<int>(taken);
    }

    void drop_spilled(std::int64_t count)
    {
        for (std::vector<char>& held : d_spill)
            held.erase(held.begin(), held.begin() + count * bytes_per_sample(d_type));
        d_spilled -= count;
    }

    bool is_of_clock(const tag_t& tag) const
    {
        return pmt::eq(tag.key, d_time_key) || pmt::eq(tag.key, d_rate_key);
    }

    /// Queues the new tags. A radio puts the same ones on every channel, and those count once.
    void read_tags(std::int64_t end)
    {
        const std::int64_t first = std::max(d_tags_read, d_consumed);
        if (first >= end)
            return;
        std::multimap<std::uint64_t, tag_t> fresh;
        std::vector<tag_t> tags;
        for (int port = 0; port < d_shape.antennas; ++port) {
            get_tags_in_range(tags, port, first, end);
            for (const tag_t& tag : tags) {
                const auto same = [&](const auto& other) {
                    return pmt::eq(other.second.key, tag.key) &&
                           pmt::equal(other.second.value, tag.value);
                };
                const auto [from, to] = fresh.equal_range(tag.offset);
                if (port == 0 || (!is_of_clock(tag) && std::none_of(from, to, same)))
                    fresh.emplace(tag.offset, tag);
            }
        }
        for (const auto& [offset, tag] : fresh)
            d_tags.push_back(tag);
        d_tags_read = end;
    }

    /// The tags up to this sample set the clock, or wait for a frame.
    void pass_tags(std::int64_t sample)
    {
        for (; !d_tags.empty() && static_cast<std::int64_t>(d_tags[0].offset) <= sample;
             d_tags.pop_front()) {
            const tag_t& tag = d_tags[0];
            d_clock.read_tag(static_cast<std::int64_t>(tag.offset), tag.key, tag.value);
            if (!is_of_clock(tag) && !pmt::eq(tag.key, d_start_key))
                d_carried.add(tag);
        }
    }

    void note_frame(std::int64_t start)
    {
        const frame_layout& layout = d_shape.layout;
        const double slip =
            std::remainder(static_cast<double>(start - d_last_start.value_or(start)),
                           static_cast<double>(layout.frame_len));
        ++d_frames;
        if (std::abs(slip) > 2 * layout.cp_len + 2)
            ++d_relocks;
        d_last_start = start;
        add_item_tag(0, nitems_written(0), d_start_key, pmt::from_long(start));

        // After an overflow in its idle samples, a frame belongs to the new time.
        pass_tags(start + d_finder->lead_in());
        if (const auto time = d_clock.time_of(start))
            add_item_tag(0, nitems_written(0), d_time_key, *time);
        else if (d_clock.lacks_rate() && !std::exchange(d_warned, true))
            d_logger->warn("rx_time is dropped: give sample_rate, as there is no rx_rate tag");

        pass_tags(start + d_last_window);
        for (tag_t& tag : d_carried.take()) {
            tag.offset = nitems_written(0);
            add_item_tag(0, tag);
        }
    }

    const frame_shape d_shape;
    const std::int64_t d_last_window;
    const sample_type d_type;
    std::unique_ptr<frame_finder> d_finder;
    std::int64_t d_consumed = 0;
    bool d_ended = false;

    stream_clock d_clock;
    std::deque<tag_t> d_tags; ///< read, but not yet reached
    waiting_tags d_carried;
    std::int64_t d_tags_read = 0;
    bool d_warned = false;
    const pmt::pmt_t d_time_key = pmt::mp("rx_time");
    const pmt::pmt_t d_rate_key = pmt::mp("rx_rate");
    const pmt::pmt_t d_start_key = pmt::mp("frame_start");

    std::vector<std::vector<char>> d_spill;
    std::vector<const void*> d_spilled_streams;
    std::int64_t d_spilled = 0;

    std::optional<std::int64_t> d_last_start;
    std::atomic<std::uint64_t> d_frames = 0;
    std::atomic<std::uint64_t> d_relocks = 0;
};

} // namespace

frame_synchronizer::sptr frame_synchronizer::make(const frame_layout& layout,
                                                  int num_antennas,
                                                  sample_type type,
                                                  double sample_rate)
{
    return gnuradio::make_block_sptr<frame_synchronizer_impl>(
        frame_shape(layout, num_antennas), type, sample_rate);
}

} // namespace gr::langevin
