// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::langevin::nr {

inline constexpr int slot_symbols = 14;
inline constexpr int block_tones = 12;
inline constexpr int most_blocks = 275;
inline constexpr int most_layers = 4;

/// The Python class Carrier explains the fields.
struct carrier {
    double subcarrier_spacing = 30e3;
    int resource_blocks = 0;
    int cell_id = 0;
    int fft_size = 0;
    int offset_to_carrier = 0;
    int dc_subcarrier = -1; ///< -1 if none is left out

    int tones() const { return block_tones * resource_blocks; }
    int slots_per_subframe() const { return static_cast<int>(subcarrier_spacing / 15e3); }
    /// The cyclic prefix, in samples.
    int prefix(int slot, int symbol) const;
};

/// The Python class Pusch explains the fields. -1 stands for None.
struct grant {
    int rnti = 0;
    int mcs = 0;
    int blocks = 0;
    int first_block = 0;
    int mcs_table = 1;
    int first_symbol = 0;
    int symbols = slot_symbols;
    std::vector<int> ports{ 0 };
    std::vector<int> dmrs_symbols{ 2, 11 };
    int dmrs_type = 1;
    int dmrs_length = 1;
    int cdm_groups = 2;
    int dmrs_id = -1;
    int data_id = -1;
    int n_scid = 0;
    int rv = 0;
    int harq_process = 0;
    bool new_data = true;
    int tbs_lbrm = -1;
    int tb_size = -1;
    double code_rate = -1;

    int layers() const { return static_cast<int>(ports.size()); }
    int first_tone() const { return block_tones * first_block; }
    int end_tone() const { return block_tones * (first_block + blocks); }
    int end_symbol() const { return first_symbol + symbols; }

    int cdm_group_of_tone(int tone) const { return dmrs_type == 1 ? tone % 2 : tone % 6 / 2; }
    int cdm_group_of_port(int port) const { return port / 2 % (dmrs_type + 1); }
    bool is_dmrs_symbol(int symbol) const;
    /// Bit i is set if tone i of each of its blocks holds data in this symbol.
    unsigned data_tones(int symbol) const;
    /// The resource elements with data.
    int data_elements() const;
};

int bits_per_symbol(const grant& user);
/// The MCS's target, unless the grant names another.
double code_rate(const grant& user);
/// In bits (TS 38.214, 6.1.4.2).
int tb_size(const grant& user);

// These throw std::invalid_argument, naming the field.

void check(const carrier& cell);
void check(const grant& user);
/// Also that the grants fit the carrier, and can be told apart.
void check(const carrier& cell, const std::vector<grant>& users, int slot);

} // namespace gr::langevin::nr
