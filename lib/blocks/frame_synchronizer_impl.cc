// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/guarded.h"
#include "blocks/receiver_ports.h"
#include "blocks/stream_clock.h"
#include "receiver/sync/frame_finder.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/frame_synchronizer.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <deque>
#include <utility>

namespace gr::langevin {

namespace {

/// The samples stay in GNU Radio's buffers until they are no longer needed, so a frame's slots
/// are copied once and the others never.
class frame_synchronizer_impl : public frame_synchronizer
{
public:
    frame_synchronizer_impl(const frame_shape& shape, sample_type type, double sample_rate)
        : gr::block("frame_synchronizer",
                    gr::io_signature::make(shape.antennas, shape.antennas, bytes_per_sample(type)),
                    gr::io_signature::make(1, 1, frame_bytes(shape, type))),
          d_layout(shape.layout),
          d_type(type),
          d_finder(shape),
          d_clock(sample_rate),
          d_spill(shape.antennas),
          d_spilled_streams(shape.antennas)
    {
        set_tag_propagation_policy(TPP_DONT);
        // The buffers upstream are sized by this, for two windows.
        set_relative_rate(1, d_finder.longest_window());
    }

    std::uint64_t frames() const override { return d_frames; }
    std::uint64_t relocks() const override { return d_relocks; }

    void forecast(int, gr_vector_int& required) override
    {
        const supply inputs = survey_inputs();
        std::int64_t wanted = std::max<std::int64_t>(0, d_finder.end_needed() - d_consumed);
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
        supply found;
        const auto buffers = detail();
        for (int port = 0; port < buffers->ninputs(); ++port) {
            const auto reader = buffers->input(port);
            const gr::thread::scoped_lock lock(*reader->mutex());
            if (reader->done())
                found.left = std::min<std::int64_t>(reader->items_available(),
                                                    found.left.value_or(INT64_MAX));
            found.short_buffer |=
                reader->max_possible_items_available() < 3 * d_finder.longest_window() / 2;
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
        const bool finished = ended && !d_finder.may_find_more(end);
        if (!finished && (ended || window.end >= d_finder.end_needed()))
            start = d_finder.step(window, frame);
        if (start)
            note_frame(*start);
        set_clock(d_finder.first_needed());

        const std::int64_t unneeded =
            std::clamp(d_finder.first_needed(), window.first, window.end) - window.first;
        if (spills)
            drop_spilled(unneeded);
        advance(spills ? taken : static_cast<int>(unneeded));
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
            std::clamp<std::int64_t>(d_finder.end_needed() - d_consumed, 0, count);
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

    /// Queues the new tags of input 0, with offsets that count from the first sample ever.
    void read_tags(std::int64_t end)
    {
        const std::uint64_t shift = d_consumed - nitems_read(0);
        const std::int64_t first = std::max(d_tags_read, d_consumed);
        if (first >= end)
            return;
        std::vector<tag_t> tags;
        get_tags_in_range(tags, 0, first - shift, end - shift);
        std::stable_sort(tags.begin(), tags.end(), tag_t::offset_compare);
        for (tag_t& tag : tags) {
            tag.offset += shift;
            d_tags.push_back(std::move(tag));
        }
        d_tags_read = end;
    }

    void set_clock(std::int64_t time)
    {
        for (; !d_tags.empty() && static_cast<std::int64_t>(d_tags[0].offset) <= time;
             d_tags.pop_front())
            d_clock.read_tag(
                static_cast<std::int64_t>(d_tags[0].offset), d_tags[0].key, d_tags[0].value);
    }

    void note_frame(std::int64_t start)
    {
        const double slip = std::remainder(static_cast<double>(start - d_last_start),
                                           static_cast<double>(d_layout.frame_len));
        if (d_frames++ > 0 && std::abs(slip) > 2 * d_layout.cp_len + 2)
            ++d_relocks;
        d_last_start = start;
        add_item_tag(0, nitems_written(0), pmt::mp("frame_start"), pmt::from_long(start));

        // After an overflow in its idle samples, a frame belongs to the new time.
        set_clock(start + d_finder.lead_in());
        if (const auto time = d_clock.time_of(start))
            add_item_tag(0, nitems_written(0), pmt::mp("rx_time"), *time);
        else if (d_clock.lacks_rate() && !std::exchange(d_warned, true))
            d_logger->warn("rx_time is dropped: give sample_rate, as there is no rx_rate tag");
    }

    const frame_layout d_layout;
    const sample_type d_type;
    frame_finder d_finder;
    std::int64_t d_consumed = 0; ///< GNU Radio's own count restarts with the flowgraph.

    stream_clock d_clock;
    std::deque<tag_t> d_tags;
    std::int64_t d_tags_read = 0;
    bool d_warned = false;

    std::vector<std::vector<char>> d_spill;
    std::vector<const void*> d_spilled_streams;
    std::int64_t d_spilled = 0;

    std::int64_t d_last_start = 0;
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
