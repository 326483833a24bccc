# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole captures: real recordings, another writer's files, and a large simulated array."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin.captures import open_capture
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.receiver import Receiver
from gnuradio.langevin.simulation.capture import CaptureSettings, CaptureSimulator

# Users and modulation.
RECORDINGS = {
    "mimo_60_145_try_2": (2, "16qam"),
    "mimo_60_145_try_4": (2, "16qam"),
    "rx_mimo_data_08_02": (2, "qpsk"),
    "simo_103_180_145": (1, "16qam"),
    "simo_189_24_145": (1, "16qam"),
}
OFFSETS = "--cfo=300,-300,120,-40 --timing-offset="
WRITER_OPTIONS = [
    "--modulation QPSK --antennas 64 --users 8",
    "--modulation 64QAM --taps 12",
    "--antennas 2 --users 1 --taps 1",
    "--names old --ul-slots 3 --data-frames 2",
    "--client-channels 2 --noise-slot --unwritten-frames 2",
    "--fft 128 --used 128",
    "--fft 512 --used 304",
    "--fft 256 --used 150 --names old",
    "--fft 2048 --used 1200 --modulation 64QAM",
    f"{OFFSETS}30,20,25,28 --modulation 64QAM --ul-slots 2",
    f"{OFFSETS}-30,-20,-25,-28 --names old",
    f"{OFFSETS}-5,5,0,3 --names 2019 --modulation 64QAM",
]


def wrong(decided, sent):
    return np.count_nonzero(abs(decided.reshape(sent.shape) - sent) > 1e-3)


def errors_of(frame, sent, modulation, methods):
    return [
        wrong(langevin.detect(frame.H, frame.y, 1.0, modulation=modulation, method=m).symbols, sent)
        for m in methods
    ]


@pytest.fixture
def replay(tmp_path):
    """The decided points and the valid flags."""

    def run(*arguments):
        assert main(["replay", *map(str, arguments), "--out", str(tmp_path / "out.h5")]) == 0
        with h5py.File(tmp_path / "out.h5") as result:
            return result["symbols"][()], result["valid"][()]

    return run


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_recordings_replay_without_an_error_or_a_note(
    test_data, tmp_path, replay, capfd, name
):
    users, modulation = RECORDINGS[name]
    alone = tmp_path / "recording.mat"  # with no truth beside it
    alone.write_bytes((test_data / f"renew-air/{name}.mat").read_bytes())
    decided, _ = replay(alone, "--users", users, "--modulation", modulation)
    sent = np.load(test_data / f"renew-air/{name}.truth.npy")
    assert wrong(decided, sent) == 0
    assert "Note" not in capfd.readouterr().out


@pytest.mark.parametrize("antennas", [[0, 1], [4, 5], [6, 7]])
@pytest.mark.parametrize("name", list(RECORDINGS)[:2])
def test_on_two_real_antennas_langevin_beats_the_linear_detectors(test_data, name, antennas):
    capture = open_capture(
        test_data / f"renew-air/{name}.mat", users=2, modulation="16qam", antennas=antennas
    )
    frame = Receiver(capture.layout, 2).process(capture.read(0))
    sent = np.load(test_data / f"renew-air/{name}.truth.npy")
    ours, mmse, zf = errors_of(frame, sent, "16qam", ["langevin", "mmse", "zf"])
    assert ours < 0.75 * min(mmse, zf)


def test_agoras_recording_has_no_errors(test_data, replay):
    path = test_data / "agora-sim/recorded_32x4.hdf5"
    decided, valid = replay(path, "--frames", "0:5")
    with h5py.File(path) as file:
        sent = file["Data/TxUplink"][0, 0, 2].astype(np.float32).view(np.complex64)
    senders = [np.flatnonzero(flags).tolist() for flags in valid]
    assert senders == [[0, 1], [1, 2], [2, 3], [0, 3], [0, 1]]
    for frame, users in zip(decided, senders, strict=True):
        assert wrong(frame[0].T[users], sent[users]) == 0


@pytest.mark.parametrize("options", WRITER_OPTIONS)
def test_captures_of_an_independent_writer(test_data, tmp_path, replay, options):
    path = tmp_path / "capture.hdf5"
    writer = test_data / "../tools/make_capture.py"
    if not writer.exists():
        pytest.skip("the outside data comes without its capture writer")
    command = [sys.executable, writer, path, "--snr=32", "--frames=2", *options.split()]
    subprocess.run(command, check=True)
    decided, _ = replay(path)
    payloads = np.load(tmp_path / "capture.truth.npz")["symbols"]
    sent = np.moveaxis(payloads[np.arange(2) % len(payloads)], 2, -1)
    assert wrong(decided[:2], sent) < 1e-3 * sent.size


def test_a_large_correlated_array_with_offsets_and_distortion():
    settings = CaptureSettings(
        users=32, snr_db=18.5, correlation=0.6, cfo_spread=300, timing_spread=4, distortion_db=-25
    )
    simulator = CaptureSimulator(settings)
    frame = Receiver(simulator.layout, 64).process(simulator.frame(0))
    ours, mmse = errors_of(frame, simulator.payloads[0], "16qam", ["langevin", "mmse"])
    assert 0.02 < mmse / simulator.payloads.size < 0.1
    assert ours < mmse / 5
