// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/user_splitter.h"

#include <gnuradio/io_signature.h>

#include <algorithm>
#include <climits>
#include <cstring>
#include <numeric>

namespace gr::langevin {
namespace {

/// With the size known to the compiler, a value is one move instead of a call.
template <typename Size>
void gather(const char* from, std::size_t stride, std::int64_t count, Size bytes, char* to)
{
    for (std::int64_t index = 0; index < count; index++)
        std::memcpy(to + index * bytes, from + index * stride, bytes);
}

template <std::size_t bytes>
using fixed = std::integral_constant<std::size_t, bytes>;

} // namespace

user_splitter::user_splitter(const std::vector<int>& widths,
                             int num_vectors,
                             int value_bytes,
                             const std::vector<std::string>& length_keys)
    : gr::block(
          "user_splitter",
          gr::io_signature::make(
              1, 1, num_vectors * value_bytes * std::accumulate(widths.begin(), widths.end(), 0)),
          gr::io_signature::make(1, static_cast<int>(widths.size()), value_bytes)),
      d_widths(widths),
      d_widest(*std::max_element(widths.begin(), widths.end())),
      d_vectors(num_vectors),
      d_value_bytes(value_bytes)
{
    for (const std::string& key : length_keys)
        d_length_keys.push_back(pmt::intern(key));
    set_tag_propagation_policy(TPP_DONT);
    set_relative_rate(d_vectors * d_widest, 1);
    set_output_multiple(d_widest);
}

bool user_splitter::start()
{
    d_done = 0;
    return true;
}

void user_splitter::forecast(int /*room*/, gr_vector_int& required) { required[0] = 1; }

int user_splitter::general_work(int room,
                                gr_vector_int& available,
                                gr_vector_const_void_star& inputs,
                                gr_vector_void_star& outputs)
{
    const std::int64_t end = std::min(d_done + room / d_widest, available[0] * d_vectors);
    const std::int64_t count = end - d_done;
    carry_tags(end, outputs.size());
    const std::size_t stride = input_signature()->sizeof_stream_item(0) / d_vectors;
    const char* from = static_cast<const char*>(inputs[0]) + d_done * stride;
    for (std::size_t user = 0; user < outputs.size(); user++) {
        const std::size_t bytes = d_widths[user] * d_value_bytes;
        char* to = static_cast<char*>(outputs[user]);
        if (bytes == 1)
            gather(from, stride, count, fixed<1>{}, to);
        else if (bytes == sizeof(gr_complex))
            gather(from, stride, count, fixed<sizeof(gr_complex)>{}, to);
        else
            gather(from, stride, count, bytes, to);
        from += bytes;
        produce(static_cast<int>(user), static_cast<int>(count * d_widths[user]));
    }
    consume_each(static_cast<int>(end / d_vectors));
    d_done = end % d_vectors;
    return WORK_CALLED_PRODUCE;
}

void user_splitter::carry_tags(std::int64_t end, std::size_t num_outputs)
{
    std::vector<tag_t> tags;
    get_tags_in_window(tags, 0, d_done > 0 ? 1 : 0, (end + d_vectors - 1) / d_vectors);
    for (const tag_t& given : tags) {
        const bool is_length =
            std::count(d_length_keys.begin(), d_length_keys.end(), given.key) != 0 &&
            pmt::is_integer(given.value) && pmt::to_long(given.value) >= 0 &&
            pmt::to_long(given.value) <= INT_MAX;
        for (std::size_t user = 0; user < num_outputs; user++) {
            const std::int64_t values = d_vectors * d_widths[user];
            tag_t tag = given;
            tag.offset *= values;
            if (is_length)
                tag.value = pmt::from_long(pmt::to_long(given.value) * values);
            add_item_tag(user, tag);
        }
    }
}

} // namespace gr::langevin
