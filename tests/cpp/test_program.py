# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess

from gnuradio.langevin import _native


def test_the_cpp_tests_pass_on_every_simd_target(repository):
    subprocess.run(["cmake", "--build", repository / "build", "-t", "core-tests"], check=True)
    program = repository / "build/tests/cpp/core-tests"
    result = subprocess.run([program], capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("SUCCESS") == len(_native.simd_targets())
