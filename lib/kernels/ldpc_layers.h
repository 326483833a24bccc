// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/matrix.h"

#include <cstdint>
#include <vector>

namespace gr::langevin::kernels {

// Beliefs are LLRs in fixed point, positive for 0. No sum of them can overflow: a bit has at most
// 30 checks, and a filler at most 16.
inline constexpr int ldpc_unit = 32;
inline constexpr int ldpc_input_limit = 24 * ldpc_unit;
inline constexpr int ldpc_message_limit = 28 * ldpc_unit;
inline constexpr int ldpc_filler = 500 * ldpc_unit;

/// A quasi-cyclic code. A column is stored as the last row that used it left it, turned by that
/// row's shift. Between iterations it is therefore "at rest", turned by its last row's shift.
struct ldpc_rows {
    struct edge {
        int column;
        int from_previous; ///< the shift, less that of the column's previous row
        int from_rest;     ///< the shift, less that of the column's last row
    };
    int lifting = 0;
    int columns = 0;
    std::vector<std::vector<edge>> rows;
};

/// Several blocks are decoded as one: lane `i * blocks + b` of a column is bit i of block b.
/// A column repeats to past twice its length, so that any turn of it is one run of memory.
struct ldpc_state {
    /// Also clears the messages.
    void start(const ldpc_rows& code, int num_blocks);
    /// Repeats the first `length` beliefs of each column.
    void repeat_columns();

    int blocks = 0;
    int length = 0;
    matrix<std::int16_t> beliefs;  ///< [column][lane]
    matrix<std::int16_t> messages; ///< [edge][lane]
    matrix<std::int16_t> incoming; ///< [edge of one row][lane]
    enum summary { signs, weakest, to_weakest, to_others, summary_rows };
    matrix<std::int16_t> summaries; ///< [summary][lane], of one row's checks
    matrix<std::int16_t> faults;    ///< [1][lane]
};

/// One layered iteration.
void ldpc_iterate(const ldpc_rows& code, ldpc_state& state);

/// Makes a lane of `faults` negative if one of its checks in these rows fails, or holds a bit of
/// which nothing is known.
void ldpc_find_faults(const ldpc_rows& code, int first_row, int end_row, ldpc_state& state);

/// From LLRs that are positive for 1 to beliefs. NaN becomes 0; returns whether there was none.
bool ldpc_quantise(const float* llr, int count, std::int16_t* beliefs);

} // namespace gr::langevin::kernels
