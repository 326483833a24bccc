// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/mimo_detector.h>

#include "blocks/detecting_block.h"
#include "blocks/neighbours.h"
#include "blocks/statistics_message.h"
#include "detect/counters.h"

#include <gnuradio/io_signature.h>

#include <cstring>

namespace gr::langevin {
namespace {

enum input_port : std::uint8_t { channel_port, received_port };
using port_list = std::vector<detector_output>;

class mimo_detector_impl : public detecting_block<mimo_detector, detector>
{
public:
    mimo_detector_impl(configured<detector> initial,
                       const frame& shape,
                       const std::string& labelling,
                       const std::vector<int>& input_bytes,
                       const std::vector<int>& output_bytes,
                       const port_list& ports,
                       int items_together)
        : gr::sync_block("mimo_detector",
                         gr::io_signature::makev(2, 2, input_bytes),
                         gr::io_signature::makev(1, static_cast<int>(ports.size()), output_bytes)),
          detecting_block(std::move(initial),
                          labelling,
                          received_port,
                          port_of(ports, detector_output::llr),
                          items_together),
          d_shape(shape),
          d_ports(ports),
          d_together(items_together)
    {
        if (d_together > 1)
            set_output_multiple(d_together);
    }

    void set_noise(const disturbance& noise) override
    {
        update([&](block_options& options) { copy_receiver_noise(noise, options.noise.value()); });
    }

    void set_distortion(const disturbance& noise) override
    {
        update([&](block_options& options) { copy_distortion(noise, options.noise.value()); });
    }

    disturbance noise() const override { return current()->options.noise.value(); }

    // Lets out the last items, which fill no whole frame.
    void forecast(int num_items, gr_vector_int& required) override
    {
        const int left = d_together > 1 ? items_left(*this).value_or(num_items) : num_items;
        std::fill(
            required.begin(), required.end(), left < d_together ? std::max(left, 1) : num_items);
    }

    int
    work(int num_items, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        for (int first = 0, end = 0; first < num_items; first = end) {
            end = frame_end(
                inputs, first, std::min(num_items, (first / d_together + 1) * d_together));
            run_frame(first, inputs, outputs, end - first);
        }
        return num_items;
    }

private:
    /// Whether an item has the channel of the one before.
    bool repeats(const gr_vector_const_void_star& inputs, int item) const
    {
        const std::size_t bytes = input_signature()->sizeof_stream_item(channel_port);
        const char* channel = static_cast<const char*>(inputs[channel_port]) + item * bytes;
        return std::memcmp(channel, channel - bytes, bytes) == 0;
    }

    /// A frame has one setting, and either one channel or a symbol for each of its channels.
    int frame_end(const gr_vector_const_void_star& inputs, int first, int limit)
    {
        limit = next_change(first + 1, limit);
        int end = first + 1;
        while (end < limit && repeats(inputs, end))
            end++;
        if (end == first + 1 && d_shape.num_symbols == 1)
            while (end < limit && (end + 1 == limit || !repeats(inputs, end + 1)))
                end++;
        return end;
    }

    std::shared_ptr<detector> build(const block_options& options) const override
    {
        return std::make_shared<detector>(options.settings);
    }

    void check(const configured<detector>& next) const override
    {
        next.core->check(next.options.noise.value());
    }

    void detect(const configured<detector>& setup, const frame_items& items) override
    {
        frame input = d_shape;
        input.number = items.number;
        input.deadline = setup.options.deadline;
        if (items.count > 1)
            (repeats(items.inputs, static_cast<int>(items.index) + 1) ? input.num_symbols
                                                                      : input.num_channels) *=
                items.count;
        d_vectors = std::int64_t{ input.num_channels } * input.num_symbols;
        input.channel = items.input<gr_complex>(channel_port);
        input.received = items.input<gr_complex>(received_port);
        decisions output;
        output.indices = items.output<std::uint8_t>(port_of(d_ports, detector_output::labels));
        output.symbols = items.output<gr_complex>(port_of(d_ports, detector_output::points));
        output.llr = items.output<float>(port_of(d_ports, detector_output::llr));
        d_counts = setup.core->detect(input, setup.options.noise.value(), output);
        // A fault must not pass in silence just because nobody reads the statistics.
        if (2 * d_counts.misfit > d_counts.vectors && !statistics_wanted() &&
            !std::exchange(d_warned_of_misfit, true))
            d_logger->warn("frame {:d}: the samples do not fit the channel, the modulation or the "
                           "noise variance",
                           items.number);
    }

    void give_up() override
    {
        d_counts = {};
        d_counts.vectors = d_counts.invalid = d_vectors;
    }

    int items_at_once() const override { return d_together; }
    const statistics& frame_counts() const override { return d_counts; }
    void add_frame_to_totals() override { accumulate(d_totals, d_counts); }
    pmt::pmt_t describe_frame() override { return statistics_message(d_counts); }
    pmt::pmt_t describe_totals() const override { return statistics_message(d_totals); }

    const frame d_shape;
    const port_list d_ports;
    const int d_together;
    bool d_warned_of_misfit = false;
    std::int64_t d_vectors = 0;
    statistics d_counts;
    statistics d_totals;
};

} // namespace

mimo_detector::sptr mimo_detector::make(const detector_settings& settings,
                                        int num_subcarriers,
                                        int num_symbols,
                                        const disturbance& noise,
                                        const std::string& labelling,
                                        const port_list& outputs,
                                        int items_together)
{
    const int antennas = settings.num_antennas;
    const int users = settings.num_users;
    require_range("num_antennas", antennas, 1, max_antennas);
    require_range("num_users", users, 1, max_users);
    require_range("num_subcarriers", num_subcarriers, 1, max_subcarriers);
    require_range("num_symbols", num_symbols, 1, max_symbols);
    require_range("items_together",
                  items_together,
                  1,
                  std::min(max_symbols / num_symbols, (1 << 24) / num_subcarriers));
    check_outputs(outputs);
    const auto per_vector = [&](const char* port, int length, int element_bytes) {
        return item_bytes(port, { num_symbols, num_subcarriers, length }, element_bytes);
    };
    const std::vector<int> input_bytes{
        item_bytes("channel", { num_subcarriers, antennas, users }, sizeof(gr_complex)),
        per_vector("received", antennas, sizeof(gr_complex))
    };
    std::vector<int> bytes_by_kind{ per_vector("label", users, sizeof(std::uint8_t)),
                                    per_vector("point", users, sizeof(gr_complex)) };

    // Not in one braced list: GCC 12 frees a nested aggregate twice if a later member throws.
    configured<detector> initial;
    initial.options = { settings, noise, {} };
    initial.core = std::make_shared<detector>(settings);
    initial.core->check(noise);
    bytes_by_kind.push_back(per_vector("LLR", initial.core->bits_per_vector(), sizeof(float)));
    std::vector<int> output_bytes;
    output_bytes.reserve(outputs.size());
    for (const detector_output output : outputs)
        output_bytes.push_back(bytes_by_kind.at(static_cast<std::size_t>(output)));
    item_bytes(
        "frame", { items_together, *std::max_element(input_bytes.begin(), input_bytes.end()) }, 1);

    frame shape;
    shape.num_channels = num_subcarriers;
    shape.num_symbols = num_symbols;
    shape.symbol_major = true;
    return gnuradio::make_block_sptr<mimo_detector_impl>(
        std::move(initial), shape, labelling, input_bytes, output_bytes, outputs, items_together);
}

} // namespace gr::langevin
