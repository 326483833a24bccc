// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>
#include <pmt/pmt.h>

namespace gr::langevin {

inline void put(pmt::pmt_t& dictionary, const std::string& key, const pmt::pmt_t& value)
{
    dictionary = pmt::dict_add(dictionary, pmt::intern(key), value);
}

/// A plain vector, as Python cannot convert a uniform one of 64-bit integers.
pmt::pmt_t integers(const std::vector<std::int64_t>& values);

pmt::pmt_t statistics_message(const statistics& counts);

} // namespace gr::langevin
