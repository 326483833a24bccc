# SPDX-License-Identifier: GPL-3.0-or-later
# Finds the pybind11 that suits the build. A wrong one would compile, and fail on import.
if(NOT LANGEVIN_RADIO)
    find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
    execute_process(
        COMMAND "${Python_EXECUTABLE}" -c "import pybind11; print(pybind11.get_cmake_dir())"
        OUTPUT_VARIABLE from_pip OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    # The first version that works with both NumPy 1 and 2.
    find_package(pybind11 2.12 CONFIG REQUIRED HINTS "${from_pip}")
    return()
endif()

# Our blocks derive from GNU Radio's Python classes, which only its own pybind11 knows.
# conda-forge also renames pybind11's shared state, by definitions in GNU Radio's own macros.
if(EXISTS "${Gnuradio_DIR}/GrPybind.cmake")
    file(READ "${Gnuradio_DIR}/GrPybind.cmake" macros)
    string(REGEX MATCHALL "PYBIND11_(COMPILER_TYPE|STDLIB|BUILD_ABI)=\"[^\"]*\"" names "${macros}")
    add_compile_definitions(${names})
endif()

find_program(GNURADIO_CONFIG_INFO gnuradio-config-info
    HINTS "${Gnuradio_DIR}/../../../bin" "${Gnuradio_DIR}/../../../../bin")
execute_process(COMMAND "${GNURADIO_CONFIG_INFO}" --pybind OUTPUT_VARIABLE reply ERROR_QUIET)
if(NOT reply MATCHES "^(([0-9]+[.][0-9]+)[.][0-9]+)")
    message(WARNING "gnuradio-config-info does not name GNU Radio's pybind11, so any is taken.")
    find_package(pybind11 CONFIG REQUIRED)
    return()
endif()
set(wanted ${CMAKE_MATCH_1})
set(wanted_series ${CMAKE_MATCH_2})

if(NOT pybind11_DIR)
    find_package(pybind11 ${wanted} EXACT CONFIG QUIET)
endif()
if(NOT pybind11_FOUND)
    find_package(pybind11 CONFIG REQUIRED)
endif()
if(NOT "${pybind11_VERSION_MAJOR}.${pybind11_VERSION_MINOR}" VERSION_EQUAL wanted_series)
    message(FATAL_ERROR
        "GNU Radio was built with pybind11 ${wanted}, but ${pybind11_DIR} has "
        "${pybind11_VERSION}. Install ${wanted} (Debian: pybind11-dev; Conda: "
        "pybind11=${wanted_series}), and configure a new build folder or set pybind11_DIR.")
endif()
