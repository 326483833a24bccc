# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess

import pytest
from gnuradio.langevin import _native


@pytest.mark.parametrize(
    "name", ["core-tests", pytest.param("radio-tests", marks=pytest.mark.radio)]
)
def test_the_cpp_tests_pass_on_every_simd_target(repository, name):
    subprocess.run(["cmake", "--build", repository / "build", "-t", name], check=True)
    program = repository / "build/tests/cpp" / name
    result = subprocess.run([program], capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("SUCCESS") == len(_native.simd_targets())
