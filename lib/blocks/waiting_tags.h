// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/tags.h>

#include <deque>
#include <utility>

namespace gr::langevin {

/// Tags that wait for an item to carry them. The wait may be endless, so beyond a limit the
/// oldest tags of the most frequent key give way.
class waiting_tags
{
public:
    void add(const tag_t& tag);
    std::deque<tag_t> take() { return std::exchange(d_tags, {}); }

private:
    std::deque<tag_t> d_tags;
};

} // namespace gr::langevin
