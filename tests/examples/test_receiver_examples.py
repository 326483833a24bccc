# SPDX-License-Identifier: GPL-3.0-or-later
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from air_link import Link
from gnuradio.blocks import parse_file_metadata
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
MOCK_USRP = Path(__file__).with_name("mock_usrp.py")
SDR_LAYOUT = FrameLayout.slotted("BGGGGGPPUGGGGGGGGGGG")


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


def test_the_sdr_receiver_sets_up_and_checks_its_radio(compile_grc):
    folder = compile_grc("sdr_receiver").parent
    link = Link(layout=SDR_LAYOUT, antennas=4, frames=3, noise=0.003)
    for antenna, stream in enumerate(link.streams()):
        stream.tofile(folder / f"antenna_{antenna}.fc32")

    def main(radio, *arguments):
        command = [sys.executable, MOCK_USRP, json.dumps(radio), *arguments]
        return subprocess.run(command, cwd=folder, text=True, capture_output=True, timeout=300)

    assert "gives 5015510 samples/s, not 5000000" in main([245.76e6, 1, True]).stderr
    unlocked = main([200e6, 1, False], "--clock-source=external")
    assert "not locked to its external clock" in unlocked.stderr
    coerced = main([200e6, 1, True], "--clock-source=gpsdo", "--time-source=internal")
    assert "took the clock and time sources ('internal', 'internal')" in coerced.stderr

    options = ["--clock-source=gpsdo", "--connectors=RX2,TX/RX,RX1,RX2", "--frequency=2.4e9"]
    result = main([245.76e6, 2, True], "--samp-rate=7.68e6", *options)
    assert result.returncode == 0, result.stderr
    boards, channels = json.loads(result.stdout.splitlines()[-1])
    assert boards == [{"clock": "gpsdo", "time": "gpsdo", "time_is_set": True}] * 2
    connectors = ["RX2", "TX/RX", "RX1", "RX2"]
    assert channels == [{"frequency": 2.4e9, "gain": 20, "connector": each} for each in connectors]

    np.testing.assert_array_equal(np.fromfile(folder / "labels.u8", np.uint8), link.labels.ravel())
    headers, times = (folder / "labels.u8.hdr").read_bytes(), []
    while headers:
        header = parse_file_metadata.parse_header(pmt.deserialize_str(headers))
        times += [header["rx_time"]] * (header["nbytes"] > 0)
        headers = headers[header["hdr_len"] :]
    starts = SDR_LAYOUT.slot_times[0] + SDR_LAYOUT.frame_len * np.arange(3)
    np.testing.assert_allclose(times, 9.25 + starts / 7.68e6, rtol=0, atol=3e-7)


def test_the_sdr_receiver_decodes_files_in_place_of_the_radio(repository, compile_grc):
    path = repository / "examples/sdr_receiver.grc"
    flowgraph = yaml.safe_load(path.read_text())
    for block in flowgraph["blocks"]:
        block["states"]["state"] = "disabled" if block["name"] == "radio" else "enabled"
    path.write_text(yaml.safe_dump(flowgraph))
    script = compile_grc("sdr_receiver")
    assert "usrp_source" not in script.read_text()

    layout = SDR_LAYOUT
    link = Link(layout=layout, antennas=4, frames=6, carrier_offset=[6e-5, -4e-5], noise=0.003)
    overflow = np.s_[2 * layout.frame_len + 15000 : 3 * layout.frame_len + 12345]
    for antenna, stream in enumerate(np.delete(link.streams(), overflow, axis=1)):
        stream[1234:].tofile(script.parent / f"antenna_{antenna}.fc32")
    run(RUN_TO_THE_END, script)
    decided = np.fromfile(script.parent / "labels.u8", np.uint8)
    np.testing.assert_array_equal(decided, link.labels[[0, 1, 2, 4, 5]].ravel())


def test_files_arrive_whole_where_mmse_loses_most_packets(compile_grc, rng):
    script = compile_grc("coded_uplink")
    contents = [rng.bytes(size) for size in (4000, 3001, 1, 3700)]
    for name, data in zip("abcd", contents, strict=True):
        (script.parent / name).write_bytes(data)

    def send(method):
        command = [sys.executable, script, "--files=a,b,c,d", f"--method={method}"]
        output = subprocess.check_output(command, cwd=script.parent, text=True, timeout=300)
        lost, sent = map(int, re.findall(r"(\d+) of (\d+) packets lost", output)[0])
        files = [(script.parent / f"received_{user}.bin").read_bytes() for user in range(4)]
        return lost / sent, files

    assert send("langevin") == (0, contents)
    lost, files = send("mmse")
    assert lost > 0.5
    assert sum(map(len, files)) < sum(map(len, contents)) / 2


@pytest.mark.parametrize("name", ["link_base", "link_client"])
def test_the_link_examples_take_usrps_in_place_of_zeromq(repository, compile_grc, name):
    path = repository / f"examples/{name}.grc"
    flowgraph = yaml.safe_load(path.read_text())
    for block in flowgraph["blocks"]:
        simulated = block["id"].startswith("zeromq") or block["name"] == "antennas"
        block["states"]["state"] = "disabled" if simulated else "enabled"
    path.write_text(yaml.safe_dump(flowgraph))
    script = compile_grc(name).read_text()
    assert "usrp_source" in script and "usrp_sink" in script and "zeromq" not in script
