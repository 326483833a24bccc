# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from gnuradio.langevin import _native


@pytest.fixture(params=_native.simd_targets())
def simd_target(request):
    """Runs the test on every instruction set that this machine has."""
    _native.select_simd_target(request.param)
    assert _native.simd_target() == request.param
    yield
    _native.select_simd_target("")
