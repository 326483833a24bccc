// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/harq_store.h"

#include <utility>

namespace gr::langevin::nr {
namespace {

/// Keeps the searches short. No cell has so many processes waiting.
constexpr std::size_t most_entries = 4096;

} // namespace

soft_bits harq_store::remove(place found)
{
    d_bytes -= found->bytes();
    soft_bits bits = std::move(found->bits);
    d_entries.erase(found);
    return bits;
}

std::optional<soft_bits> harq_store::take(const grant& user)
{
    const auto found = std::find_if(d_entries.begin(), d_entries.end(), [&](const entry& each) {
        return each.rnti == user.rnti && each.process == user.harq_process;
    });
    if (found == d_entries.end())
        return std::nullopt;
    soft_bits bits = remove(found);
    if (!user.new_data && bits.shape.has_words_of(segmentation(user)))
        return bits;
    d_spare = std::move(bits.llr);
    return std::nullopt;
}

void harq_store::keep(const grant& user, soft_bits bits)
{
    if (bits.llr.capacity() > 2 * bits.llr.size())
        bits.llr.shrink_to_fit();
    d_bytes +=
        d_entries.emplace_back(entry{ user.rnti, user.harq_process, std::move(bits) }).bytes();
    while (d_bytes > d_capacity || d_entries.size() > most_entries) {
        const auto done = std::find_if(d_entries.begin(), d_entries.end(), [](const entry& each) {
            return each.bits.delivered;
        });
        d_spare = remove(done == d_entries.end() ? d_entries.begin() : done).llr;
    }
}

void harq_store::clear()
{
    d_entries.clear();
    d_bytes = 0;
}

} // namespace gr::langevin::nr
