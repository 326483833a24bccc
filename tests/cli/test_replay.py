# SPDX-License-Identifier: GPL-3.0-or-later
import json
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from capture_files import arrays, burst, edit, editing, rewrite_samples, sounder, split
from gnuradio import langevin
from gnuradio.langevin._replay import flowgraph
from gnuradio.langevin.captures import _estimates
from gnuradio.langevin.cli.main import main
from matplotlib.image import imread

COMMAND = [sys.executable, "-m", "gnuradio.langevin", "replay"]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def path():
    return Path("capture.hdf5")


@pytest.fixture
def replay(capfd):
    """The JSON report of each capture. Nothing else may be printed, not even by GNU Radio."""

    def run(*arguments, status=0):
        assert main(["replay", "--json", "--threads", "1", *map(str, arguments)]) == status
        return json.loads(capfd.readouterr().out)["captures"]

    return run


def stored(path="out.h5"):
    with h5py.File(path) as file:
        return {**file.attrs, **{name: dataset[()] for name, dataset in file.items()}}


def test_the_report_agrees_with_the_stored_decisions(path, replay):
    sent = sounder(path, users=5, antennas=7, snr_db=14, payload_frames=3).payloads
    before = path.read_bytes()
    (report,) = replay(path, "--out", "out.h5", "--compare", "mmse,zf")
    result = stored()
    assert path.read_bytes() == before
    assert (result["format_version"], result["symbols"].dtype) == (1, np.complex64)
    assert result["valid"].shape == (3, 5)
    points = langevin.Constellation("16qam", "renew").points
    np.testing.assert_array_equal(result["symbols"], points[result["indices"]])

    ours, mmse, zf = report["detectors"]
    assert ours["user_errors"] == (result["symbols"] != sent).sum(axis=(0, 1, 2)).tolist()
    wrong_bits = np.unpackbits(
        result["indices"] ^ (sent[..., None] == points).argmax(-1).astype("B")
    )
    assert ours["ber"] == wrong_bits.sum() / (4 * sent.size)
    assert 0 < ours["ser"] < mmse["ser"] < zf["ser"]


def test_the_truth_scores_and_never_steers(path, replay):
    sent = sounder(path, users=4, snr_db=12).payloads
    np.save("wrong.npy", -sent)
    replay(path, "--out", "right.h5")
    (misled,) = replay(path, "--out", "wrong.h5", "--truth", "wrong.npy")
    for side_file in Path().glob("ul_data_*"):
        side_file.unlink()
    (blind,) = replay(path, "--out", "none.h5")
    assert "no better than guessing" in misled["notes"][0]
    assert (blind["truth"], blind["detectors"][0]["ser"]) == (None, None)
    for other in ("wrong.h5", "none.h5"):
        np.testing.assert_array_equal(stored(other)["indices"], stored("right.h5")["indices"])


def test_evm_measures_the_transmitters_distortion(path, replay):
    sounder(path, snr_db=45, distortion_db=-20)
    (report,) = replay(path)
    assert [user["evm"] for user in report["users"]] == pytest.approx([0.1, 0.1], rel=0.08)


def test_frames_keep_their_numbers(path, replay):
    sent = sounder(path, users=3, frames=6, payload_frames=6).payloads
    options = "--frames 1::3 --antennas 0-5,7 --exclude-antennas 2 --only-users 0,2"
    (report,) = replay(path, "--out", "out.h5", *options.split())
    result = stored()
    assert (report["frames"], report["detectors"][0]["errors"]) == (2, 0)
    assert result["antennas"].tolist() == [0, 1, 3, 4, 5, 7]
    assert result["valid"].tolist() == [[frame in (1, 4)] * 2 for frame in range(5)]
    np.testing.assert_array_equal(result["symbols"][1::3], sent[1::3][..., [0, 2]])


def test_a_replay_in_several_runs_loses_no_frame(path, replay, monkeypatch):
    sent = sounder(path, antennas=7, users=3, frames=11, payload_frames=11).payloads
    monkeypatch.setattr(flowgraph, "_SPARE_BUFFER_BYTES", 0)
    replay(path, "--out", "out.h5")
    np.testing.assert_array_equal(stored()["symbols"], sent)


def test_only_items_that_fill_no_whole_pages_need_several_runs():
    assert flowgraph._frames_per_run([1 << 30, 1001], 5000) == 5000
    assert flowgraph._frames_per_run([1 << 30, (16 << 20) - 1], 5000) == 4 + 8


def test_what_real_captures_lack(path, replay, rng):
    sent = sounder(path, antennas=16, users=3, frames=6, cfo_spread=300).payloads

    def spoil(samples):
        noise = rng.normal(0, 60, samples.shape)
        samples[..., 8:, :] = np.roll(samples[..., 8:, :], 2 * 35, axis=-1)  # Unaligned radios.
        samples[..., 3, :] = noise[..., 3, :]  # A dead antenna.
        samples[..., 15, :] = 0
        samples[0] = noise[0]  # No client has locked yet.
        samples[2] = 0
        samples[3, 0, 0, 5] = 0  # A lost pilot packet, and a lost data packet.
        return samples

    rewrite_samples(path, spoil)
    with editing(path) as group:
        group["UplinkData"][4, 0, 0, 9] = 0
    (report,) = replay(path, "--out", "out.h5")
    assert stored()["valid"].tolist() == [[frame not in (0, 2)] * 3 for frame in range(6)]
    assert (report["symbols"], report["detectors"][0]["errors"]) == (4 * sent.size, 0)
    assert not stored()["symbols"][[0, 2]].any()


def test_a_slot_that_was_lost_on_every_antenna_is_not_scored(path, replay):
    sent = sounder(path, frames=1, uplink_slots=3).payloads.copy()
    with editing(path) as group:
        group["UplinkData"][0, 0, 1] = 0
    sent[0, 10:20] = 0
    (report,) = replay(path, "--out", "out.h5")
    assert (report["symbols"], report["detectors"][0]["errors"]) == (np.count_nonzero(sent), 0)
    np.testing.assert_array_equal(stored()["symbols"], sent)


def test_a_recording(replay):
    samples, sent = burst()
    scipy.io.savemat("burst.mat", {"rx": samples})
    np.save("sent.npy", sent)
    options = "--users 2 --modulation QPSK --truth sent.npy --out out.h5"
    (report,) = replay("burst.mat", *options.split())
    assert (report["symbols"], report["detectors"][0]["errors"]) == (sent.size, 0)
    np.testing.assert_array_equal(stored()["symbols"], sent)


def test_ready_made_arrays_give_what_detect_gives(replay):
    given = arrays(frames=40, noise=0.5)
    given["y"][7] = np.nan
    np.savez("arrays.npz", **given, noise_var=0.5)
    replay("arrays.npz", "--method", "mmse", "--out", "out.h5")
    expected = langevin.detect(given["H"], given["y"], 0.5, method="mmse")
    np.testing.assert_array_equal(stored()["indices"][:, :, 0], expected.indices)
    np.testing.assert_array_equal(stored()["valid"].all(axis=1), np.arange(40) != 7)


def test_wide_arrays_are_equalised_band_by_band(replay, monkeypatch):
    given = arrays(frames=6, noise=0.2)
    expected = given["y"] @ np.linalg.pinv(given["H"]).swapaxes(1, 2) - given["x"]
    y, x = (given[name].swapaxes(0, 1)[None] for name in "yx")
    np.savez("arrays.npz", H=given["H"][None], y=y, x=x)
    monkeypatch.setattr(_estimates, "_WORKING_BYTES", 4 * 8 * 3 * 8)
    (report,) = replay("arrays.npz", "--modulation", "16qam")
    evm = np.sqrt(np.mean(abs(expected) ** 2, axis=(0, 1)))
    assert [user["evm"] for user in report["users"]] == pytest.approx(evm, rel=1e-4)


def test_a_narrow_terminal_breaks_no_number(path, capfd, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    sounder(path, frames=1, snr_db=5)
    assert main(["replay", str(path), "--compare", "mmse,zf"]) == 0
    assert len(re.findall(r" \d\.\d\de-0\d\b", capfd.readouterr().out)) == 3 * 3


def test_every_kind_of_detector_can_be_compared(path, replay):
    sounder(path, frames=1)
    (report,) = replay(path, "--compare", "accurate,kbest,ml,vblast,oampnet")
    errors = {each["name"]: each["errors"] for each in report["detectors"]}
    names = ["langevin", "langevin accurate", "kbest", "ml", "vblast", "oampnet"]
    assert errors == dict.fromkeys(names, 0)


def test_a_bad_capture_does_not_stop_the_others(path, replay):
    sounder(path)
    parts = split(path, 4)
    Path("bad.hdf5").write_text("no capture")
    bad, joined, whole = replay("bad.hdf5", *parts, path, "--out", "{name}.h5", status=1)
    assert "not an HDF5" in bad["error"]
    assert (joined["antennas"], joined["users"]) == (8, whole["users"])
    assert sorted(each.name for each in Path().glob("*.h5")) == ["capture.h5", "part_0.h5"]


def test_a_cluster_gives_the_same_counts(replay):
    distributed = pytest.importorskip("distributed")
    paths = [Path(f"{seed}.hdf5") for seed in range(3)]
    for seed, path in enumerate(paths):
        sounder(path, users=4, snr_db=10, seed=seed)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = replay(*paths, "--scheduler", cluster.scheduler_address, "--out", "{name}.h5")
    assert [each["detectors"] for each in remote] == [each["detectors"] for each in replay(*paths)]
    assert stored("2.h5")["complete"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--out capture.hdf5", "also an input"),
        ("--out ul_data_f_16QAM_52_64_10_1_1_A_0.bin", "also an input"),
        ("--out absent/out.h5", "no folder"),
        ("capture.hdf5 --out out.h5", "written twice"),
        ("--plot picture.doc", "name a .png"),
        ("--only-users 2", "no user 2"),
        ("--refinements -1", "-1"),
    ],
)
def test_mistakes_change_no_file(path, capfd, options, cause):
    sounder(path, frames=1)
    before = {each: each.read_bytes() for each in Path().iterdir()}
    assert main(["replay", str(path), *options.split()]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line
    assert {each: each.read_bytes() for each in Path().iterdir()} == before


def test_table_plot_and_channels_of_a_capture_with_odd_text(capfd):
    path = Path("[bold]$\\x$\x1b[2J.hdf5")
    sounder(path, snr_db=8)
    edit(path, BS_FRAME_SCHED="B\x1b]0;PPU\x07")
    assert main(["replay", str(path), "--plot", "plot.png", "--save-channels", "H.npy"]) == 0
    assert main(["info", str(path)]) == 0
    out = capfd.readouterr().out
    assert "SER langevin" in out
    assert "[bold]$\\x$\\x1b[2J.hdf5" in out
    assert "\x1b" not in out
    assert imread("plot.png").std() > 0
    assert np.load("H.npy").shape == (3 * 48, 8, 2)


def test_frames_before_a_damaged_one_are_kept(path, replay):
    sent = sounder(path, frames=5).payloads
    rewrite_samples(path, compression="gzip")
    with editing(path) as group:
        group["UplinkData"].id.write_direct_chunk((3, 0, 0, 0, 0), b"not gzip")
    (report,) = replay(path, "--out", "out.h5", status=1)
    assert "first 3 frames were kept" in report["error"]
    assert not stored()["complete"]
    np.testing.assert_array_equal(stored()["symbols"], np.repeat(sent, 3, axis=0))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_interruption(path, number):
    sent = sounder(path, frames=1).payloads
    rewrite_samples(path, lambda samples: samples.repeat(200, axis=0))
    Path("out.h5").write_text("earlier")
    slowly = ["--preset", "paper", "--threads", "1"]
    with subprocess.Popen([*COMMAND, path, "--out", "out.h5", *slowly]) as process:
        while sum(each.stat().st_size for each in Path().glob(".partial*")) < 2 * sent.nbytes:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(number)
    if number == signal.SIGKILL:
        assert Path("out.h5").read_text() == "earlier"
        return
    result = stored()
    assert (process.returncode, result["complete"], result["valid"].all()) == (130, False, True)
    assert 1 <= len(result["symbols"]) < 200
    assert (result["symbols"] == sent).all()


@pytest.mark.parametrize("room", [1000, 40_000])
def test_a_full_disk_leaves_the_earlier_result(path, monkeypatch, room):
    monkeypatch.setenv("HOME", str(Path.cwd()))  # The limit also cuts GNU Radio's FFT cache short.
    sounder(path, frames=8)
    Path("out.h5").write_text("earlier")
    result = subprocess.run(
        [*COMMAND, path, "--out", "out.h5"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    ours = [line for line in result.stderr.splitlines() if not line.startswith("fft::")]
    assert (result.returncode, ours) == (1, ["gr-langevin: out.h5: File too large"])
    assert Path("out.h5").read_text() == "earlier"
    assert not list(Path().glob(".partial*"))


@pytest.mark.parametrize("home", [".", "absent"])
def test_gnu_radios_trouble_with_its_fft_cache_leaves_the_json_whole(path, monkeypatch, home):
    sounder(path, frames=1)
    Path(".gr_fftw_wisdom").write_text("damaged")
    monkeypatch.setenv("HOME", str(Path(home).absolute()))
    result = subprocess.run([*COMMAND, path, "--json"], capture_output=True, text=True)
    (report,) = json.loads(result.stdout)["captures"]
    assert result.returncode == int("error" in report)
    assert "Traceback" not in result.stderr


def test_results_are_still_written_as_in_version_1(repository, replay):
    np.savez("arrays.npz", **arrays(frames=2))
    (report,) = replay("arrays.npz", "--out", "out.h5")
    sample, result = stored(repository / "tests/cli/replay_v1.h5"), stored()
    for name, value in sample.items():
        assert np.asarray(result[name]).dtype == np.asarray(value).dtype
        np.testing.assert_array_equal(result[name], value)
    (earlier,) = json.loads((repository / "tests/cli/replay_v1.json").read_text())["captures"]
    assert earlier.keys() <= report.keys()
    assert earlier["detectors"] == report["detectors"]
