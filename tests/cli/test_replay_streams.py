# SPDX-License-Identifier: GPL-3.0-or-later
"""replay on continuous recordings: off tune, and in one pass."""

import json
import os
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from capture_files import gaussian, save_sigmf, stream
from gnuradio.langevin._replay.job import Job, try_replay
from gnuradio.langevin.captures import _block_cache
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.receiver import FrameLayout, TonePlan

pytestmark = pytest.mark.radio

FULL = Path("/dev/full")
LAYOUT = FrameLayout.slotted("GPPUG")
_K = np.arange(151)
ZADOFF_CHU = np.pad(np.exp(-1j * np.pi * 10 * _K * (_K + 1) / 151), (52, 53))
WIDE = FrameLayout.slotted(
    "PPUUG", TonePlan.from_centred(ZADOFF_CHU, 52 + _K), cp_len=32, slot_len=320 + 2 * 288
)


@pytest.fixture
def replay(tmp_path, monkeypatch, capfd):
    """The report, and the decided points."""
    monkeypatch.chdir(tmp_path)

    def run(path, *options, layout=LAYOUT):
        layout.save("layout.json")
        fixed = "--layout layout.json --modulation 16qam --json --threads 1 --out out.h5"
        main(["replay", str(path), *fixed.split(), *options])
        (report,) = json.loads(capfd.readouterr().out)["captures"]
        if not Path("out.h5").exists():
            return report, None
        with h5py.File("out.h5") as file:
            return report, file["symbols"][()]

    return run


def off_tune(samples, offset):
    return samples * np.exp(2j * np.pi * offset * np.arange(samples.shape[1]))


@pytest.mark.parametrize(
    ("layout", "offset", "mirrored"),
    [
        (LAYOUT, 0.007, False),
        (LAYOUT, 1 / 64, False),
        (LAYOUT, -0.1, False),
        (LAYOUT, 0.06, True),
        (WIDE, 1 / 256, False),
        (WIDE, -0.083, False),
    ],
)
def test_a_recording_that_is_off_tune(replay, layout, offset, mirrored):
    samples, sent = stream(layout, frames=3)
    samples = off_tune(samples, offset) + 0.05
    samples = 1j * samples.conj() if mirrored else samples
    shorts = np.rint(32768 * np.ascontiguousarray(samples.T).view(float)).astype("<i2")
    report, symbols = replay(save_sigmf(Path("a"), shorts.tobytes(), "ci16_le", 4), layout=layout)
    np.testing.assert_array_equal(symbols, sent)
    assert len(report["notes"]) == 1 + mirrored
    kilohertz = float(report["notes"][-1].partition("(")[2].partition(" kHz")[0])
    assert kilohertz == pytest.approx(5000 * offset, abs=0.02 * 5000 / layout.tones.fft_size)


def test_a_strong_neighbour_does_not_retune_a_recording(replay, rng):
    samples, sent = stream(WIDE, frames=3)
    spectrum = gaussian(rng, *samples.shape)
    spectrum *= abs(np.fft.fftfreq(samples.shape[1]) - 0.4) < 0.07
    np.save("a.npy", samples + 0.1 * np.fft.ifft(spectrum, norm="ortho"))
    report, symbols = replay("a.npy", layout=WIDE)
    assert symbols.shape == sent.shape
    assert "retuned" not in " ".join(report["notes"])


def test_frames_that_are_off_tune_and_come_late(replay):
    samples, sent = stream(LAYOUT, frames=3, lead=300_000)
    np.save("a.npy", off_tune(samples, 0.05))
    np.testing.assert_array_equal(replay("a.npy")[1], sent)


def test_antennas_that_follow_each_other_in_a_raw_file(replay):
    stream(LAYOUT)[0].tofile("a.dat")
    assert "interleaved" in replay("a.dat", "--channels=4")[0]["error"]


@pytest.fixture(scope="module")
def long_recording(tmp_path_factory):
    """40 frames, of which one is blanked."""
    samples, sent = stream(LAYOUT, frames=41)
    samples[:, 777 + 30 * LAYOUT.frame_len :][:, : LAYOUT.frame_len] = 0
    path = tmp_path_factory.mktemp("long") / "a.npy"
    np.save(path, np.ascontiguousarray(samples.T))
    return path, np.delete(sent, 30, axis=0)


def test_a_recording_is_read_once(replay, long_recording, monkeypatch):
    path, sent = long_recording
    sizes, pread = [], os.pread
    monkeypatch.setattr(_block_cache.os, "pread", lambda *a: sizes.append(a[1]) or pread(*a))
    report, symbols = replay(path, "--compare", "mmse,zf")
    np.testing.assert_array_equal(symbols, sent)
    assert 1 <= sum(sizes) / path.stat().st_size < 1.1
    assert (report["frames"], report["complete"]) == (40, True)
    assert report["notes"] == ["no frame was found in 1 periods between the others"]


@pytest.mark.parametrize("frames", ["3:30:2", "5:", "2:1000", "-12:", "35:"])
def test_chosen_frames_of_a_long_recording(replay, long_recording, frames):
    path, sent = long_recording
    chosen = range(40)[slice(*(int(part) if part else None for part in frames.split(":")))]
    report, symbols = replay(path, f"--frames={frames}", "--save-channels=h.npy")
    assert (report["frames"], report["complete"]) == (len(chosen), True)
    assert len(symbols) == chosen[-1] + 1
    np.testing.assert_array_equal(symbols[chosen], sent[chosen])
    assert len(np.load("h.npy")) == 48 * len(chosen)


def test_a_truth_that_ends_early_keeps_its_frames(replay, long_recording):
    path, sent = long_recording
    np.save("sent.npy", sent[:20])
    report, symbols = replay(path, "--truth=sent.npy")
    assert "more frames than the 20 of the truth" in report["error"]
    assert (len(symbols), report["complete"], report["detectors"][0]["errors"]) == (20, False, 0)


def test_a_stop_leaves_no_search_behind(long_recording, monkeypatch):
    from gnuradio.langevin._replay.score import Score

    stop, add, threads = threading.Event(), Score.add, threading.active_count()
    monkeypatch.setattr(Score, "add", lambda *given: (stop.set(), add(*given)))
    reading = {"layout": LAYOUT, "modulation": "16qam"}
    report = try_replay(Job([long_recording[0]], {"zf": {"method": "zf"}}, reading), stop)
    assert (report["complete"], threading.active_count()) == (False, threads)


def test_channels_that_cannot_be_written_name_their_file(replay, long_recording, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", lambda _, content: FULL.open("wb", 0).write(content))
    report, _ = replay(long_recording[0], "--frames=0", "--save-channels=c.npy")
    assert report["error"] == "c.npy: No space left on device"


def test_a_layout_file_without_its_schedule(tmp_path):
    (tmp_path / "l.json").write_text('{"prefix": 160}')
    with pytest.raises(ValueError, match="it lacks schedule"):
        FrameLayout.load(tmp_path / "l.json")
