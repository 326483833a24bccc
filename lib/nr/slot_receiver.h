// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/group_receiver.h"

#include <list>

namespace gr::langevin::nr {

/// From a slot's grid to transport blocks. Bad arguments throw std::invalid_argument, and change
/// nothing; bad samples never throw. One call at a time.
class slot_receiver
{
public:
    /// `detector` gives the antennas. A deadline of 0 is none.
    slot_receiver(const carrier& cell,
                  const detector_settings& detector,
                  int passes,
                  std::size_t harq_bytes,
                  double deadline_seconds);

    /// `grid` is [antenna][symbol][tone].
    std::vector<transport_block>
    decode(const std::complex<float>* grid, const std::vector<grant>& users, int slot);
    void reset() { d_store.clear(); }

    const receiver_settings& settings() const { return d_settings; }

private:
    std::vector<group_receiver*> receivers_for(const std::vector<grant>& users,
                                               const std::vector<grant_group>& groups);

    receiver_settings d_settings;
    double d_deadline;
    thread_pool d_pool;
    harq_store d_store;
    /// Schedulers repeat themselves, so those of past slots wait to be used again; the last first.
    std::list<group_receiver> d_receivers;
    std::vector<std::vector<decoder_space>> d_spaces; ///< [worker of groups][worker of blocks]
};

} // namespace gr::langevin::nr
