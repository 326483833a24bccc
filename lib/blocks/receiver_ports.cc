// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/receiver_ports.h"

#include "blocks/item_size.h"

namespace gr::langevin {

int frame_bytes(const frame_shape& shape, sample_type type)
{
    return item_bytes(
        "frame", { shape.slots, shape.antennas, shape.layout.slot_len }, bytes_per_sample(type));
}

std::vector<int> spectra_bytes(const frame_shape& shape)
{
    const int tones = static_cast<int>(shape.tones.size());
    const int symbols = static_cast<int>(shape.pattern.symbols().size());
    return { item_bytes("pilots", { shape.users, tones, shape.antennas }, sizeof(sample)),
             item_bytes("symbols", { symbols, tones, shape.antennas }, sizeof(sample)),
             item_bytes("measurements", { 3 * shape.users + 2 * shape.antennas }, sizeof(float)) };
}

std::vector<int> link_bytes(const frame_shape& shape)
{
    const int points =
        item_bytes("received", { shape.symbols, shape.subcarriers, shape.users }, sizeof(sample));
    return { item_bytes("channel",
                        { shape.symbols, shape.subcarriers, shape.users, shape.users },
                        sizeof(sample)),
             points,
             points,
             shape.users };
}

} // namespace gr::langevin
