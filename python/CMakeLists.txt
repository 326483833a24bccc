# SPDX-License-Identifier: GPL-3.0-or-later
find_package(pybind11 CONFIG REQUIRED)

# Each bindings/<name>.cc defines bind_<name>(module). The core comes first: the rest use its types.
file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cc)
foreach(source IN LISTS binding_sources)
    get_filename_component(name "${source}" NAME_WE)
    if(name STREQUAL "core")
        string(PREPEND BINDINGS " apply(bind_core)")
    elseif(NOT name STREQUAL "module")
        string(APPEND BINDINGS " apply(bind_${name})")
    endif()
endforeach()
configure_file(bindings/build_config.h.in build_config.h @ONLY)

pybind11_add_module(_native NO_EXTRAS ${binding_sources})
target_include_directories(_native PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(_native PRIVATE langevin-core langevin-radio)
# Glue code gains nothing from a higher level, and compiles much more slowly there.
target_compile_options(_native PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)

configure_file(gr-langevin.in gr-langevin @ONLY)

if(SKBUILD)
    set(package_dir "${SKBUILD_PLATLIB_DIR}/gnuradio/langevin")
else()
    set(package_dir "${GR_PYTHON_DIR}/gnuradio/langevin")
    # Under /usr, GNU Radio proposes a site-packages folder that Debian's Python does not search.
    if(package_dir MATCHES "site-packages"
       AND EXISTS "${CMAKE_INSTALL_PREFIX}/lib/python3/dist-packages/gnuradio")
        set(package_dir lib/python3/dist-packages/gnuradio/langevin)
    endif()
    install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/gr-langevin" TYPE BIN)
endif()
install(TARGETS _native DESTINATION "${package_dir}")
install(DIRECTORY langevin/ DESTINATION "${package_dir}"
        PATTERN "__pycache__" EXCLUDE PATTERN "*.so" EXCLUDE)
