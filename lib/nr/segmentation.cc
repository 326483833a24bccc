// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/segmentation.h"

#include "coding/base_graphs.h"
#include "coding/ldpc_layout.h"
#include "support/require.h"

namespace gr::langevin::nr {

segmentation::segmentation(const grant& user)
    : width(bits_per_symbol(user)), layers(user.layers()), elements(user.data_elements())
{
    const int size = tb_size(user);
    payload_bytes = size / 8;
    graph = standard_graph(size, code_rate(user));
    const int checked = size + 8 * crc_bytes(payload_crc());
    const int most = information_columns(graph) * max_lifting;
    count = checked <= most ? 1 : (checked + most - 25) / (most - 24);
    require(checked % (8 * count) == 0,
            "tb_size ",
            size,
            " is not a size of TS 38.214: it does not split into ",
            count,
            " code blocks of whole bytes");
    block_bytes = checked / count / 8 + (count > 1 ? 3 : 0);
    lifting = standard_lifting(graph, 8 * block_bytes);

    first_filler = 8 * block_bytes - punctured_columns * lifting;
    first_parity = (information_columns(graph) - punctured_columns) * lifting;
    const int whole = length_of(graph_rows(graph));
    buffer_length = user.tbs_lbrm < 0 ? whole : std::min(whole, 3 * user.tbs_lbrm / (2 * count));
    require(user.tbs_lbrm < 0 || (user.tbs_lbrm >= size && buffer_length > first_parity),
            "tbs_lbrm ",
            user.tbs_lbrm,
            " is too small for a transport block of ",
            size,
            " bits");
    constexpr int starts[2][4] = { { 0, 17, 33, 56 }, { 0, 13, 25, 43 } };
    start = starts[graph - 1][user.rv] * buffer_length / whole * lifting;
}

int segmentation::rows() const
{
    int end = 0;
    for_each_run(count - 1,
                 [&](int, int place, int length) { end = std::max(end, place + length); });
    return std::max(core_rows, (end - first_parity + lifting - 1) / lifting);
}

} // namespace gr::langevin::nr
