// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::langevin {

/// Check i of a row holds bit (i + shift) mod Z of the column.
struct circulant {
    int column;
    int shift;
};

/// Every check of the first four rows holds parity bits of the next four columns after the
/// information. Each later row adds a parity column of its own.
inline constexpr int core_rows = 4;
inline constexpr int punctured_columns = 2;
inline constexpr int max_lifting = 384;

constexpr int information_columns(int graph) { return graph == 1 ? 22 : 10; }
constexpr int graph_rows(int graph) { return graph == 1 ? 46 : 42; }

bool is_lifting_size(int size);

/// The first rows of base graph 1 or 2, each by rising column.
std::vector<std::vector<circulant>> lift_graph(int graph, int lifting, int rows);

} // namespace gr::langevin
