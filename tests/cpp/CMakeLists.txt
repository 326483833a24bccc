# SPDX-License-Identifier: GPL-3.0-or-later
# The core without Python, for scripts/sanitize and scripts/test-aarch64.
if(NOT LANGEVIN_CORE_ONLY)
    return()
endif()

find_path(DOCTEST_INCLUDE_DIR doctest/doctest.h REQUIRED)
file(GLOB test_sources CONFIGURE_DEPENDS *.cc)
file(GLOB shipped_model "${PROJECT_SOURCE_DIR}/python/langevin/learning/models/*.bin")
add_executable(core-tests ${test_sources})
target_compile_definitions(core-tests PRIVATE SHIPPED_MODEL="${shipped_model}")
target_compile_options(core-tests PRIVATE -O0)
target_link_libraries(core-tests PRIVATE langevin-core)
