# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import numpy as np
import pytest
from capture_files import edit, sounder
from gnuradio import langevin
from gnuradio.langevin.captures import open_capture
from gnuradio.langevin.captures._truth import UNKNOWN, Reference, Truth

POINTS = langevin.Constellation("64qam", "renew").points


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.hdf5"


def side_files(path):
    return sorted(path.parent.glob("ul_data_f_*"))


def truth_of(path, **options):
    with open_capture(path, **options) as capture:
        return capture.truth.payloads


def test_a_wildcard_may_put_radio_10_before_radio_2(path):
    sent = sounder(path, users=12, frames=1, uplink_slots=2, payload_frames=2).payloads
    np.testing.assert_array_equal(truth_of(path), sent)
    np.testing.assert_array_equal(truth_of(path, truth=side_files(path)), sent)


def test_each_host_numbers_its_files_from_zero(path):
    sent = sounder(path).payloads
    name, moved = side_files(path)[0].name, []
    for host, file in zip("ba", side_files(path), strict=True):
        (path.parent / host).mkdir()
        moved.append(file.rename(path.parent / host / name))
    np.testing.assert_array_equal(truth_of(path, truth=moved), sent)
    with open_capture(path) as capture:
        assert capture.truth is None


def test_a_client_with_two_channels_is_two_users(path):
    sent = sounder(path, uplink_slots=2).payloads
    channels = [np.fromfile(file, "<c8").reshape(2, -1) for file in side_files(path)]
    name = "ul_data_f_16QAM_52_64_10_2_1_AB_0.bin"
    np.stack(channels, axis=1).tofile(path.with_name(name))
    edit(path, CL_CH_PER_RADIO=2, TX_FD_DATA_FILENAMES=name, CL_FRAME_SCHED="GGGGGGPPUU")
    np.testing.assert_array_equal(truth_of(path), sent)


def test_client_schedules_say_whose_pilot_is_whose(path):
    sent = sounder(path).payloads
    edit(path, CL_FRAME_SCHED=["GGGGGGGPU", "GGGGGGPGU"])
    np.testing.assert_array_equal(truth_of(path), sent[..., ::-1])


def test_a_missing_side_file_leaves_only_its_user_unknown(path):
    sent = sounder(path).payloads
    side_files(path)[0].unlink()
    np.testing.assert_array_equal(truth_of(path), sent * [0, 1])


def test_a_bad_truth_is_a_note_if_found_and_an_error_if_given(path):
    sounder(path)
    side_files(path)[1].write_bytes(b"short")
    with open_capture(path) as capture:
        assert capture.truth is None
        assert "5 bytes are not complex64" in capture.notes[0]
    with pytest.raises(ValueError, match="5 bytes are not complex64"):
        open_capture(path, truth=side_files(path))


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        (np.ones((3, 10, 48, 1), complex), r"needs \[3, 10, 48, 2\]"),
        (np.ones((2, 10, 48, 2), complex), r"needs \[3, 10, 48, 2\]"),
        (np.ones((3, 10, 48, 2), np.uint8), "points, not uint8"),
        (np.full((3, 10, 48, 2), 0.707 + 0.707j), "is the modulation right"),
    ],
)
def test_a_npy_truth_that_does_not_fit(path, truth, cause):
    sounder(path)
    np.save(path.with_name("truth.npy"), truth)
    with pytest.raises(ValueError, match=cause):
        open_capture(path, truth=path.with_name("truth.npy"))


def test_each_users_place_in_the_period_is_found_and_followed(rng):
    labels = rng.integers(64, size=(5, 10, 48, 3))
    reference = Reference(Truth("test", POINTS[labels], period=5), POINTS)
    for frame in range(12):
        offsets = [3, 0, 4 if frame < 6 else 1]
        sent = np.stack([labels[(frame + o) % 5, ..., u] for u, o in enumerate(offsets)], axis=-1)
        # Frame 9 is all guesses, and must count as errors rather than be matched or dropped.
        wrong = rng.random(sent.shape) < (1 if frame == 9 else 0.6)
        decided = np.where(wrong, rng.integers(64, size=sent.shape), sent)
        np.testing.assert_array_equal(reference.labels(frame, decided), sent)


def test_attributes_cover_only_the_first_payload_of_a_period(rng):
    labels = rng.integers(64, size=(3, 10, 48, 1))
    reference = Reference(Truth("test", POINTS[labels[:1]], period=3), POINTS)
    known = [(reference.labels(f, labels[(f + 2) % 3]) != UNKNOWN).all() for f in range(6)]
    assert known == [False, True, False, False, True, False]


@pytest.mark.parametrize(
    "options",
    [
        "--names 2019 --modulation 64QAM --ul-slots 2",
        "--names old --data-frames 2 --client-channels 2",
        "--fft 512 --used 304 --ul-slots 2",
    ],
)
def test_the_truth_of_an_independent_writer(test_data, tmp_path, options):
    writer = test_data.parent / "tools/make_capture.py"
    if not writer.exists():
        pytest.skip("the outside data comes without its capture writer")
    command = [sys.executable, writer, tmp_path / "a.hdf5", "--frames=1", *options.split()]
    subprocess.run(command, check=True)
    sent = np.moveaxis(np.load(tmp_path / "a.truth.npz")["symbols"], 2, -1)
    with open_capture(tmp_path / "a.hdf5") as capture:
        np.testing.assert_array_equal(np.reshape(capture.truth.payloads, sent.shape), sent)
