// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/uplink_receiver.h>

#include "blocks/detecting_block.h"
#include "blocks/packet_buffer.h"
#include "blocks/receiver_ports.h"
#include "blocks/report_message.h"
#include "receiver/frame_receiver.h"
#include "support/thread_pool.h"

#include <algorithm>

namespace gr::langevin {
namespace {

using port_list = std::vector<receiver_output>;

std::shared_ptr<frame_receiver>
make_core(const frame_shape& shape, const uplink_settings& fixed, const block_options& options)
{
    for (const constellation& points : options.settings.constellations)
        if (fixed.packets)
            require(points.bits_per_symbol() == fixed.packets->bits_per_symbol(),
                    "the packet format is for ",
                    fixed.packets->bits_per_symbol(),
                    " bits per symbol, but the modulation has ",
                    points.bits_per_symbol());
    receiver_settings settings;
    settings.detector = options.settings;
    settings.refinements = options.refinements.value();
    settings.packets = fixed.packets;
    settings.passes = fixed.passes;
    return std::make_shared<frame_receiver>(shape, settings);
}

int output_bytes(receiver_output output, const frame_receiver& core)
{
    const frame_shape& shape = core.shape();
    const auto per_vector = [&](const char* port, int length, int element_bytes) {
        return item_bytes(port, { shape.symbols, shape.subcarriers, length }, element_bytes);
    };
    const auto per_packet = [&](const char* port, int element_bytes) {
        const auto& format = core.settings().packets;
        if (!format)
            throw std::invalid_argument(std::string("the output ") + port +
                                        " needs a packet format");
        const int packets = format->packets_in(std::int64_t{ shape.symbols } * shape.subcarriers);
        const int length = output == receiver_output::payloads ? format->max_payload() : 1;
        return item_bytes(port, { packets, shape.users, length }, element_bytes);
    };
    switch (output) {
    case receiver_output::labels:
        return per_vector("label", shape.users, sizeof(std::uint8_t));
    case receiver_output::points:
    case receiver_output::equalized:
        return per_vector("point", shape.users, sizeof(sample));
    case receiver_output::llr:
        return per_vector("LLR", core.bits_per_vector(), sizeof(float));
    case receiver_output::valid:
        return shape.users;
    case receiver_output::estimated_ser:
        return item_bytes("estimated_ser", { shape.users }, sizeof(float));
    case receiver_output::payloads:
        return per_packet("payloads", sizeof(std::uint8_t));
    case receiver_output::lengths:
        return per_packet("lengths", sizeof(std::int32_t));
    case receiver_output::packet_ok:
        return per_packet("packet_ok", sizeof(std::uint8_t));
    }
    throw std::invalid_argument("unknown output");
}

gr::io_signature::sptr output_ports(const port_list& ports, const frame_receiver& core)
{
    check_outputs(ports);
    std::vector<int> bytes;
    bytes.reserve(ports.size());
    for (const receiver_output output : ports)
        bytes.push_back(output_bytes(output, core));
    return gr::io_signature::makev(0, static_cast<int>(bytes.size()), bytes);
}

/// A small frame does not split well over threads. A large one does, and takes much memory.
int frames_in_flight(int frame_bytes, int threads)
{
    constexpr int most_frames = 4;
    constexpr int most_bytes = 8 << 20;
    return std::clamp(
        most_bytes / frame_bytes, 1, std::min(most_frames, thread_pool(threads).size()));
}

class uplink_receiver_impl : public detecting_block<uplink_receiver, frame_receiver>
{
public:
    uplink_receiver_impl(const configured<frame_receiver>& initial, const uplink_settings& settings)
        : gr::sync_block(
              "uplink_receiver",
              gr::io_signature::make(1, 1, frame_bytes(initial.core->shape(), settings.samples)),
              output_ports(settings.outputs, *initial.core)),
          detecting_block(
              initial, settings.labelling, 0, port_of(settings.outputs, receiver_output::llr)),
          d_shape(initial.core->shape()),
          d_fixed(settings),
          d_in_flight(
              frames_in_flight(frame_bytes(d_shape, settings.samples), settings.detector.threads)),
          d_packets(new_packets()),
          d_outcomes(1, { {}, d_packets }),
          d_totals(d_shape.users)
    {
        message_port_register_out(d_packet_port);
    }

    void set_refinements(int refinements) override
    {
        update([&](block_options& options) { options.refinements = refinements; });
    }

    int refinements() const override { return current()->options.refinements.value(); }

    // Buffers are sized by the output multiple, between these two calls. Frames in flight need
    // room, but it would add to the latency that a deadline is to bound.
    bool check_topology(int num_inputs, int num_outputs) override
    {
        if (d_in_flight > 1 && deadline() == 0)
            set_output_multiple(2 * d_in_flight);
        return detecting_block::check_topology(num_inputs, num_outputs);
    }

    bool start() override
    {
        set_output_multiple(1);
        return detecting_block::start();
    }

    // A lone frame gets all threads, and at once. Only those that wait anyway go side by side.
    int
    work(int num_frames, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        int count = d_in_flight > 1 ? next_change(0, num_frames) / d_in_flight * d_in_flight : 0;
        if (count > 0 && !guarded(*d_logger, "frames taken one by one", [&] {
                detect_ahead(count, inputs, outputs);
            }))
            count = 0;
        d_num_ahead = count;
        count = std::max(count, 1);
        for (int index = 0; index < count; index++) {
            run_frame(index, inputs, outputs);
            if (d_fixed.tag_statistics && !outputs.empty())
                guarded(*d_logger, "frame not tagged", [&] {
                    add_item_tag(
                        0, nitems_written(0) + index, pmt::mp("statistics"), describe_frame());
                });
        }
        return count;
    }

private:
    /// What a frame gives beside its items.
    struct outcome {
        frame_report report;
        std::optional<packet_buffer> packets;
    };

    std::shared_ptr<frame_receiver> build(const block_options& options) const override
    {
        return make_core(d_shape, d_fixed, options);
    }

    int port(receiver_output output) const { return port_of(d_fixed.outputs, output); }

    /// Touches nothing of the block's, so several may run at once.
    void
    receive(frame_receiver& core, const frame_items& items, double seconds, outcome& result) const
    {
        frame_outputs output;
        output.decided.indices = items.output<std::uint8_t>(port(receiver_output::labels));
        output.decided.symbols = items.output<sample>(port(receiver_output::points));
        output.decided.llr = items.output<float>(port(receiver_output::llr));
        output.equalized = items.output<sample>(port(receiver_output::equalized));
        if (result.packets)
            output.packets = result.packets->outputs();
        result.report = core.detect(items.input<char>(0),
                                    d_fixed.samples,
                                    items.number,
                                    output,
                                    langevin::deadline(seconds));
    }

    void detect_ahead(int count,
                      const gr_vector_const_void_star& inputs,
                      const gr_vector_void_star& outputs)
    {
        const auto setup = current();
        if (d_cores_follow.lock() != setup->core) {
            block_options shared = setup->options;
            shared.settings.threads = thread_pool(shared.settings.threads).size() / d_in_flight;
            d_cores.resize(d_in_flight);
            for (auto& core : d_cores)
                core = build(shared);
            d_cores_follow = setup->core;
        }
        if (static_cast<int>(d_outcomes.size()) < count)
            d_outcomes.resize(count, { {}, new_packets() });
        thread_pool(d_in_flight).for_each(count, [&](std::int64_t index, int worker) {
            receive(*d_cores[worker],
                    items_at(static_cast<int>(index), inputs, outputs),
                    setup->options.deadline,
                    d_outcomes[index]);
        });
    }

    std::optional<packet_buffer> new_packets() const
    {
        if (!d_fixed.packets)
            return std::nullopt;
        return packet_buffer(
            *d_fixed.packets, std::int64_t{ d_shape.symbols } * d_shape.subcarriers, d_shape.users);
    }

    void detect(const configured<frame_receiver>& setup, const frame_items& items) override
    {
        outcome& result = d_outcomes[items.index];
        if (d_num_ahead == 0)
            receive(*setup.core, items, setup.options.deadline, result);
        d_report = result.report;
        if (d_packets && result.packets)
            d_packets->swap_frame(*result.packets);

        const auto copy = [&](const auto& values, receiver_output name) {
            if (auto* item = items.output<std::decay_t<decltype(values[0])>>(port(name)))
                std::copy(values.begin(), values.end(), item);
        };
        copy(d_report.valid, receiver_output::valid);
        copy(d_report.estimated_ser, receiver_output::estimated_ser);
        if (d_packets) {
            copy(d_packets->payloads, receiver_output::payloads);
            copy(d_packets->lengths, receiver_output::lengths);
            copy(d_packets->ok, receiver_output::packet_ok);
            publish(*d_packets, items.number);
        }
        log_new_notes(items.number);
    }

    void publish(packet_buffer& packets, std::uint64_t number)
    {
        if (pmt::is_null(message_subscribers(d_packet_port)))
            return;
        pmt::pmt_t metadata = pmt::make_dict();
        put(metadata, "frame", pmt::from_uint64(number));
        std::vector<tag_t> times;
        get_tags_in_range(times, 0, number, number + 1, pmt::mp("rx_time"));
        for (const tag_t& time : times)
            put(metadata, "rx_time", time.value);
        for (const pmt::pmt_t& pdu : packets.pdus(metadata))
            message_port_pub(d_packet_port, pdu);
    }

    /// A fault must not pass in silence just because nobody reads the statistics.
    void log_new_notes(std::uint64_t number)
    {
        for (const note& fault : d_report.notes)
            if (!d_totals.has_seen(fault) && !statistics_wanted() && !d_fixed.tag_statistics)
                d_logger->warn("frame {:d}: {:s}", number, fault.text);
    }

    void give_up() override
    {
        d_report = {};
        d_report.valid.assign(d_shape.users, 0);
        d_report.estimated_ser.assign(d_shape.users, 1);
        d_report.notes.push_back({ "failed", "The frame could not be processed; see the log." });
        d_report.counts.vectors = d_report.counts.invalid =
            std::int64_t{ d_shape.symbols } * d_shape.subcarriers;
    }

    int items_at_once() const override { return d_in_flight; }
    const statistics& frame_counts() const override { return d_report.counts; }

    void add_frame_to_totals() override
    {
        d_totals.add(d_report);
        if (d_packets)
            d_packets->count(d_report.valid);
    }

    pmt::pmt_t describe_frame() override
    {
        pmt::pmt_t message = d_writer.message(d_report);
        if (d_packets)
            d_packets->describe_frame(message);
        return message;
    }

    pmt::pmt_t describe_totals() const override
    {
        pmt::pmt_t message = d_totals.message();
        if (d_packets)
            d_packets->describe_totals(message);
        return message;
    }

    const frame_shape d_shape;
    const uplink_settings d_fixed; ///< What may change is in the options instead.
    const pmt::pmt_t d_packet_port = pmt::mp("packets");
    const int d_in_flight;
    std::vector<std::shared_ptr<frame_receiver>> d_cores; ///< one for each frame in flight
    std::weak_ptr<frame_receiver> d_cores_follow;         ///< the core whose settings they have
    int d_num_ahead = 0; ///< frames of this call whose outcomes are ready
    std::optional<packet_buffer> d_packets;
    std::vector<outcome> d_outcomes;
    frame_report d_report;
    report_writer d_writer;
    report_totals d_totals;
};

} // namespace

uplink_receiver::sptr
uplink_receiver::make(const frame_layout& layout, int num_antennas, const uplink_settings& settings)
{
    const frame_shape shape(layout, num_antennas);
    frame_bytes(shape, settings.samples); // Refuses a huge frame before memory is taken for it.
    const block_options options{ settings.detector, {}, settings.refinements };
    return gnuradio::make_block_sptr<uplink_receiver_impl>(
        configured<frame_receiver>{ options, make_core(shape, settings, options) }, settings);
}

} // namespace gr::langevin
