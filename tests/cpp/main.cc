// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/machine.h"

#include <gnuradio/langevin/detector.h>

#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

#include <iostream>

// Runs all tests once on each SIMD target that was built and that this processor has.
int main(int argc, char** argv)
{
    int status = 0;
    for (const auto& target : gr::langevin::kernels::simd_targets()) {
        gr::langevin::kernels::select_simd_target(target);
        std::cout << "SIMD target " << gr::langevin::simd_target() << '\n';
        status |= static_cast<int>(gr::langevin::simd_target() != target);
        status |= doctest::Context(argc, argv).run();
    }
    return status;
}
