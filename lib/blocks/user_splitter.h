// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <string>
#include <vector>

namespace gr::langevin {

/// Splits items [vector][user][that user's width] into a stream of single values for each user.
/// Tags go to an item's first value, and those of `length_keys` then count values.
class user_splitter : public gr::block
{
public:
    user_splitter(const std::vector<int>& widths,
                  int num_vectors,
                  int value_bytes,
                  const std::vector<std::string>& length_keys);

    bool start() override;
    void forecast(int room, gr_vector_int& required) override;
    int general_work(int room,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override;

private:
    void carry_tags(std::int64_t end, std::size_t num_outputs);

    const std::vector<int> d_widths;
    const int d_widest;
    const std::int64_t d_vectors;
    const std::size_t d_value_bytes;
    std::vector<pmt::pmt_t> d_length_keys;
    std::int64_t d_done = 0; ///< vectors of the first unconsumed item
};

} // namespace gr::langevin
