# SPDX-License-Identifier: GPL-3.0-or-later
# The code is compiled once, into object libraries. The Python extension links them directly, so
# that it can reach internals which the shared library does not export.

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS core/*.cc kernels/*.cc ../include/*.h)
add_library(langevin-core OBJECT ${core_sources})
target_include_directories(langevin-core PUBLIC "${PROJECT_SOURCE_DIR}/include" .)
target_link_libraries(langevin-core PUBLIC Eigen3::Eigen hwy::hwy Threads::Threads)
# No -ffast-math: bad samples are found by testing for NaN.
target_compile_options(langevin-core PUBLIC -Wall -Wextra -fno-math-errno)
if(LANGEVIN_CORE_ONLY)
    return()
endif()

file(GLOB_RECURSE radio_sources CONFIGURE_DEPENDS receiver/*.cc blocks/*.cc ../include/*.h)
add_library(langevin-radio OBJECT ${radio_sources})
target_link_libraries(langevin-radio
    PUBLIC langevin-core gnuradio::gnuradio-runtime gnuradio::gnuradio-fft Volk::volk)
set_target_properties(langevin-core langevin-radio PROPERTIES LINKER_LANGUAGE CXX)
