// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/mimo_detector.h>

#include "blocks/detecting_block.h"
#include "blocks/statistics_message.h"
#include "detect/counters.h"

#include <gnuradio/io_signature.h>

namespace gr::langevin {
namespace {

enum input_port : std::uint8_t { channel_port, received_port };
enum output_port : std::uint8_t { label_port, point_port, llr_port };

class mimo_detector_impl : public detecting_block<mimo_detector, detector>
{
public:
    mimo_detector_impl(configured<detector> initial,
                       const frame& shape,
                       const std::string& labelling,
                       const std::vector<int>& input_bytes,
                       const std::vector<int>& output_bytes)
        : gr::sync_block("mimo_detector",
                         gr::io_signature::makev(2, 2, input_bytes),
                         gr::io_signature::makev(1, 3, output_bytes)),
          detecting_block(std::move(initial), labelling, received_port, llr_port),
          d_shape(shape)
    {
    }

    void set_noise(const disturbance& noise) override
    {
        update([&](block_options& options) { copy_receiver_noise(noise, options.noise.value()); });
    }

    void set_distortion(const disturbance& noise) override
    {
        update([&](block_options& options) { copy_distortion(noise, options.noise.value()); });
    }

    int
    work(int num_frames, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        for (int index = 0; index < num_frames; index++)
            run_frame(index, inputs, outputs);
        return num_frames;
    }

private:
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
        input.channel = items.input<gr_complex>(channel_port);
        input.received = items.input<gr_complex>(received_port);
        decisions output;
        output.indices = items.output<std::uint8_t>(label_port);
        output.symbols = items.output<gr_complex>(point_port);
        output.llr = items.output<float>(llr_port);
        d_counts = setup.core->detect(input, setup.options.noise.value(), output);
    }

    void give_up() override
    {
        d_counts = {};
        d_counts.vectors = d_counts.invalid =
            std::int64_t{ d_shape.num_channels } * d_shape.num_symbols;
    }

    void add_frame_to_totals() override { accumulate(d_totals, d_counts); }
    pmt::pmt_t describe_frame() override { return statistics_message(d_counts); }
    pmt::pmt_t describe_totals() const override { return statistics_message(d_totals); }

    const frame d_shape;
    statistics d_counts;
    statistics d_totals;
};

} // namespace

mimo_detector::sptr mimo_detector::make(const detector_settings& settings,
                                        int num_subcarriers,
                                        int num_symbols,
                                        const disturbance& noise,
                                        const std::string& labelling)
{
    const int antennas = settings.num_antennas;
    const int users = settings.num_users;
    require_range("num_antennas", antennas, 1, max_antennas);
    require_range("num_users", users, 1, max_users);
    require_range("num_subcarriers", num_subcarriers, 1, max_subcarriers);
    require_range("num_symbols", num_symbols, 1, max_symbols);
    const auto per_vector = [&](const char* port, int length, int element_bytes) {
        return item_bytes(port, { num_symbols, num_subcarriers, length }, element_bytes);
    };
    const std::vector<int> input_bytes{
        item_bytes("channel", { num_subcarriers, antennas, users }, sizeof(gr_complex)),
        per_vector("received", antennas, sizeof(gr_complex))
    };
    std::vector<int> output_bytes{ per_vector("label", users, sizeof(std::uint8_t)),
                                   per_vector("point", users, sizeof(gr_complex)) };

    // Not in one braced list: GCC 12 frees a nested aggregate twice if a later member throws.
    configured<detector> initial;
    initial.options = { settings, noise, {} };
    initial.core = std::make_shared<detector>(settings);
    initial.core->check(noise);
    output_bytes.push_back(per_vector("LLR", initial.core->bits_per_vector(), sizeof(float)));

    frame shape;
    shape.num_channels = num_subcarriers;
    shape.num_symbols = num_symbols;
    shape.symbol_major = true;
    return gnuradio::make_block_sptr<mimo_detector_impl>(
        std::move(initial), shape, labelling, input_bytes, output_bytes);
}

} // namespace gr::langevin
