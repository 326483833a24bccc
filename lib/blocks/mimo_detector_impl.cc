// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/mimo_detector.h>

#include "blocks/detector_messages.h"
#include "blocks/item_size.h"
#include "support/require.h"

#include <gnuradio/io_signature.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <mutex>
#include <utility>

namespace gr::langevin {
namespace {

enum input_port : std::uint8_t { channel_port, received_port };
enum output_port : std::uint8_t { label_port, point_port, llr_port };

/// Never changed once published, so a frame computes on it without holding a lock.
struct configuration {
    detector_options options;
    std::shared_ptr<detector> core;
};

/// Messages may come from anywhere, and the log is usually a terminal.
std::string printable(std::string text)
{
    text.resize(std::min<std::size_t>(text.size(), 300));
    std::replace_if(text.begin(), text.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
    return text;
}

class mimo_detector_impl : public mimo_detector
{
public:
    mimo_detector_impl(configuration initial,
                       const frame& shape,
                       std::string labelling,
                       const std::vector<int>& input_bytes,
                       const std::vector<int>& output_bytes)
        : gr::sync_block("mimo_detector",
                         gr::io_signature::makev(2, 2, input_bytes),
                         gr::io_signature::makev(1, 3, output_bytes)),
          d_shape(shape),
          d_labelling(std::move(labelling)),
          d_input_bytes(input_bytes),
          d_output_bytes(output_bytes),
          d_llr_bits(initial.core->bits_per_vector()),
          d_configuration(std::make_shared<const configuration>(std::move(initial)))
    {
        set_tag_propagation_policy(TPP_DONT);
        message_port_register_out(d_statistics_port);
        message_port_register_in(d_settings_key);
        set_msg_handler(d_settings_key, [this](const pmt::pmt_t& message) { apply(message); });
        for (const int bytes : d_input_bytes)
            warn_of_buffer(bytes);
    }

    void set_noise(const disturbance& noise) override
    {
        update([&](detector_options& options) {
            copy_receiver_noise(noise, options.noise);
            return false;
        });
    }

    void set_distortion(const disturbance& noise) override
    {
        update([&](detector_options& options) {
            copy_distortion(noise, options.noise);
            return false;
        });
    }

    void set_constellations(const std::vector<constellation>& constellations) override
    {
        set(&detector_settings::constellations, constellations);
    }

    void set_schedule(const schedule& schedule) override
    {
        set(&detector_settings::schedule, schedule);
    }

    void set_budget(std::int64_t budget) override { set(&detector_settings::budget, budget); }

    void set_method(const std::string& method, const std::string& model) override
    {
        update([&](detector_options& options) {
            options.settings.method = method;
            options.settings.model = model;
            return true;
        });
    }

    pmt::pmt_t totals() const override
    {
        const std::lock_guard lock(d_state_mutex);
        const pmt::pmt_t totals = pmt::dict_add(
            statistics_message(d_totals), pmt::mp("frames"), pmt::from_long(d_frames));
        return pmt::dict_add(totals, pmt::mp("rejected"), pmt::from_long(d_rejected));
    }

    bool check_topology(int /*num_inputs*/, int num_outputs) override
    {
        const std::lock_guard lock(d_update_mutex);
        d_llr_connected = num_outputs > llr_port;
        check_llr_port(*current()->core);
        for (int port = 0; port < std::min<int>(num_outputs, llr_port + 1); port++)
            warn_of_buffer(d_output_bytes[port]);
        return true;
    }

    int
    work(int num_frames, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        const std::uint64_t first = nitems_read(received_port);
        for (int index = 0; index < num_frames; index++) {
            const std::uint64_t number = first + index;
            carry_tags(number, nitems_written(label_port) + index, outputs.size());

            frame input = d_shape;
            input.number = number;
            input.channel = item<const gr_complex>(inputs, d_input_bytes, channel_port, index);
            input.received = item<const gr_complex>(inputs, d_input_bytes, received_port, index);
            decisions output;
            output.indices = item<std::uint8_t>(outputs, d_output_bytes, label_port, index);
            output.symbols = item<gr_complex>(outputs, d_output_bytes, point_port, index);
            output.llr = item<float>(outputs, d_output_bytes, llr_port, index);
            report(number, detect(input, output));
        }
        return num_frames;
    }

private:
    /// Null if the port is not connected.
    template <typename T, typename Buffers>
    static T*
    item(const Buffers& buffers, const std::vector<int>& bytes, std::size_t port, int index)
    {
        if (port >= buffers.size())
            return nullptr;
        return static_cast<T*>(buffers[port]) + bytes[port] / sizeof(T) * index;
    }

    std::shared_ptr<const configuration> current() const
    {
        const std::lock_guard lock(d_state_mutex);
        return d_configuration;
    }

    /// `change` edits a copy of the options and says whether they need a new detector.
    template <typename Change>
    void update(const Change& change)
    {
        const std::lock_guard updating(d_update_mutex);
        const auto previous = current(); // Outlives the lock below: its threads are slow to join.
        auto next = std::make_shared<configuration>(*previous);
        if (change(next->options))
            next->core = std::make_shared<detector>(next->options.settings);
        next->core->check(next->options.noise);
        check_llr_port(*next->core);
        const std::lock_guard lock(d_state_mutex);
        d_configuration = std::move(next);
    }

    template <typename T>
    void set(T detector_settings::* field, const T& value)
    {
        update([&](detector_options& options) {
            options.settings.*field = value;
            return true;
        });
    }

    /// An exception would end the block's thread and leave the flowgraph hanging.
    void apply(const pmt::pmt_t& message)
    {
        try {
            update([&](detector_options& options) {
                return read_settings_message(message, d_labelling, options);
            });
        } catch (const std::exception& error) {
            d_logger->warn("settings ignored: {:s}", printable(error.what()));
            const std::lock_guard lock(d_state_mutex);
            d_rejected++;
        }
    }

    void check_llr_port(const detector& core) const
    {
        require(!d_llr_connected || core.bits_per_vector() == d_llr_bits,
                "the LLR output was made for ",
                d_llr_bits,
                " bits per vector, but the modulation has ",
                core.bits_per_vector());
    }

    void warn_of_buffer(int bytes)
    {
        if (const std::string warning = buffer_warning(bytes); !warning.empty())
            d_logger->warn("{:s}", warning);
    }

    void carry_tags(std::uint64_t read_offset, std::uint64_t write_offset, std::size_t num_outputs)
    {
        get_tags_in_range(d_tags, received_port, read_offset, read_offset + 1);
        for (tag_t& tag : d_tags) {
            if (pmt::eq(tag.key, d_settings_key))
                apply(tag.value);
            tag.offset = write_offset;
            for (std::size_t port = 0; port < num_outputs; port++)
                add_item_tag(port, tag);
        }
    }

    statistics detect(const frame& input, const decisions& output)
    {
        const auto setup = current();
        try {
            return setup->core->detect(input, setup->options.noise, output);
        } catch (const std::exception& error) {
            // Samples never throw, but memory can run out. The stream must stay aligned.
            d_logger->error("frame {:d} not detected: {:s}", input.number, error.what());
            const std::array<void*, 3> items{ output.indices, output.symbols, output.llr };
            for (std::size_t port = 0; port < items.size() && items[port] != nullptr; port++)
                std::memset(items[port], 0, d_output_bytes[port]);
            statistics counts;
            counts.vectors = counts.invalid =
                std::int64_t{ input.num_channels } * input.num_symbols;
            return counts;
        }
    }

    void report(std::uint64_t number, const statistics& counts)
    {
        {
            const std::lock_guard lock(d_state_mutex);
            accumulate(d_totals, counts);
            d_frames++;
        }
        if (!pmt::is_null(message_subscribers(d_statistics_port)))
            message_port_pub(d_statistics_port,
                             pmt::dict_add(statistics_message(counts),
                                           pmt::mp("frame"),
                                           pmt::from_uint64(number)));
    }

    const pmt::pmt_t d_settings_key = pmt::mp("settings");
    const pmt::pmt_t d_statistics_port = pmt::mp("statistics");
    const frame d_shape;
    const std::string d_labelling;
    const std::vector<int> d_input_bytes;
    const std::vector<int> d_output_bytes;
    const int d_llr_bits;
    std::vector<tag_t> d_tags;

    std::mutex d_update_mutex; ///< Held for a whole change, which may build a detector.
    bool d_llr_connected = false;

    mutable std::mutex d_state_mutex; ///< Held only for a moment; guards the rest.
    std::shared_ptr<const configuration> d_configuration;
    statistics d_totals;
    std::int64_t d_frames = 0;
    std::int64_t d_rejected = 0;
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

    const constellation labelling_is_known("qpsk", labelling);
    configuration initial{ { settings, noise }, std::make_shared<detector>(settings) };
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
