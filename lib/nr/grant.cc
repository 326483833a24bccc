// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/grant.h"

#include "nr/segmentation.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace gr::langevin::nr {
namespace {

struct scheme {
    int bits;
    double rate; ///< in 1024ths; 0 where the index is kept for retransmissions
};

/// TS 38.214, tables 5.1.3.1-1 to 5.1.3.1-3.
// clang-format off
constexpr scheme schemes[3][32] = {
    { {2, 120}, {2, 157}, {2, 193}, {2, 251}, {2, 308}, {2, 379}, {2, 449}, {2, 526},
      {2, 602}, {2, 679}, {4, 340}, {4, 378}, {4, 434}, {4, 490}, {4, 553}, {4, 616},
      {4, 658}, {6, 438}, {6, 466}, {6, 517}, {6, 567}, {6, 616}, {6, 666}, {6, 719},
      {6, 772}, {6, 822}, {6, 873}, {6, 910}, {6, 948}, {2, 0}, {4, 0}, {6, 0} },
    { {2, 120}, {2, 193}, {2, 308}, {2, 449}, {2, 602}, {4, 378}, {4, 434}, {4, 490},
      {4, 553}, {4, 616}, {4, 658}, {6, 466}, {6, 517}, {6, 567}, {6, 616}, {6, 666},
      {6, 719}, {6, 772}, {6, 822}, {6, 873}, {8, 682.5}, {8, 711}, {8, 754}, {8, 797},
      {8, 841}, {8, 885}, {8, 916.5}, {8, 948}, {2, 0}, {4, 0}, {6, 0}, {8, 0} },
    { {2, 30}, {2, 40}, {2, 50}, {2, 64}, {2, 78}, {2, 99}, {2, 120}, {2, 157},
      {2, 193}, {2, 251}, {2, 308}, {2, 379}, {2, 449}, {2, 526}, {2, 602}, {4, 340},
      {4, 378}, {4, 434}, {4, 490}, {4, 553}, {4, 616}, {6, 438}, {6, 466}, {6, 517},
      {6, 567}, {6, 616}, {6, 666}, {6, 719}, {6, 772}, {2, 0}, {4, 0}, {6, 0} },
};

/// Table 5.1.3.2-1.
constexpr int small_sizes[] = {
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184,
    192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192,
    1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088,
    2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496,
    3624, 3752, 3824,
};
// clang-format on

constexpr int most_counted_elements = 156;
constexpr int largest_tb_size = 1'400'000;

const scheme& scheme_of(const grant& user) { return schemes[user.mcs_table - 1][user.mcs]; }

int divide_up(int count, int part) { return (count + part - 1) / part; }

void check_optional(const char* name, int value, int lowest, int highest)
{
    if (value != -1)
        require_range(name, value, lowest, highest);
}

void check_dmrs(const grant& user)
{
    require_range("dmrs_type", user.dmrs_type, 1, 2);
    require_range("dmrs_length", user.dmrs_length, 1, 2);
    require_range("cdm_groups", user.cdm_groups, 1, user.dmrs_type + 1);
    require_range("n_scid", user.n_scid, 0, 1);
    check_optional("dmrs_id", user.dmrs_id, 0, 65535);

    const std::vector<int>& symbols = user.dmrs_symbols;
    const int count = static_cast<int>(symbols.size());
    require_range("the number of dmrs_symbols", count, 1, 4);
    require(std::adjacent_find(symbols.begin(), symbols.end(), std::greater_equal()) ==
                symbols.end(),
            "dmrs_symbols must rise");
    for (const int symbol : symbols)
        require(symbol >= user.first_symbol && symbol < user.end_symbol(),
                "dmrs_symbols holds ",
                symbol,
                ", but first_symbol and symbols allocate only ",
                user.first_symbol,
                " to ",
                user.end_symbol() - 1);
    for (int i = 0; user.dmrs_length == 2 && i < count; i += 2)
        require(i + 1 < count && symbols[i + 1] == symbols[i] + 1,
                "with dmrs_length 2, dmrs_symbols must hold ",
                symbols[i] + 1,
                " after ",
                symbols[i]);

    require_range("the number of ports", user.layers(), 1, most_layers);
    const int ports = 2 * (user.dmrs_type + 1) * user.dmrs_length;
    for (const int port : user.ports) {
        require(port >= 0 && port < ports,
                "ports holds ",
                port,
                ", but dmrs_type ",
                user.dmrs_type,
                " with dmrs_length ",
                user.dmrs_length,
                " has only 0 to ",
                ports - 1);
        require(std::count(user.ports.begin(), user.ports.end(), port) == 1,
                "ports holds ",
                port,
                " twice");
        require(user.cdm_group_of_port(port) < user.cdm_groups,
                "ports holds ",
                port,
                ", which needs cdm_groups of at least ",
                user.cdm_group_of_port(port) + 1,
                ", not ",
                user.cdm_groups);
    }
}

void check_coding(const grant& user)
{
    require_range("mcs_table", user.mcs_table, 1, 3);
    require_range("mcs", user.mcs, 0, 31);
    require_range("rv", user.rv, 0, 3);
    check_optional("data_id", user.data_id, 0, 1023);
    check_optional("tb_size", user.tb_size, small_sizes[0], largest_tb_size);
    require(user.code_rate == -1 || (user.code_rate > 0 && user.code_rate < 1),
            "code_rate must lie between 0 and 1, not ",
            user.code_rate);
    require(scheme_of(user).rate > 0 || (!user.new_data && user.tb_size > 0 && user.code_rate > 0),
            "mcs ",
            user.mcs,
            " of mcs_table ",
            user.mcs_table,
            " is kept for retransmissions: it needs new_data false, and the first transmission's "
            "tb_size and code_rate");
    check_optional("tbs_lbrm", user.tbs_lbrm, 1, 4 * largest_tb_size);
    const segmentation checked(user);
}

bool meet(int first, int end, int other_first, int other_end)
{
    return first < other_end && other_first < end;
}

void check_pair(const carrier& cell, const grant& a, const grant& b)
{
    const bool at_once = meet(a.first_symbol, a.end_symbol(), b.first_symbol, b.end_symbol());
    require(a.rnti != b.rnti || !at_once, "two grants at one time have rnti ", a.rnti);
    require(a.rnti != b.rnti || a.harq_process != b.harq_process,
            "two grants of rnti ",
            a.rnti,
            " in one slot have harq_process ",
            a.harq_process);

    const auto identity = [&](const grant& user) {
        return std::pair(user.dmrs_id < 0 ? cell.cell_id : user.dmrs_id, user.n_scid);
    };
    if (!meet(a.first_tone(), a.end_tone(), b.first_tone(), b.end_tone()) ||
        identity(a) != identity(b) || a.dmrs_type != b.dmrs_type ||
        std::none_of(a.dmrs_symbols.begin(), a.dmrs_symbols.end(), [&](int symbol) {
            return b.is_dmrs_symbol(symbol);
        }))
        return;
    // A single symbol has no cover in time to tell it from either port of a double one.
    const int distinct = 2 * (a.dmrs_type + 1) * std::min(a.dmrs_length, b.dmrs_length);
    for (const int port : a.ports)
        for (const int other : b.ports)
            require(port % distinct != other % distinct,
                    "the grants of rnti ",
                    a.rnti,
                    " and ",
                    b.rnti,
                    " collide: their ports ",
                    port,
                    " and ",
                    other,
                    " send the same DM-RS in block ",
                    std::max(a.first_block, b.first_block),
                    "; give them other ports, or another n_scid or dmrs_id");
}

} // namespace

int carrier::prefix(int slot, int symbol) const
{
    const int slots = slots_per_subframe();
    const bool longer = (slot % slots * slot_symbols + symbol) % (7 * slots) == 0;
    return fft_size / 128 * (9 + (longer ? slots : 0));
}

bool grant::is_dmrs_symbol(int symbol) const
{
    return std::find(dmrs_symbols.begin(), dmrs_symbols.end(), symbol) != dmrs_symbols.end();
}

unsigned grant::data_tones(int symbol) const
{
    if (symbol < first_symbol || symbol >= end_symbol())
        return 0;
    const int taken = is_dmrs_symbol(symbol) ? cdm_groups : 0;
    unsigned tones = 0;
    for (int tone = 0; tone < block_tones; ++tone)
        tones |= cdm_group_of_tone(tone) >= taken ? 1U << tone : 0;
    return tones;
}

int grant::data_elements() const
{
    const int taken = static_cast<int>(dmrs_symbols.size()) * cdm_groups * (dmrs_type == 1 ? 6 : 4);
    return blocks * (block_tones * symbols - taken);
}

int bits_per_symbol(const grant& user) { return scheme_of(user).bits; }

double code_rate(const grant& user)
{
    return user.code_rate > 0 ? user.code_rate : scheme_of(user).rate / 1024;
}

int tb_size(const grant& user)
{
    if (user.tb_size > 0)
        return user.tb_size;
    const double rate = code_rate(user);
    const double information = std::min(user.data_elements(), most_counted_elements * user.blocks) *
                               rate * bits_per_symbol(user) * user.layers();
    if (information <= 3824) {
        const int step = 1 << std::max(3, std::ilogb(information) - 6);
        return *std::lower_bound(std::begin(small_sizes),
                                 std::end(small_sizes),
                                 static_cast<int>(information) / step * step);
    }
    const int step = 1 << (std::ilogb(information - 24) - 5);
    const int size =
        std::max(3840, step * static_cast<int>(std::lround((information - 24) / step)));
    const int blocks = rate <= 0.25  ? divide_up(size + 24, 3816)
                       : size > 8424 ? divide_up(size + 24, 8424)
                                     : 1;
    return 8 * blocks * divide_up(size + 24, 8 * blocks) - 24;
}

void check(const carrier& cell)
{
    const double spacing = cell.subcarrier_spacing;
    require(spacing == 15e3 || spacing == 30e3 || spacing == 60e3 || spacing == 120e3,
            "subcarrier_spacing must be 15e3, 30e3, 60e3 or 120e3 Hz, not ",
            spacing);
    require_range("resource_blocks", cell.resource_blocks, 1, most_blocks);
    require_range("cell_id", cell.cell_id, 0, 1007);
    require_range("offset_to_carrier", cell.offset_to_carrier, 0, 2199);
    check_optional("dc_subcarrier", cell.dc_subcarrier, 0, cell.tones() - 1);
}

void check(const grant& user)
{
    require_range("rnti", user.rnti, 1, 65535);
    require_range("harq_process", user.harq_process, 0, 31);
    require_range("blocks", user.blocks, 1, most_blocks);
    require_range("first_block", user.first_block, 0, most_blocks - user.blocks);
    require_range("first_symbol", user.first_symbol, 0, slot_symbols - 1);
    require(user.symbols >= 1 && user.symbols <= slot_symbols - user.first_symbol,
            "symbols must be from 1 to ",
            slot_symbols - user.first_symbol,
            " after first_symbol ",
            user.first_symbol,
            ", not ",
            user.symbols);
    check_dmrs(user);
    require(user.data_elements() > 0, "dmrs_symbols and cdm_groups leave the symbols no data");
    check_coding(user);
}

void check(const carrier& cell, const std::vector<grant>& users, int slot)
{
    require_range("slot", slot, 0, 10 * cell.slots_per_subframe() - 1);
    for (auto user = users.begin(); user != users.end(); ++user) {
        require(user->first_block + user->blocks <= cell.resource_blocks,
                "rnti ",
                user->rnti,
                ": first_block ",
                user->first_block,
                " and blocks ",
                user->blocks,
                " do not fit the carrier's ",
                cell.resource_blocks,
                " resource_blocks");
        for (auto earlier = users.begin(); earlier != user; ++earlier)
            check_pair(cell, *earlier, *user);
    }
}

} // namespace gr::langevin::nr
