# SPDX-License-Identifier: GPL-3.0-or-later
# Whatever the caller's policies, GNU Radio's package needs FindPythonInterp.
cmake_policy(VERSION 3.18...3.26)
include(CMakeFindDependencyMacro)
find_dependency(Gnuradio 3.10 COMPONENTS fft)
include("${CMAKE_CURRENT_LIST_DIR}/gnuradio-langevinTargets.cmake")
