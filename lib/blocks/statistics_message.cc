// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/statistics_message.h"

#include "detect/counters.h"

namespace gr::langevin {

pmt::pmt_t integers(const std::vector<std::int64_t>& values)
{
    pmt::pmt_t result = pmt::make_vector(values.size(), pmt::PMT_NIL);
    for (std::size_t index = 0; index < values.size(); index++)
        pmt::vector_set(result, index, pmt::from_long(values[index]));
    return result;
}

pmt::pmt_t statistics_message(const statistics& counts)
{
    pmt::pmt_t message = pmt::make_dict();
    put(message, "noise_var", pmt::from_double(counts.noise_var));
    put(message, "cut_short", pmt::from_bool(counts.cut_short));
    for (const auto& [name, field] : counters)
        put(message, name, pmt::from_long(counts.*field));
    return message;
}

} // namespace gr::langevin
