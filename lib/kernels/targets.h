// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Every kernel includes this before Highway. Sizeless vectors cannot fill the register tiles,
// so SVE machines run the NEON code; SSSE3 is not worth its build time.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
