# SPDX-License-Identifier: GPL-3.0-or-later
# The library without Python, for scripts/sanitize and scripts/test-aarch64.
file(GLOB test_sources CONFIGURE_DEPENDS *.cc)
file(GLOB shipped_model "${PROJECT_SOURCE_DIR}/python/langevin/learning/models/u-langevin-64x32-*.bin")
add_executable(core-tests ${test_sources})
target_compile_definitions(core-tests PRIVATE SHIPPED_MODEL="${shipped_model}")
target_compile_options(core-tests PRIVATE -O0)
target_link_libraries(core-tests PRIVATE langevin-core)
if(NOT LANGEVIN_CORE_ONLY)
    # It needs doctest, which users need not have.
    set_target_properties(core-tests PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

if(LANGEVIN_RADIO)
    file(GLOB radio_test_sources CONFIGURE_DEPENDS radio/*.cc)
    add_executable(radio-tests EXCLUDE_FROM_ALL main.cc ${radio_test_sources})
    target_compile_options(radio-tests PRIVATE -O0)
    target_link_libraries(radio-tests PRIVATE langevin-core langevin-radio)
endif()
