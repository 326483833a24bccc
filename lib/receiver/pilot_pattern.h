// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/frame_layout.h>

#include <complex>
#include <vector>

namespace gr::langevin {

struct frame_shape;

/// Which resource elements carry which known values, for each user. T counts the tones.
class pilot_pattern
{
public:
    /// Users who send their training symbols at the same time, with values that tell them apart.
    struct turn {
        frame_layout::position where;
        std::vector<int> users;
        int row = 0; ///< in the plan
    };

    /// An OFDM symbol that all users send at once: one of the layout's data or known symbols.
    struct symbol {
        frame_layout::position where;
        int data_index = -1;
        int known_index = -1;
        int row = 0;
    };

    pilot_pattern() = default;
    /// Throws std::invalid_argument if the pilots overlap in part, or with a symbol.
    explicit pilot_pattern(const frame_shape& shape);

    const std::vector<turn>& turns() const { return d_turns; }
    /// In order of time.
    const std::vector<symbol>& symbols() const { return d_symbols; }

    /// The share of the tones that the sparsest pilot occupies.
    double least_density() const { return d_least_density; }
    /// [T], 0 where the user is silent.
    const std::complex<float>* training(int user) const { return &d_training[user * d_tones]; }

private:
    void read_training(const frame_shape& shape);
    void read_symbols(const frame_shape& shape);
    void number_rows(const frame_shape& shape);
    void check_overlaps(const frame_shape& shape) const;

    std::size_t d_tones = 0;
    double d_least_density = 1;
    std::vector<turn> d_turns;
    std::vector<symbol> d_symbols;
    std::vector<std::complex<float>> d_training;
};

} // namespace gr::langevin
