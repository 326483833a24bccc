# SPDX-License-Identifier: GPL-3.0-or-later
# Distributions have no static Highway, so a wheel without GNU Radio carries the small shared one.
get_target_property(highway_type hwy::hwy TYPE)
if(highway_type STREQUAL "SHARED_LIBRARY")
    get_target_property(highway_file hwy::hwy LOCATION)
    get_filename_component(highway_file "${highway_file}" REALPATH)
    install(FILES "${highway_file}" DESTINATION "${package_dir}/.libs"
            RENAME "$<TARGET_SONAME_FILE_NAME:hwy::hwy>")
    set_target_properties(_native PROPERTIES INSTALL_RPATH "$ORIGIN/.libs")
    file(GLOB highway_licence /usr/share/doc/libhwy-dev/copyright /usr/share/licenses/highway/*)
    install(FILES ${highway_licence} DESTINATION "${package_dir}/.libs")
endif()
