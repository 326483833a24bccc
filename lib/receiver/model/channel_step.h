// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"

#include <memory>

namespace gr::langevin {

/// Updates h. One user after another is fitted to what the others leave, so sweeps solve the joint
/// problem of users who share elements, and one sweep is enough for those who do not.
class channel_step
{
public:
    explicit channel_step(const thread_pool& pool);
    ~channel_step();

    /// The first sweep, over the anchors, in which the noise is not known. Returns the highest
    /// level that a fit has met, against the state's.
    double start(const link_frame& frame, link_state& state);
    /// One sweep over what the residual covers. Returns the power of the change, over the noise.
    /// After a sweep over data, the residual must be written anew.
    double update(const link_frame& frame, link_state& state);

private:
    class worker;
    struct outcome;

    std::vector<outcome> run(const link_frame& frame, bool is_first, link_state& state);

    std::vector<std::unique_ptr<worker>> d_workers;
};

/// Takes out the users whose anchors show no channel, and the antennas that hear none of them.
void drop_absent(const link_frame& frame, double least_evidence, link_state& state);

} // namespace gr::langevin
