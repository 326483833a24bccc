// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>

namespace gr::langevin {

struct counter {
    const char* name;
    std::int64_t statistics::* field;
};

inline constexpr counter counters[] = {
    { "vectors", &statistics::vectors },
    { "invalid", &statistics::invalid },
    { "settled_linear", &statistics::settled_linear },
    { "settled_tree", &statistics::settled_tree },
    { "settled_langevin", &statistics::settled_langevin },
    { "unfinished", &statistics::unfinished },
    { "trajectory_steps", &statistics::trajectory_steps },
    { "misfit", &statistics::misfit },
};

/// Adds the counts of `part` to `total`, and replaces its noise variance.
inline void accumulate(statistics& total, const statistics& part)
{
    for (const counter& entry : counters)
        total.*entry.field += part.*entry.field;
    total.cut_short = total.cut_short || part.cut_short;
    total.noise_var = part.noise_var;
}

} // namespace gr::langevin
