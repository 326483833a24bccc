# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18...3.31)
project(detect CXX C)

find_package(gnuradio-langevin 0.1 REQUIRED)
add_executable(detect detect.cc)
target_link_libraries(detect PRIVATE gnuradio::gnuradio-langevin)
