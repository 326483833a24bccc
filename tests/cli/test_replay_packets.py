# SPDX-License-Identifier: GPL-3.0-or-later
"""replay --decode, and version 2 of the result file."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from capture_files import agora, edit, editing, sounder
from gnuradio import langevin
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.coding import PacketFormat

PATH = Path("agora.hdf5")
WRITER_CASES = ["plain", "comb-repeated", "off-centre", "scheduled", "frequency-domain"]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def decode(capfd):
    """The report and the result file."""

    def run(path=PATH, *options):
        assert main(["replay", str(path), "--decode", "--json", "--out=out.h5", *options]) == 0
        return json.loads(capfd.readouterr().out)["captures"][0], stored("out.h5")

    return run


def stored(path):
    with h5py.File(path) as file:
        return {**file.attrs, **{name: dataset[()] for name, dataset in file.items()}}


def coded_agora(version="1.2.2", **config):
    """Two users with two packets each, and no truth. Returns the payloads [symbol, user, byte]."""
    mcs, scrambled = config.get("ul_mcs", 10), config.get("wlan_scrambler", True)
    packets = PacketFormat.agora(96, mcs, scrambled=scrambled, version=version)
    first = config.get("ue_ant_offset", 0)
    payloads = np.random.default_rng(0).integers(256, size=(2, 2, packets.max_payload), dtype="B")
    labels = [
        packets.encode([*map(bytes, payloads[:, user])], first + user, 2 * 96) for user in range(2)
    ]
    points = langevin.Constellation("16qam", "agora").points[np.transpose(labels)]
    agora(PATH, "BPPGUUU", data=points.reshape(2, 96, 2), **config)
    with editing(PATH, SOFTWARE_VERSION=version) as group:
        del group["TxUplink"]
    return payloads


@pytest.mark.parametrize(
    "config",
    [
        {},
        {"ul_mcs": {"mcs_index": 10, "base_graph": 2}},
        {"version": "1.2.1", "ul_mcs": {"modulation": "16QAM", "code_rate": 0.8}},
        {"ue_ant_offset": 1},
        {"wlan_scrambler": False},
    ],
    ids=str,
)
def test_payloads_come_back(decode, config):
    payloads = coded_agora(**config)
    report, result = decode(PATH, "--compare", "mmse", "--only-users", "1")
    assert (report["packets"], report["packets_ok"], report["notes"]) == (4, 4, [])
    assert [each["user_per"] for each in report["detectors"]] == [[0], [0]]
    np.testing.assert_array_equal(result["payloads"], [payloads[:, 1:]] * 2)
    assert result["packet_ok"].all()


def test_a_bad_packet_is_marked_and_counted(decode, rng, capfd):
    payloads = coded_agora()
    with editing(PATH) as group:
        group["UplinkData"][1, 0, 2] = rng.normal(0, 2000, (6, 256))
    report, result = decode()
    assert result["packet_ok"].all(axis=2).tolist() == [[True, True], [True, False]]
    np.testing.assert_array_equal(result["payloads"], payloads * result["packet_ok"][..., None])
    assert (report["packets"], report["detectors"][0]["per"]) == (8, 0.25)
    assert main(["replay", str(PATH), "--decode"]) == 0
    assert "6 of 8 packets passed" in capfd.readouterr().out


def test_a_wrong_code_is_noted(decode):
    coded_agora()
    edit(PATH, UL_MCS='{"mcs_index": 14}')
    report, result = decode()
    assert "no packet passed its CRC" in report["notes"][-1]
    assert not result["payloads"].any()


def test_packets_that_name_other_users_are_not_delivered(decode):
    coded_agora(ue_ant_offset=12)  # The pilots of users 12 apart are alike.
    edit(PATH, CONFIG="{}")
    report, result = decode()
    assert "named its own user" in report["notes"][-1]
    assert not result["payloads"].any()


def test_other_formats_have_no_packets(capfd):
    sounder(PATH, frames=1)
    assert main(["replay", str(PATH), "--decode"]) == 1
    assert "only Agora's packets" in capfd.readouterr().err


def test_results_are_still_written_as_in_version_2(repository, decode):
    coded_agora()
    _, result = decode()
    sample = stored(repository / "tests/cli/replay_v2.h5")
    assert sample["format_version"] == 2
    for name, value in sample.items():
        assert np.asarray(result[name]).dtype == np.asarray(value).dtype
        np.testing.assert_array_equal(result[name], value)


def test_agoras_own_packets_pass(test_data, decode):
    report, result = decode(test_data / "agora-sim/recorded_32x4.hdf5")
    assert (report["packets"], report["packets_ok"], report["notes"]) == (10, 10, [])
    np.testing.assert_array_equal(result["packet_ok"][:, 0], result["valid"])


@pytest.mark.parametrize("case", WRITER_CASES)
def test_packets_of_an_independent_writer(test_data, decode, case):
    writer = test_data / "../tools/make_agora.py"
    if not writer.exists():
        pytest.skip("the outside data comes without its capture writer")
    subprocess.run([sys.executable, writer, PATH, "--case", case, "--snr=40"], check=True)
    report, result = decode(PATH, "--frames=0:3")
    sent = np.load(PATH.with_suffix(".truth.npz"))["payloads"]
    assert report["packets"] == report["packets_ok"] > 0
    np.testing.assert_array_equal(result["payloads"], sent * result["valid"][:, None, :, None])
