# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

PROGRAM = """
import os
from pathlib import Path

import numpy as np
from gnuradio import langevin

rng = np.random.default_rng(0)
H, y = rng.normal(size=(200, 8, 4)), rng.normal(size=(200, 3, 8))
threads = max(3, len(os.sched_getaffinity(0)))
detectors = [langevin.Detector(8, 4, method="vblast", threads=threads) for _ in range(5)]


def run():
    labels = [each.detect(H, y, 0.1).indices for each in detectors]
    return labels, len(list(Path("/proc/self/task").iterdir()))


before = len(list(Path("/proc/self/task").iterdir()))
labels, after = run()
assert 0 < after - before < threads, (before, after)
if (child := os.fork()) == 0:
    again, count = run()
    os._exit(0 if np.array_equal(again, labels) and 1 < count <= threads else 1)
assert os.waitpid(child, 0)[1] == 0
"""


def test_detectors_share_their_threads_and_a_forked_child_gets_its_own():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True, timeout=120)
