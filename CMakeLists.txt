# SPDX-License-Identifier: GPL-3.0-or-later
# GNU Radio's package needs FindPythonInterp, which the policies of CMake 3.27 remove.
cmake_minimum_required(VERSION 3.18...3.26)
project(gr-langevin VERSION 0.2.0 LANGUAGES CXX C)

option(LANGEVIN_CORE_ONLY "Build only the core and its C++ tests, without GNU Radio or Python" OFF)
option(LANGEVIN_RADIO "Build the blocks, which need GNU Radio" ON)
option(ENABLE_PYTHON "Build the Python module and the command line" ON)
if(LANGEVIN_CORE_ONLY)
    set(LANGEVIN_RADIO OFF)
endif()

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_program(CCACHE_PROGRAM ccache)
if(CCACHE_PROGRAM AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
    # With paths relative to the checkout, its clones and build folders share compiled objects.
    set(CMAKE_CXX_COMPILER_LAUNCHER
        env "CCACHE_BASEDIR=${PROJECT_SOURCE_DIR}" CCACHE_NOHASHDIR=1 "${CCACHE_PROGRAM}")
endif()

include(GNUInstallDirs)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(hwy CONFIG REQUIRED)
find_package(Threads REQUIRED)
if(LANGEVIN_RADIO)
    # This also picks the Python that GNU Radio was built for, so it must precede pybind11.
    find_package(Gnuradio 3.10 REQUIRED COMPONENTS fft)
endif()

add_subdirectory(lib)
add_subdirectory(tests/cpp)
if(NOT LANGEVIN_CORE_ONLY AND ENABLE_PYTHON)
    add_subdirectory(python)
endif()
if(LANGEVIN_RADIO AND ENABLE_PYTHON)
    set(grc_dir share/gnuradio/grc/blocks)
    if(SKBUILD)
        string(PREPEND grc_dir "${SKBUILD_DATA_DIR}/")
    endif()
    install(DIRECTORY grc/ DESTINATION "${grc_dir}" FILES_MATCHING PATTERN "*.yml")
endif()

add_custom_target(uninstall
    COMMAND xargs -d \\n -a install_manifest.txt rm -fv
    WORKING_DIRECTORY "${PROJECT_BINARY_DIR}" VERBATIM)
