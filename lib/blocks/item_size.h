// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string>

namespace gr::langevin {

/// The bytes of an item of this shape. Throws std::invalid_argument, naming `port`, beyond
/// max_item_bytes or if GNU Radio's buffer for such items could not fit into memory.
int item_bytes(const char* port, std::initializer_list<int> shape, int element_bytes);

/// Advice if GNU Radio will make a far larger buffer than such items need, or else nothing.
std::string buffer_warning(int item_bytes);

} // namespace gr::langevin
