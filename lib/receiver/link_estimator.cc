// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/link_estimator.h"

#include "support/require.h"
#include "receiver/frame_estimate.h"

#include <algorithm>
#include <utility>

namespace gr::langevin {

namespace {

constexpr int max_refinements = 100;
constexpr int propagation_rounds = 2;
/// Refinement ends when the decisions are this sure, or have stopped becoming surer.
constexpr double settled_doubt = 1e-6;
constexpr double stalled_ratio = 0.97;

int refine(frame_estimate& estimate, int refinements)
{
    int done = 0;
    double before = 0;
    for (;; ++done) {
        estimate.infer(propagation_rounds);
        estimate.follow_users(true);
        const double doubt = estimate.doubt();
        if (done == refinements || (done > 0 && doubt < settled_doubt) ||
            (done > 2 && doubt > stalled_ratio * before)) {
            break;
        }
        before = doubt;
        estimate.update_noise(true);
        estimate.update_channel();
        estimate.match();
    }
    estimate.infer(0);
    return done;
}

} // namespace

void check_refinements(int refinements)
{
    require_range("refinements", refinements, 0, max_refinements);
}

link_estimator::link_estimator(frame_shape shape,
                               const std::vector<constellation>& constellations,
                               int threads)
{
    require(constellations.size() == 1 || static_cast<int>(constellations.size()) == shape.users,
            "there are ",
            constellations.size(),
            " modulations for ",
            shape.users,
            " users");
    d_setup = std::make_unique<link_setup>(std::move(shape), constellations, threads);
}

link_estimator::~link_estimator() = default;

const frame_shape& link_estimator::shape() const { return d_setup->shape; }

link_report
link_estimator::process(const const_spectra& input, int refinements, const link_outputs& output)
{
    frame_estimate estimate(*d_setup, input);
    int refined = 0;
    if (estimate.has_users()) {
        estimate.match();
        estimate.infer(0);
        estimate.update_noise(false);
        estimate.acquire_users(input);
    }
    if (estimate.has_users()) {
        estimate.match();
        estimate.infer(0);
        estimate.follow_users(false);
        refined = refinements > 0 ? refine(estimate, refinements) : 0;
    }
    estimate.write(output);
    link_report report = estimate.report();
    report.refinements = refined;
    if (output.valid != nullptr)
        std::copy(report.valid.begin(), report.valid.end(), output.valid);
    return report;
}

} // namespace gr::langevin
