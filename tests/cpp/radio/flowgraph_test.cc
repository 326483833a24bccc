// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/channel_estimator.h>
#include <gnuradio/langevin/frame_synchronizer.h>
#include <gnuradio/langevin/mimo_detector.h>
#include <gnuradio/langevin/ofdm_front_end.h>
#include <gnuradio/langevin/uplink_receiver.h>
#include <gnuradio/top_block.h>

#include <doctest/doctest.h>

#include <atomic>
#include <chrono>
#include <thread>

using namespace gr::langevin;

namespace {

using bytes = std::vector<std::uint8_t>;

template <typename T>
void append(bytes& stream, const T* values, std::size_t count)
{
    const auto* first = reinterpret_cast<const std::uint8_t*>(values);
    stream.insert(stream.end(), first, first + count * sizeof(T));
}

class source : public gr::sync_block
{
public:
    source(bytes data, int item_size)
        : gr::sync_block(
              "source", gr::io_signature::make(0, 0, 0), gr::io_signature::make(1, 1, item_size)),
          d_data(std::move(data)),
          d_size(item_size)
    {
    }

    int work(int room, gr_vector_const_void_star&, gr_vector_void_star& outputs) override
    {
        const std::size_t first = nitems_written(0);
        const std::size_t count = std::min<std::size_t>(room, d_data.size() / d_size - first);
        std::copy_n(
            d_data.data() + first * d_size, count * d_size, static_cast<std::uint8_t*>(outputs[0]));
        if (first == 0) {
            add_item_tag(
                0, 0, pmt::mp("rx_time"), pmt::mp(pmt::from_uint64(1), pmt::from_double(0)));
            add_item_tag(
                0, 0, pmt::mp("settings"), pmt::cons(pmt::mp("preset"), pmt::mp("accurate")));
        }
        return count > 0 ? static_cast<int>(count) : WORK_DONE;
    }

private:
    const bytes d_data;
    const std::size_t d_size;
};

class sink : public gr::sync_block
{
public:
    explicit sink(int item_size)
        : gr::sync_block(
              "sink", gr::io_signature::make(1, 1, item_size), gr::io_signature::make(0, 0, 0))
    {
        message_port_register_in(pmt::mp("messages"));
        set_msg_handler(pmt::mp("messages"), [](const pmt::pmt_t&) {});
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star&) override
    {
        const std::size_t size = input_signature()->sizeof_stream_item(0);
        for (int item = 0; item < count; item++)
            append(items.emplace_back(), static_cast<const char*>(inputs[0]) + item * size, size);
        return count;
    }

    std::vector<bytes> items;
};

/// Connects a sink to each output, and returns the first.
std::shared_ptr<sink> drain(gr::top_block& top, const gr::block_sptr& block)
{
    std::shared_ptr<sink> added;
    for (int port = block->output_signature()->max_streams() - 1; port >= 0; port--) {
        added =
            gnuradio::make_block_sptr<sink>(block->output_signature()->sizeof_stream_item(port));
        top.connect(block, port, added, 0);
    }
    return added;
}

/// A good frame, every spoilt one, and two good ones.
std::vector<test::samples> frames_of(test::air& link)
{
    std::vector<test::samples> frames = link.spoilt();
    frames.insert(frames.begin(), link.frame);
    frames.insert(frames.end(), 2, link.frame);
    return frames;
}

gr::block_sptr frame_source(const std::vector<test::samples>& frames)
{
    bytes data;
    for (const test::samples& frame : frames)
        append(data, frame.data(), frame.size());
    return gnuradio::make_block_sptr<source>(data, static_cast<int>(data.size() / frames.size()));
}

template <typename Block>
void run_while_changing(gr::top_block& top, Block& block)
{
    std::atomic<bool> done = false;
    std::thread meddler([&] {
        for (int round = 0; !done; round++) {
            block.set_method(round % 2 == 0 ? "mmse" : "langevin", "");
            block.set_budget(std::int64_t{ 1000 } * (round % 3));
            block.totals();
            std::this_thread::sleep_for(std::chrono::milliseconds(5));
        }
    });
    top.run();
    done = true;
    meddler.join();
}

gr::top_block_sptr quiet_top_block()
{
    gr::logging::singleton().set_default_level(gr::log_level::err);
    return gr::make_top_block("test");
}

} // namespace

TEST_CASE("uplink_receiver gives one item for each frame, whatever its samples")
{
    const auto top = quiet_top_block();
    test::air link(6, 3);
    const auto frames = frames_of(link);
    uplink_settings settings;
    settings.detector.threads = 2;
    settings.packets = link.format;
    settings.tag_statistics = true;
    using out = receiver_output;
    settings.outputs.insert(settings.outputs.end(),
                            { out::equalized,
                              out::valid,
                              out::estimated_ser,
                              out::payloads,
                              out::lengths,
                              out::packet_ok });
    const auto block = uplink_receiver::make(link.layout, link.antennas, settings);
    top->connect(frame_source(frames), 0, block, 0);
    const auto labels = drain(*top, block);
    for (const char* port : { "statistics", "packets" })
        top->msg_connect(block, port, labels, "messages");
    run_while_changing(*top, *block);
    REQUIRE(labels->items.size() == frames.size());
    CHECK(labels->items.front() == link.labels);
    CHECK(labels->items.back() == link.labels);
    CHECK(!pmt::dict_has_key(pmt::dict_ref(block->totals(), pmt::mp("notes"), pmt::PMT_NIL),
                             pmt::mp("failed")));
}

TEST_CASE("so do the front end, the estimator and the detector")
{
    const auto top = quiet_top_block();
    test::air link(5, 3);
    const auto frames = frames_of(link);
    detector_settings settings;
    settings.num_antennas = settings.num_users = link.users;
    settings.threads = 2;
    disturbance white;
    white.noise_var = 1;
    const auto front_end = ofdm_front_end::make(link.layout, link.antennas, sample_type::fc32, 2);
    const auto estimator =
        channel_estimator::make(link.layout, link.antennas, settings.constellations, 2, 2);
    const auto block = mimo_detector::make(settings, test::air::vectors, 1, white);
    top->connect(frame_source(frames), 0, front_end, 0);
    for (int port = 0; port < 3; port++)
        top->connect(front_end, port, estimator, port);
    for (int port = 0; port < 2; port++)
        top->connect(estimator, port, block, port);
    drain(*top, estimator);
    const auto labels = drain(*top, block);
    run_while_changing(*top, *block);
    REQUIRE(labels->items.size() == frames.size());
    CHECK(labels->items.front() == link.labels);
    CHECK(labels->items.back() == link.labels);
}

TEST_CASE("the synchroniser finds the good frames around wild ones")
{
    for (const sample_type type : { sample_type::fc32, sample_type::sc16 }) {
        const auto top = quiet_top_block();
        test::air link(9, 3, type == sample_type::fc32 ? 1 : 2);
        const auto frames = frames_of(link);
        const auto parts = link.sc16();
        const auto finder = frame_synchronizer::make(link.layout, link.antennas, type, 5e6);
        const std::size_t length = link.layout.slot_len;
        for (int antenna = 0; antenna < link.antennas; antenna++) {
            bytes stream;
            for (const test::samples& frame : frames) {
                for (std::size_t at = antenna * length; at < frame.size();
                     at += link.antennas * length) {
                    if (type == sample_type::fc32)
                        append(stream, &frame[at], length);
                    else if (frame == link.frame)
                        append(stream, &parts[2 * at], 2 * length);
                    else // The bits of floats make wild integers.
                        append(stream, &frame[at], length / 2);
                }
            }
            const int size = finder->input_signature()->sizeof_stream_item(0);
            top->connect(gnuradio::make_block_sptr<source>(stream, size), 0, finder, antenna);
        }
        uplink_settings settings;
        settings.samples = type;
        const auto block = uplink_receiver::make(link.layout, link.antennas, settings);
        top->connect(finder, 0, block, 0);
        const auto labels = drain(*top, block);
        top->run();
        REQUIRE(labels->items.size() >= 2);
        CHECK(labels->items.front() == link.labels);
        CHECK(labels->items.back() == link.labels);
    }
}
