# SPDX-License-Identifier: GPL-3.0-or-later
include(../cmake/Pybind11.cmake)

# Each bindings/<name>.cc defines bind_<name>(module). These go into the extension _native, in this
# order; all others go into _radio, which needs GNU Radio.
set(core_bindings core coding learning systems receiver front_end link_steps nr)

function(add_extension EXTENSION)
    set(sources bindings/module.cc)
    foreach(name IN LISTS ARGN)
        list(APPEND sources bindings/${name}.cc)
        string(APPEND BINDINGS " apply(bind_${name})")
    endforeach()
    configure_file(bindings/build_config.h.in ${EXTENSION}/build_config.h @ONLY)
    pybind11_add_module(${EXTENSION} NO_EXTRAS ${sources})
    target_include_directories(${EXTENSION} PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/${EXTENSION}")
    target_link_libraries(${EXTENSION} PRIVATE langevin-core)
    # Glue code gains nothing from a higher level, and compiles much more slowly there.
    target_compile_options(${EXTENSION} PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)
    install(TARGETS ${EXTENSION} DESTINATION "${package_dir}")
endfunction()

if(SKBUILD)
    set(package_dir "${SKBUILD_PLATLIB_DIR}/gnuradio/langevin")
elseif(LANGEVIN_RADIO)
    set(package_dir "${GR_PYTHON_DIR}/gnuradio/langevin")
    # Under /usr, GNU Radio proposes a site-packages folder that Debian's Python does not search.
    if(package_dir MATCHES "site-packages"
       AND EXISTS "${CMAKE_INSTALL_PREFIX}/lib/python3/dist-packages/gnuradio")
        set(package_dir lib/python3/dist-packages/gnuradio/langevin)
    endif()
    configure_file(gr-langevin.in gr-langevin @ONLY)
    install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/gr-langevin" TYPE BIN)
else()
    message(FATAL_ERROR "Without GNU Radio, install with pip.")
endif()
install(DIRECTORY langevin/ DESTINATION "${package_dir}"
        PATTERN "__pycache__" EXCLUDE PATTERN "*.so" EXCLUDE)

file(GLOB radio_bindings CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}/bindings"
    bindings/*.cc)
list(TRANSFORM radio_bindings REPLACE "[.]cc$" "")
list(REMOVE_ITEM radio_bindings module ${core_bindings})

add_extension(_native ${core_bindings})
if(LANGEVIN_RADIO)
    add_extension(_radio ${radio_bindings})
    target_link_libraries(_radio PRIVATE langevin-radio)
    # The loader does not search a Conda environment or a private prefix.
    set_target_properties(_native _radio PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
else()
    include(../cmake/BundleHighway.cmake)
endif()
