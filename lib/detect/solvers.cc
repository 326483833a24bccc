// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/solvers.h"

#include "detect/langevin/cascade.h"
#include "detect/linear/linear_solver.h"
#include "detect/propagation/propagation_solver.h"
#include "detect/tree/sphere_decoder.h"
#include "detect/tree/tree_solver.h"
#include "detect/learned/unfolded_solver.h"

#include <stdexcept>

namespace gr::langevin {
namespace {

// K-best wastes no work on paths e^20 times less likely than the best.
constexpr float kbest_margin = 40;

} // namespace

std::unique_ptr<channel_solver> make_solver(const alphabet& users,
                                            const detector_settings& settings)
{
    const std::string& method = settings.method;
    if (method == "langevin")
        return std::make_unique<cascade>(settings.schedule, users.axes().count);
    if (method == "zf" || method == "mmse")
        return std::make_unique<linear_solver>(method == "zf",
                                               settings.num_users > settings.num_antennas);
    if (method == "vblast" || method == "kbest")
        return std::make_unique<tree_solver>(method == "kbest" ? settings.width : 1, kbest_margin);
    if (method == "ep")
        return std::make_unique<propagation_solver>(users);
    if (method == "ml")
        return make_sphere_decoder(users, settings.node_limit);
    if (method == "u-langevin")
        return make_unfolded_solver(users, settings);
    throw std::invalid_argument("unknown method '" + method +
                                "': use langevin, zf, mmse, ep, vblast, kbest, ml or u-langevin");
}

} // namespace gr::langevin
