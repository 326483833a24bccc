// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/guarded.h"
#include "receiver/allocated/allocated_receiver.h"
#include "support/require.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/ofdm_mimo_equalizer.h>

#include <atomic>
#include <cstring>
#include <set>

namespace gr::langevin {
namespace {

int item_bytes(detector_output kind)
{
    if (kind == detector_output::labels)
        return 1;
    return kind == detector_output::points ? sizeof(gr_complex) : sizeof(float);
}

gr::io_signature::sptr ports_for(const std::vector<detector_output>& outputs, int users)
{
    require(!outputs.empty(), "outputs must name at least one kind of port");
    std::vector<int> sizes;
    for (const detector_output kind : outputs)
        sizes.insert(sizes.end(), users, item_bytes(kind));
    return gr::io_signature::makev(1, static_cast<int>(sizes.size()), sizes);
}

std::int64_t count_in(const tag_t& tag)
{
    if (pmt::is_uint64(tag.value))
        return static_cast<std::int64_t>(pmt::to_uint64(tag.value));
    require(pmt::is_integer(tag.value), "its tag ", tag.key, " is no integer, but ", tag.value);
    return pmt::to_long(tag.value);
}

/// Frames pass through buffers of its own: a tagged stream block stalls on a frame that is longer
/// than the scheduler's, and dies of a missing tag.
class ofdm_mimo_equalizer_impl : public ofdm_mimo_equalizer
{
public:
    ofdm_mimo_equalizer_impl(std::unique_ptr<allocated_receiver> receiver,
                             const std::string& len_tag_key,
                             const std::vector<detector_output>& outputs,
                             const std::string& points_tag_key)
        : gr::block("ofdm_mimo_equalizer",
                    gr::io_signature::make(receiver->decider().settings().num_antennas,
                                           receiver->decider().settings().num_antennas,
                                           receiver->planner().fft_len() *
                                               item_bytes(detector_output::points)),
                    ports_for(outputs, receiver->planner().users())),
          d_receiver(std::move(receiver)),
          d_planner(d_receiver->planner()),
          d_kinds(outputs),
          d_length_key(pmt::intern(len_tag_key)),
          d_points_key(points_tag_key.empty() ? pmt::PMT_NIL : pmt::intern(points_tag_key)),
          d_spectra(d_receiver->decider().settings().num_antennas)
    {
        require(!len_tag_key.empty(), "len_tag_key must not be empty");
        require(len_tag_key != points_tag_key, "points_tag_key and len_tag_key must differ");
        set_tag_propagation_policy(TPP_DONT);
        set_relative_rate(d_planner.data_tones(d_planner.sync_words()).size(), 1);
    }

    std::uint64_t frames() const override { return d_frames; }
    std::uint64_t dropped_frames() const override { return d_dropped; }

    bool stop() override
    {
        // After unlock() the frame goes on, so it stays.
        if (d_length > 0)
            d_logger->warn(
                "stopped with a frame too short: {:d} of {:d} symbols", d_rows, d_length);
        return true;
    }

    void forecast(int /*room*/, gr_vector_int& required) override
    {
        std::fill(required.begin(), required.end(), has_waiting_items() ? 0 : 1);
    }

    int general_work(int room,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        d_ports.resize(outputs.size());
        std::vector<int> written(outputs.size());
        const int count = *std::min_element(available.begin(), available.end());
        int used = 0;
        send(room, outputs, written);
        while (used < count && !has_waiting_items()) {
            used += gather(inputs, used, count);
            if (d_length > 0 && d_rows == d_length) {
                if (or_drop([&] { decide(written); }))
                    ++d_frames;
                d_length = 0;
                send(room, outputs, written);
            }
        }
        consume_each(used);
        for (std::size_t port = 0; port < outputs.size(); ++port)
            produce(static_cast<int>(port), written[port]);
        return WORK_CALLED_PRODUCE;
    }

private:
    /// The items of the last frame that one output has yet to send.
    struct waiting {
        std::vector<char> bytes;
        std::size_t sent = 0;
    };

    template <typename Step>
    bool or_drop(const Step& step)
    {
        if (guarded(*d_logger, "frame dropped", step))
            return true;
        ++d_dropped;
        d_length = 0;
        d_is_skipping = true;
        for (waiting& port : d_ports)
            port = {};
        return false;
    }

    bool has_waiting_items() const
    {
        return std::any_of(d_ports.begin(), d_ports.end(), [](const waiting& port) {
            return port.sent < port.bytes.size();
        });
    }

    void send(int room, const gr_vector_void_star& outputs, std::vector<int>& written)
    {
        for (std::size_t port = 0; port < outputs.size(); ++port) {
            waiting& own = d_ports[port];
            const std::size_t size = item_bytes(d_kinds[port / d_planner.users()]);
            const std::size_t bytes =
                std::min(own.bytes.size() - own.sent, size * (room - written[port]));
            std::copy_n(own.bytes.data() + own.sent,
                        bytes,
                        static_cast<char*>(outputs[port]) + size * written[port]);
            own.sent += bytes;
            written[port] += static_cast<int>(bytes / size);
        }
    }

    void begin_frame(const tag_t& tag)
    {
        or_drop([&] {
            require(d_length == 0,
                    "it is too short: the next began after ",
                    d_rows,
                    " of its ",
                    d_length,
                    " symbols");
        });
        or_drop([&] {
            d_planner.check_length(count_in(tag));
            d_length = static_cast<int>(count_in(tag));
            d_is_skipping = false;
        });
        d_rows = 0;
        d_tags.clear();
        for (auto& spectra : d_spectra)
            spectra.clear();
    }

    /// Takes items from `first` on, up to the end of a frame at most. Returns how many.
    int gather(const gr_vector_const_void_star& inputs, int first, int end)
    {
        const std::uint64_t start = nitems_read(0) + first;
        std::vector<tag_t> tags;
        get_tags_in_range(tags, 0, start, start + 1, d_length_key);
        if (!tags.empty())
            begin_frame(tags.front());
        int count = d_length > 0 ? std::min(end - first, d_length - d_rows) : end - first;
        get_tags_in_range(tags, 0, start + 1, start + count, d_length_key);
        for (const tag_t& tag : tags)
            count = std::min(count, static_cast<int>(tag.offset - start));
        if (d_length == 0) {
            if (!std::exchange(d_is_skipping, true))
                d_logger->warn("skipping symbols from {:d} on: they are under no tag '{:s}'",
                               start,
                               pmt::symbol_to_string(d_length_key));
            return count;
        }
        or_drop([&] {
            const std::size_t size = d_planner.fft_len();
            for (unsigned antenna = 0; antenna < inputs.size(); ++antenna) {
                const auto* from = static_cast<const gr_complex*>(inputs[antenna]) + first * size;
                d_spectra[antenna].insert(d_spectra[antenna].end(), from, from + count * size);
                get_tags_in_window(tags, antenna, first, first + count);
                for (tag_t& tag : tags) {
                    tag.offset += d_rows - (nitems_read(antenna) + first);
                    keep_tag(tag, antenna);
                }
            }
            d_rows += count;
        });
        return count;
    }

    /// `tag` has its row as its offset. One that several antennas have is kept once.
    void keep_tag(const tag_t& tag, unsigned antenna)
    {
        const auto repeats = [&](const tag_t& kept) {
            return kept.offset == tag.offset && pmt::eq(kept.key, tag.key) &&
                   pmt::equal(kept.value, tag.value);
        };
        if (pmt::eq(tag.key, d_length_key))
            require(tag.offset == 0 && count_in(tag) == d_length,
                    "it has ",
                    d_length,
                    " symbols on input 0, but on input ",
                    antenna,
                    " a frame of ",
                    count_in(tag),
                    " begins at its symbol ",
                    tag.offset);
        else if (antenna == 0 || std::none_of(d_tags.begin(), d_tags.end(), repeats))
            d_tags.push_back(tag);
    }

    void decide(const std::vector<int>& written)
    {
        std::vector<const gr_complex*> spectra(d_spectra.size());
        for (std::size_t antenna = 0; antenna < spectra.size(); ++antenna)
            spectra[antenna] = d_spectra[antenna].data();
        std::optional<std::int64_t> points;
        for (const tag_t& tag : d_tags)
            if (tag.offset == 0 && pmt::eq(tag.key, d_points_key))
                points = count_in(tag);
        bool soft = false;
        for (std::size_t port = 0; port < d_ports.size(); ++port)
            soft |= d_kinds[port / d_planner.users()] == detector_output::llr;

        const allocated_frame& frame = d_receiver->detect(spectra, d_rows, points, soft, d_frames);
        for (const note& each : frame.report.notes)
            if (d_noted.insert(each.kind).second)
                d_logger->warn("frame {:d}: {:s}", d_frames.load(), each.text);
        for (unsigned port = 0; port < d_ports.size(); ++port)
            write_port(frame, port, nitems_written(port) + written[port]);
    }

    void write_port(const allocated_frame& frame, unsigned port, std::uint64_t start)
    {
        const std::size_t users = d_planner.users();
        const std::size_t user = port % users;
        const detector_output kind = d_kinds[port / users];
        const auto& constellations = d_receiver->decider().settings().constellations;
        const std::int64_t count = frame.counts[user];
        const int width = kind == detector_output::llr ? constellations[user].bits_per_symbol() : 1;
        waiting& own = d_ports[port];
        own.bytes.resize(count * width * item_bytes(kind));
        own.sent = 0;
        const auto write = [&](std::size_t size, const auto& source) {
            char* to = own.bytes.data();
            for (std::int64_t at = 0; at < count; ++at, to += size)
                std::memcpy(to, source(at), size);
        };
        const std::uint8_t* labels = frame.labels.data() + user;
        if (kind == detector_output::labels) {
            write(1, [&](std::int64_t at) { return labels + at * users; });
        } else if (kind == detector_output::points) {
            const gr_complex* points = constellations[user].points().data();
            write(sizeof(gr_complex), [&](std::int64_t at) { return points + labels[at * users]; });
        } else {
            const float* llrs = frame.llrs.data();
            for (std::size_t other = 0; other < user; ++other)
                llrs += constellations[other].bits_per_symbol();
            const int stride = d_receiver->decider().bits_per_vector();
            write(width * sizeof(float), [&](std::int64_t at) { return llrs + at * stride; });
        }

        add_item_tag(port, start, d_length_key, pmt::from_long(count * width));
        for (tag_t tag : d_tags) {
            tag.offset = start + d_planner.points_before(static_cast<int>(tag.offset)) * width;
            add_item_tag(port, tag);
        }
    }

    const std::unique_ptr<allocated_receiver> d_receiver;
    const allocation_planner& d_planner;
    const std::vector<detector_output> d_kinds;
    const pmt::pmt_t d_length_key;
    const pmt::pmt_t d_points_key;

    int d_length = 0; ///< of the frame being gathered; 0 between frames
    int d_rows = 0;   ///< that it has so far
    std::vector<std::vector<gr_complex>> d_spectra;
    std::vector<tag_t> d_tags;
    bool d_is_skipping = false; ///< and has said why
    std::vector<waiting> d_ports;
    std::set<std::string> d_noted; ///< the kinds of fault that were logged
    std::atomic<std::uint64_t> d_frames = 0;
    std::atomic<std::uint64_t> d_dropped = 0;
};

} // namespace

ofdm_mimo_equalizer::sptr ofdm_mimo_equalizer::make(const carrier_allocation& allocation,
                                                    const detector_settings& detector,
                                                    const std::string& len_tag_key,
                                                    const std::vector<detector_output>& outputs,
                                                    int refinements,
                                                    const std::string& points_tag_key)
{
    return gnuradio::make_block_sptr<ofdm_mimo_equalizer_impl>(
        std::make_unique<allocated_receiver>(allocation, detector, refinements),
        len_tag_key,
        outputs,
        points_tag_key);
}

} // namespace gr::langevin
