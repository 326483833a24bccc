# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys


def test_a_short_soak_loses_no_frame(repository):
    command = [sys.executable, repository / "benchmarks/soak.py", "--seconds=3", "--rate=500"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert result.stdout.count(" frames, 0 lost or wrong") == 2, result.stdout + result.stderr
    assert " PDUs, 0 wrong or repeated" in result.stdout
