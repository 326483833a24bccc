// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/ldpc_layout.h"
#include "support/require.h"

#include <gnuradio/langevin/ldpc.h>

#include <algorithm>
#include <utility>

namespace gr::langevin {
namespace {

constexpr int max_sent_bits = 1 << 20;
constexpr double highest_rate_of_long_graph_2 = 0.25;

void plan_turns(ldpc_layout& code)
{
    const int z = code.lifting;
    kernels::ldpc_rows& turned = code.turned_rows;
    turned.lifting = z;
    turned.columns = information_columns(code.graph) + static_cast<int>(code.rows.size());
    code.rest.resize(turned.columns);
    for (const auto& row : code.rows)
        for (const auto& [column, shift] : row)
            code.rest[column] = shift;
    std::vector<int> previous = code.rest;
    for (const auto& row : code.rows) {
        turned.rows.emplace_back();
        for (const auto& [column, shift] : row)
            turned.rows.back().push_back({ column,
                                           (shift + z - std::exchange(previous[column], shift)) % z,
                                           (shift + z - code.rest[column]) % z });
    }
    for (const int place : code.sent)
        code.sent_at_rest.push_back(code.at_rest(place));
}

std::shared_ptr<const ldpc_layout> lay_out(int graph, int z, int k, int n, int bits_per_symbol)
{
    auto code = std::make_shared<ldpc_layout>();
    code->k = k;
    code->bits_per_symbol = bits_per_symbol;
    code->graph = graph;
    code->lifting = z;
    const int systematic = k - punctured_columns * z;
    const int rows = std::clamp((n - systematic + z - 1) / z, core_rows, graph_rows(graph));
    code->rows = lift_graph(graph, z, rows);

    // The circular buffer skips the fillers. The interleaver deals it out to the symbols.
    const int symbols = n / bits_per_symbol;
    code->sent.resize(n);
    for (int i = 0; i < n; ++i) {
        const int at = i % (systematic + rows * z);
        code->sent[i % symbols * bits_per_symbol + i / symbols] =
            at < systematic ? at + punctured_columns * z : at - systematic + code->first_parity();
    }
    plan_turns(*code);
    return code;
}

/// Graph 0 is the standard's choice at the rate k / n.
std::shared_ptr<const ldpc_layout> choose(int k, int n, int bits_per_symbol, int graph)
{
    require_range("bits_per_symbol", bits_per_symbol, 1, 10);
    require_range("k, the information bits of a code block,", k, 12, max_information_bits);
    require(n > k && n <= max_sent_bits,
            "n must be more than k = ",
            k,
            " and at most ",
            max_sent_bits,
            ", not ",
            n);
    require(n % bits_per_symbol == 0,
            "n = ",
            n,
            " is no whole number of symbols of ",
            bits_per_symbol,
            " bits");
    if (graph == 0) {
        const double rate = static_cast<double>(k) / n;
        require(k <= most_information_bits(rate),
                "k = ",
                k,
                " and n = ",
                n,
                " fit no code block: at rates up to 1/4, k is at most ",
                most_information_bits(rate));
        graph = standard_graph(k, rate);
    }
    require_range("graph", graph, 1, 2);
    require(k <= information_columns(graph) * max_lifting,
            "graph ",
            graph,
            " takes at most ",
            information_columns(graph) * max_lifting,
            " bits, not k = ",
            k);
    return lay_out(graph, standard_lifting(graph, k), k, n, bits_per_symbol);
}

void add(const std::uint8_t* __restrict bits, int count, std::uint8_t* __restrict sum)
{
    for (int i = 0; i < count; ++i)
        sum[i] ^= bits[i];
}

void add_turned(const std::uint8_t* column, int shift, int z, std::uint8_t* sum)
{
    add(column + shift, z - shift, sum);
    add(column, shift, sum + z - shift);
}

} // namespace

int most_information_bits(double rate)
{
    return information_columns(rate <= highest_rate_of_long_graph_2 ? 2 : 1) * max_lifting;
}

int standard_graph(int size, double rate)
{
    return size <= 292 || (size <= 3824 && rate <= 0.67) || rate <= highest_rate_of_long_graph_2
               ? 2
               : 1;
}

int standard_lifting(int graph, int k)
{
    int columns = information_columns(graph);
    if (graph == 2 && k <= 640)
        columns = k > 560 ? 9 : k > 192 ? 8 : 6;
    int z = (k + columns - 1) / columns;
    while (!is_lifting_size(z))
        ++z;
    return z;
}

ldpc_code::ldpc_code(std::shared_ptr<const ldpc_layout> layout) : d_layout(std::move(layout)) {}

ldpc_code::ldpc_code(int k, int n, int bits_per_symbol) : ldpc_code(k, n, bits_per_symbol, 0) {}

ldpc_code::ldpc_code(int k, int n, int bits_per_symbol, int graph)
    : d_layout(choose(k, n, bits_per_symbol, graph))
{
}

ldpc_code ldpc_code::from_graph(int graph, int lifting, int rows)
{
    require_range("the base graph", graph, 1, 2);
    require(is_lifting_size(lifting), lifting, " is not a lifting size of TS 38.212");
    require_range("the base graph's rows", rows, core_rows, graph_rows(graph));
    const int k = information_columns(graph) * lifting;
    return ldpc_code(lay_out(graph, lifting, k, k + (rows - punctured_columns) * lifting, 1));
}

int ldpc_code::k() const { return d_layout->k; }
int ldpc_code::n() const { return static_cast<int>(d_layout->sent.size()); }
int ldpc_code::graph() const { return d_layout->graph; }
int ldpc_code::lifting() const { return d_layout->lifting; }

void ldpc_code::encode(const std::uint8_t* bits, std::uint8_t* sent) const
{
    const ldpc_layout& code = *d_layout;
    const int z = code.lifting;
    const int first_parity = information_columns(code.graph);
    std::vector<std::uint8_t> word(code.word_length() + z);
    const auto column = [&](int index) { return word.data() + std::ptrdiff_t{ index } * z; };
    std::transform(bits, bits + code.k, word.begin(), [](std::uint8_t bit) { return bit != 0; });

    // The core rows hold the first parity column three times, twice with the same shift, and
    // the other three twice each. So their sum leaves one turn of the first.
    std::uint8_t* sum = column(code.turned_rows.columns);
    int lone_shift = 0;
    for (int row = 0; row < core_rows; ++row) {
        for (const auto& [index, shift] : code.rows[row])
            if (index < first_parity)
                add_turned(column(index), shift, z, sum);
            else if (index == first_parity)
                lone_shift ^= shift;
    }
    add_turned(sum, (z - lone_shift) % z, z, column(first_parity));

    // Now each row's last column is its only unknown one, and the last core row has none.
    for (int index = 0; index < static_cast<int>(code.rows.size()); ++index) {
        const auto& row = code.rows[index];
        if (index != core_rows - 1)
            for (auto each = row.begin(); each + 1 != row.end(); ++each)
                add_turned(column(each->column), each->shift, z, column(row.back().column));
    }
    std::transform(code.sent.begin(), code.sent.end(), sent, [whole = word.data()](int at) {
        return whole[at];
    });
}

} // namespace gr::langevin
