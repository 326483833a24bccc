// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/segmentation.h"

#include <cstddef>
#include <list>
#include <optional>
#include <vector>

namespace gr::langevin::nr {

/// What all transmissions of a transport block have said of its code words.
struct soft_bits {
    explicit soft_bits(const segmentation& of) : shape(of), rows(of.rows()) {}

    segmentation shape;
    int rows;               ///< of the graph
    std::vector<float> llr; ///< [code block][place in its buffer], not scrambled
    bool delivered = false;

    std::ptrdiff_t length() const { return shape.length_of(rows); }
};

/// Soft bits by RNTI and HARQ process, in bounded memory. What was delivered is forgotten first,
/// and then the oldest.
class harq_store
{
public:
    explicit harq_store(std::size_t bytes) : d_capacity(bytes) {}

    /// Removes the grant's process, and returns its soft bits if the grant adds to them.
    std::optional<soft_bits> take(const grant& user);
    void keep(const grant& user, soft_bits bits);
    void clear();

    /// Memory that was given up last, to spare the allocator.
    std::vector<float> spare() { return std::move(d_spare); }

private:
    struct entry {
        int rnti;
        int process;
        soft_bits bits;

        std::size_t bytes() const { return sizeof(entry) + sizeof(float) * bits.llr.capacity(); }
    };
    using place = std::list<entry>::iterator;

    soft_bits remove(place found);

    std::size_t d_capacity;
    std::size_t d_bytes = 0;
    std::list<entry> d_entries; ///< the oldest first
    std::vector<float> d_spare;
};

} // namespace gr::langevin::nr
