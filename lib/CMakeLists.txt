# SPDX-License-Identifier: GPL-3.0-or-later
# The code is compiled once, into object libraries. The Python extensions link them directly, so
# that they can reach internals which the shared library does not export.

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS
    support/*.cc kernels/*.cc linalg/*.cc modulation/*.cc noise/*.cc detect/*.cc coding/*.cc
    receiver/*.cc nr/*.cc)
add_library(langevin-core OBJECT ${core_sources})
target_include_directories(langevin-core PUBLIC "${PROJECT_SOURCE_DIR}/include" .)
target_link_libraries(langevin-core PUBLIC Eigen3::Eigen hwy::hwy Threads::Threads)
# No -ffast-math: bad samples are found by testing for NaN.
target_compile_options(langevin-core PUBLIC -Wall -Wextra -fno-math-errno)
if(NOT LANGEVIN_RADIO)
    return()
endif()

file(GLOB_RECURSE radio_sources CONFIGURE_DEPENDS blocks/*.cc)
add_library(langevin-radio OBJECT ${radio_sources})
target_link_libraries(langevin-radio
    PUBLIC langevin-core gnuradio::gnuradio-runtime Volk::volk)
if(SKBUILD)
    return()
endif()

add_library(gnuradio-langevin SHARED)
target_link_libraries(gnuradio-langevin
    PRIVATE langevin-core langevin-radio PUBLIC gnuradio::gnuradio-runtime)
target_include_directories(gnuradio-langevin
    INTERFACE "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
target_compile_features(gnuradio-langevin INTERFACE cxx_std_17)
set_target_properties(gnuradio-langevin PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

include(CMakePackageConfigHelpers)
set(config_dir "${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-langevin")
# The headers stay compatible, so a program that asks for an earlier version still builds.
write_basic_package_version_file(gnuradio-langevinConfigVersion.cmake
    COMPATIBILITY SameMajorVersion)
install(TARGETS gnuradio-langevin EXPORT gnuradio-langevinTargets)
install(EXPORT gnuradio-langevinTargets NAMESPACE gnuradio:: DESTINATION "${config_dir}")
install(FILES ../cmake/gnuradio-langevinConfig.cmake
              "${CMAKE_CURRENT_BINARY_DIR}/gnuradio-langevinConfigVersion.cmake"
        DESTINATION "${config_dir}")
install(DIRECTORY ../include/gnuradio TYPE INCLUDE)
