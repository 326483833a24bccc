// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "layout.h"

#include "receiver/model/antenna_step.h"
#include "receiver/model/belief_step.h"
#include "receiver/model/channel_step.h"
#include "receiver/model/gain_step.h"
#include "receiver/model/noise_step.h"
#include "receiver/model/residual.h"
#include "receiver/model/transmitter_step.h"
#include "receiver/ofdm/demodulator.h"

#include <pybind11/pybind11.h>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

/// The steps of the link's model one by one, for their tests.
class link_steps
{
public:
    link_steps(const py::object& layout,
               int antennas,
               const constellation& points,
               const py::array& samples)
        : d_shape(layout_of(layout), antennas),
          d_state(d_shape.plan, d_outline, std::vector<constellation>(d_shape.users, points))
    {
        demodulator(d_shape, d_pool)
            .process(samples.data(), checked_type(d_shape, samples), d_grid);
        reset_state(d_frame, d_state);
        gain_step::guess(d_frame, d_state);
    }

    void run(const std::string& step)
    {
        if (step == "known residual" || step == "points residual" || step == "joint residual") {
            d_state.residual.only_anchors = step[0] == 'k';
            write_residual(d_frame,
                           step[0] == 'k'   ? kernels::sent_part::known
                           : step[0] == 'p' ? kernels::sent_part::points
                                            : kernels::sent_part::joint,
                           d_state);
        } else if (step == "first channel") {
            d_channel.start(d_frame, d_state);
        } else if (step == "channel") {
            d_channel.update(d_frame, d_state);
        } else if (step == "noise") {
            d_noise.update(d_frame, d_state);
        } else if (step == "match") {
            d_beliefs.match(d_frame, d_state);
        } else if (step == "linear" || step == "separate") {
            d_beliefs.separate(d_frame, step == "linear" ? 0 : 1, d_state);
        } else if (step == "acquire") {
            d_gains.acquire(d_frame, 0, true, d_state);
        } else if (step == "believe") {
            d_sums = d_beliefs.believe(d_frame, d_state);
        } else if (step == "gains") {
            d_gains.follow(d_frame, d_sums, d_state);
        } else if (step == "errors") {
            transmitter_step::fit_errors(d_frame, d_sums, true, d_state);
        } else if (step == "bends") {
            d_transmitters.fit_bends(d_frame, d_state);
        } else if (step == "phases") {
            d_antennas.fit_phases(d_frame, d_state);
        } else if (step == "images") {
            antenna_step::fit_images(d_frame, d_state);
        } else {
            require(step == "clips", "there is no step ", step);
            d_antennas.restore_clips(d_frame, d_state);
        }
    }

    /// Arrays over elements are [row, user or antenna, tone]; the channel is [user, antenna, tone].
    py::dict state() const
    {
        const frame_plan& plan = d_shape.plan;
        const kernels::element_state& elements = d_state.elements;
        const auto complex = [&](const lane_grid& values) {
            return untiled<sample>(plan, values, &kernels::complex_lanes::get);
        };
        const auto real = [&](const real_grid& values) {
            return untiled<float>(plan, values, [](const kernels::real_lanes& lanes, int lane) {
                return lanes.at[lane];
            });
        };
        py::list channel;
        for (int order = 0; order < d_state.channel.orders; ++order)
            channel.append(complex(d_state.channel.terms[order]));
        py::dict result;
        result["channel"] = channel;
        result["channel_errors"] = array_of(d_state.channel.errors);
        result["samples"] = complex(d_state.antennas.samples);
        result["scales"] = array_of(d_state.antennas.scales);
        result["residual"] = complex(d_state.residual.values);
        result["noise"] = array_of(d_state.noise.variances);
        result["row_noise"] = array_of(d_state.noise.rows);
        result["has_sources"] = d_state.noise.has_sources();
        result["gain"] = complex(elements.gain);
        result["gain_var"] = array_of(elements.gain_var).reshape({ -1, plan.users });
        result["distortion"] = array_of(elements.distortion).reshape({ -1, plan.users });
        result["bend"] = elements.is_bent ? py::object(complex(elements.bend)) : py::none();
        result["site_mean"] = complex(elements.site_mean);
        result["site_var"] = real(elements.site_var);
        result["seen"] = complex(elements.seen);
        result["seen_var"] = real(elements.seen_var);
        result["mean"] = complex(elements.mean);
        result["variance"] = real(elements.variance);
        return result;
    }

private:
    frame_shape d_shape;
    thread_pool d_pool{ 1 };
    received_grid d_grid{ d_shape.plan };
    plan_outline d_outline{ d_shape.plan };
    link_frame d_frame{ d_shape.plan, d_outline, d_grid, d_pool };
    link_state d_state;
    std::vector<kernels::belief_sums> d_sums;
    channel_step d_channel{ d_pool };
    noise_step d_noise{ d_pool };
    belief_step d_beliefs{ d_pool };
    gain_step d_gains{ d_pool };
    transmitter_step d_transmitters{ d_pool };
    antenna_step d_antennas;
};

} // namespace

void bind_link_steps(py::module_& module)
{
    py::class_<link_steps>(module, "link_steps")
        .def(py::init<const py::object&, int, const constellation&, const py::array&>())
        .def("run", &link_steps::run)
        .def("state", &link_steps::state);
}
