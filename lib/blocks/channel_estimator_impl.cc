// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/block_options.h"
#include "blocks/grid_ports.h"
#include "blocks/guarded.h"
#include "blocks/receiver_ports.h"
#include "receiver/model/link_outputs.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/channel_estimator.h>

#include <atomic>
#include <mutex>

namespace gr::langevin {

namespace {

pmt::pmt_t describe(const frame_report& report, std::uint64_t frame)
{
    pmt::pmt_t entries = pmt::make_dict();
    const auto add = [&](const char* key, const pmt::pmt_t& value) {
        entries = pmt::dict_add(entries, pmt::mp(key), value);
    };
    const auto floats = [](const std::vector<float>& values) {
        return pmt::init_f32vector(values.size(), values);
    };
    add("frame", pmt::from_uint64(frame));
    add("valid", pmt::init_u8vector(report.valid.size(), report.valid));
    add("noise_var", floats(report.noise_var));
    add("distortion", floats(report.distortion));
    add("compression", floats(report.compression));
    add("carrier_offset", floats(report.carrier_offset));
    add("refinements", pmt::from_long(report.refinements));
    return entries;
}

class channel_estimator_impl : public channel_estimator
{
public:
    channel_estimator_impl(const frame_shape& shape,
                           const std::vector<constellation>& constellations,
                           int refinements,
                           int threads)
        : gr::sync_block("channel_estimator",
                         gr::io_signature::makev(3, 3, spectra_bytes(shape)),
                         gr::io_signature::makev(2, 4, link_bytes(shape))),
          d_shape(shape),
          d_pool(threads),
          d_grid(shape.plan),
          d_constellations(constellations),
          d_link(std::make_shared<link_estimator>(d_shape.plan, constellations, d_pool)),
          d_refinements(refinements)
    {
        check_refinements(refinements);
        message_port_register_out(d_port);
        set_tag_propagation_policy(TPP_DONT);
    }

    void set_refinements(int refinements) override
    {
        check_refinements(refinements);
        d_refinements = refinements;
    }

    void set_constellations(const std::vector<constellation>& constellations) override
    {
        const std::lock_guard lock(d_mutex);
        if (same_points(constellations, d_constellations))
            return;
        d_link = std::make_shared<link_estimator>(d_shape.plan, constellations, d_pool);
        d_constellations = constellations;
    }

    int refinements() const override { return d_refinements; }

    std::vector<constellation> constellations() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_constellations;
    }

    // One frame per call, so that the detector starts on it while this block goes on.
    int work(int, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        read_grid(d_shape, inputs, d_grid);
        guarded(*d_logger, "tags not carried", [&] { carry_tags(outputs.size()); });
        if (!guarded(*d_logger, "frame not estimated", [&] { estimate(outputs); }))
            blank_items(*this, outputs);
        return 1;
    }

private:
    void carry_tags(std::size_t num_outputs)
    {
        std::vector<tag_t> tags;
        get_tags_in_window(tags, 1, 0, 1);
        d_grid.is_quiet = true;
        for (const tag_t& tag : tags) {
            if (pmt::eq(tag.key, pmt::mp(interference_key))) {
                d_grid.is_quiet = false;
                continue;
            }
            for (unsigned port = 0; port < num_outputs; ++port)
                add_item_tag(port, tag);
            if (pmt::eq(tag.key, d_settings_key))
                guarded(*d_logger, "settings ignored", [&] {
                    if (const auto constellations = modulation_in(tag.value))
                        set_constellations(*constellations);
                });
        }
    }

    std::shared_ptr<link_estimator> current()
    {
        const std::lock_guard lock(d_mutex);
        return d_link;
    }

    void estimate(const gr_vector_void_star& outputs)
    {
        const auto link = current();
        link->start(d_grid);
        link->refine(d_refinements);
        describe_link(*link, d_report);
        write_vectors(*link, static_cast<sample*>(outputs[0]), static_cast<sample*>(outputs[1]));
        if (outputs.size() > 2)
            write_equalized(*link, static_cast<sample*>(outputs[2]));
        if (outputs.size() > 3)
            std::copy(d_report.valid.begin(),
                      d_report.valid.end(),
                      static_cast<std::uint8_t*>(outputs[3]));
        message_port_pub(d_port, describe(d_report, nitems_read(1)));
    }

    const frame_shape d_shape;
    thread_pool d_pool;
    received_grid d_grid;
    frame_report d_report;
    mutable std::mutex d_mutex; ///< Guards the next two.
    std::vector<constellation> d_constellations;
    std::shared_ptr<link_estimator> d_link;
    std::atomic<int> d_refinements;
    const pmt::pmt_t d_port = pmt::mp("link");
    const pmt::pmt_t d_settings_key = pmt::mp("settings");
};

} // namespace

channel_estimator::sptr channel_estimator::make(const frame_layout& layout,
                                                int num_antennas,
                                                const std::vector<constellation>& constellations,
                                                int refinements,
                                                int threads)
{
    return gnuradio::make_block_sptr<channel_estimator_impl>(
        frame_shape(layout, num_antennas), constellations, refinements, threads);
}

} // namespace gr::langevin
