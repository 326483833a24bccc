# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import subprocess
import sys

import scipy.io
from capture_files import burst, sounder

# Runs the generated flowgraph until its displays have had a few frames, moving both sliders.
DRIVER = """
import json, sys, time
from PyQt5 import Qt
from capture_replay import capture_replay

application = Qt.QApplication([])
top = capture_replay(**json.loads(sys.argv[1]))
top.start()
top.show()
while top.history.nitems_read(0) < 8 or not top.constellation.nitems_read(0):
    application.processEvents()
    time.sleep(0.02)
top.set_user(1)
top.set_refinements(0)
top.stop()
top.wait()
probes = top.langevin_errors, top.mmse_errors
print(json.dumps([probes[0].symbols(), *(probe.error_rate() for probe in probes)]))
"""


def test_it_replays_its_own_capture_and_others(compile_grc, tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "XDG_CACHE_HOME", str(tmp_path))
    folder = compile_grc("capture_replay").parent

    def run(**parameters):
        command = [sys.executable, "-c", DRIVER, json.dumps(parameters, default=str)]
        out = subprocess.check_output(command, cwd=folder, text=True, timeout=300)
        return json.loads(out.splitlines()[-1])

    symbols, ours, mmse = run()
    assert symbols == [4 * 480] * 16
    assert ours < mmse / 3

    sounder(tmp_path / "other.hdf5", users=3, modulation="64qam", snr_db=35)
    assert run(path=tmp_path / "other.hdf5") == [[4 * 480] * 3, 0, 0]

    scipy.io.savemat(tmp_path / "burst.mat", {"rx": burst()[0]})
    assert run(path=tmp_path / "burst.mat", users=2)[0] == [0, 0]
