# SPDX-License-Identifier: GPL-3.0-or-later
import re
import subprocess
import sys


def wrong_and_total(script, *arguments):
    command = [sys.executable, script, *arguments]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=300, check=True)
    lines = re.findall(r"^(\w+): (\d+) of (\d+)", output.stdout, re.MULTILINE)
    return {name: (int(wrong), int(total)) for name, wrong, total in lines}


def test_detect_frames(compile_grc):
    counts = wrong_and_total(compile_grc("detect_frames"))
    assert counts["Langevin"][1] == 4 * 4 * 24 * 16
    assert counts["Langevin"][0] < counts["MMSE"][0] / 3
