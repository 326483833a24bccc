// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/receiver_ports.h"
#include "receiver/sync/frame_finder.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/frame_synchronizer.h>

#include <algorithm>
#include <atomic>
#include <cmath>

namespace gr::langevin {

namespace {

class frame_synchronizer_impl : public frame_synchronizer
{
public:
    explicit frame_synchronizer_impl(const frame_shape& shape)
        : gr::block("frame_synchronizer",
                    gr::io_signature::make(shape.antennas, shape.antennas, sizeof(sample)),
                    gr::io_signature::make(1, 1, frame_bytes(shape, sample_type::fc32))),
          d_layout(shape.layout),
          d_finder(shape)
    {
        set_tag_propagation_policy(TPP_DONT);
        set_relative_rate(1, d_layout.frame_len);
    }

    std::uint64_t frames() const override { return d_frames; }
    std::uint64_t relocks() const override { return d_relocks; }

    // Asking for nothing at the end of the streams gets the frames that are still held out.
    void forecast(int, gr_vector_int& required) override
    {
        const bool has_work = d_finder.wanted() == 0 || (streams_ended() && d_finder.holds_more());
        std::fill(required.begin(), required.end(), has_work ? 0 : 1);
    }

    int general_work(int,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const int count = static_cast<int>(std::min<std::int64_t>(
            *std::min_element(available.begin(), available.end()), d_finder.wanted()));
        d_finder.append(inputs, count);
        const bool flush = count == 0 && streams_ended();
        consume_each(count);

        while (d_finder.wanted() == 0 || (flush && d_finder.holds_more())) {
            if (const auto start = d_finder.search(static_cast<sample*>(outputs[0]))) {
                note_frame(*start);
                return 1;
            }
        }
        return 0;
    }

private:
    /// True once some stream has ended and has nothing left to read.
    bool streams_ended()
    {
        for (int port = 0; port < detail()->ninputs(); ++port) {
            const auto reader = detail()->input(port);
            const gr::thread::scoped_lock lock(*reader->mutex());
            if (reader->done() && reader->items_available() == 0)
                return true;
        }
        return false;
    }

    void note_frame(std::int64_t start)
    {
        const double slip = std::remainder(static_cast<double>(start - d_last_start),
                                           static_cast<double>(d_layout.frame_len));
        if (d_frames++ > 0 && std::abs(slip) > 2 * d_layout.cp_len + 2)
            ++d_relocks;
        d_last_start = start;
        add_item_tag(0, nitems_written(0), pmt::mp("frame_start"), pmt::from_long(start));
    }

    frame_layout d_layout;
    frame_finder d_finder;
    std::int64_t d_last_start = 0;
    std::atomic<std::uint64_t> d_frames = 0;
    std::atomic<std::uint64_t> d_relocks = 0;
};

} // namespace

frame_synchronizer::sptr frame_synchronizer::make(const frame_layout& layout, int num_antennas)
{
    return gnuradio::make_block_sptr<frame_synchronizer_impl>(frame_shape(layout, num_antennas));
}

} // namespace gr::langevin
