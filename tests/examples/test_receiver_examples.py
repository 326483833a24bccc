# SPDX-License-Identifier: GPL-3.0-or-later
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml
from air_link import Link
from gnuradio.langevin.receiver import FrameLayout

# Counts errors at two places of the noise slider, once the earlier samples have drained.
SLIDE = """
import json, time
from PyQt5 import Qt
from simulated_uplink import simulated_uplink

application = Qt.QApplication([])
top = simulated_uplink()
top.throttle.set_sample_rate(2e6)
top.start()
top.show()
rates = []
for snr_db in 20, 35:
    top.set_snr_db(snr_db)
    top.set_refinements(1)
    until = top.synchronizer.frames() + 25
    while top.display.nitems_read(0) < until:
        application.processEvents()
        time.sleep(0.02)
    rates.append([top.langevin_errors.error_rate(), top.mmse_errors.error_rate()])
top.stop()
top.wait()
print(json.dumps([*rates, top.synchronizer.relocks(), top.constellations.nitems_read(0)]))
"""
RUN_TO_THE_END = """
from PyQt5 import Qt
from sdr_receiver import sdr_receiver

application = Qt.QApplication([])
top = sdr_receiver()
top.run()
top.labels.close()
"""


def run(driver, script):
    command = [sys.executable, "-c", driver]
    return subprocess.check_output(command, cwd=script.parent, text=True, timeout=300)


@pytest.fixture
def repository(repository, tmp_path):
    """A copy of the examples, which a test may edit as a user would."""
    for folder in ("examples", "grc"):
        shutil.copytree(repository / folder, tmp_path / "copy" / folder)
    return tmp_path / "copy"


def test_the_simulated_uplink_follows_its_noise_slider(compile_grc):
    output = run(SLIDE, compile_grc("simulated_uplink"))
    (ours, mmse), quiet, relocks, points_drawn = json.loads(output.splitlines()[-1])
    assert 0 < ours < mmse / 3
    assert quiet[0] == 0
    assert quiet[1] < mmse / 10
    assert relocks == 0
    assert points_drawn > 0


def test_the_sdr_receiver_compiles_with_its_radio(compile_grc):
    assert "uhd.usrp_source(" in compile_grc("sdr_receiver").read_text()


def test_the_sdr_receiver_decodes_files_in_place_of_the_radio(repository, compile_grc):
    path = repository / "examples/sdr_receiver.grc"
    flowgraph = yaml.safe_load(path.read_text())
    for block in flowgraph["blocks"]:
        block["states"]["state"] = "disabled" if block["name"] == "radio" else "enabled"
    path.write_text(yaml.safe_dump(flowgraph))
    script = compile_grc("sdr_receiver")
    assert "uhd" not in script.read_text()

    layout = FrameLayout.slotted("BGGGGGPPUGGGGGGGGGGG")
    link = Link(layout=layout, antennas=4, frames=6, carrier_offset=[6e-5, -4e-5], noise=0.003)
    overflow = np.s_[2 * layout.frame_len + 15000 : 3 * layout.frame_len + 12345]
    for antenna, stream in enumerate(np.delete(link.streams(), overflow, axis=1)):
        stream[1234:].tofile(script.parent / f"antenna_{antenna}.fc32")
    run(RUN_TO_THE_END, script)
    decided = np.fromfile(script.parent / "labels.u8", np.uint8)
    np.testing.assert_array_equal(decided, link.labels[[0, 1, 2, 4, 5]].ravel())
