// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/grant.h"
#include "receiver/plan.h"

#include <gnuradio/langevin/constellation.h>

#include <cstdint>
#include <vector>

namespace gr::langevin::nr {

/// Symbols and tones of a slot, from the first to before the end.
struct region {
    int first_symbol;
    int end_symbol;
    int first_tone;
    int end_tone;
};

/// Grants that have to be received together, and the region that holds them.
struct grant_group {
    region where;
    std::vector<int> members;
};

/// No two groups' regions meet.
std::vector<grant_group> group_grants(const std::vector<grant>& users);

/// A grant within a plan.
struct placed_grant {
    grant user;
    int first_layer = 0;
    int first_bit = 0;                   ///< among the LLRs of a position
    std::vector<std::int32_t> positions; ///< of its elements, in the order in which they are sent
};

/// A group's grants as the receiver sees them: each layer is a user of the plan.
struct slot_plan {
    /// It does less if the last had the same pattern.
    void lay_out(const carrier& cell,
                 const std::vector<grant>& users,
                 const grant_group& group,
                 int slot,
                 int antennas);
    /// Whether the same elements hold data and DM-RS, for the same constellations.
    bool has_pattern_of(const std::vector<grant>& users, const grant_group& group) const;
    /// Takes an element out of the plan. Its position stays, and gets LLRs of 0.
    void erase(int row, int tone);

    region where{};
    frame_plan frame;
    std::vector<placed_grant> grants;
    std::vector<constellation> constellations; ///< [layer]
    int bits = 0;                              ///< of all layers
    /// In samples. The grid is delayed by so much, since the plan knows no early paths.
    double lead = 0;
    std::vector<int> erased; ///< as row * tones + tone

private:
    void place_grants(const carrier& cell, int antennas);
    void place_data();
    void place_dmrs(const carrier& cell, int slot);
};

} // namespace gr::langevin::nr
