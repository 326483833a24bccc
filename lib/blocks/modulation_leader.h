// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/constellation.h>

#include <functional>
#include <vector>

namespace gr::langevin {

/// A block that passes its changes of modulation on to a block upstream.
class modulation_leader
{
public:
    using follower = std::function<void(const std::vector<constellation>&)>;

    virtual ~modulation_leader() = default;
    virtual void lead(follower follow) = 0;
};

} // namespace gr::langevin
