# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB and NumPy files: recordings of one burst, and ready-made H and y."""

import numpy as np
import pytest
from capture_files import SAVERS, arrays, burst, gaussian
from gnuradio.langevin.captures import open_capture


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_recordings_in_either_orientation(tmp_path, name, transposed):
    samples, _ = burst(symbols=6)
    SAVERS[name](tmp_path / name, {"any": samples.T if transposed else samples, "gain": np.eye(2)})
    with open_capture(tmp_path / name, users=2) as capture:
        assert (capture.num_symbols, capture.modulation) == (6, "qpsk")
        np.testing.assert_array_equal(capture.read(0)[0], samples.astype(np.complex64))
    with pytest.raises(ValueError, match="give --users"):
        open_capture(tmp_path / name)


@pytest.mark.parametrize("stronger", [0, 1])
def test_a_recording_with_more_users_than_given_is_noted(tmp_path, rng, stronger):
    samples, _ = burst()
    weaker = slice(235 - 160 * stronger, 395 - 160 * stronger)
    samples[:, weaker] += 0.02 * gaussian(rng, 4, 160)
    np.savez(tmp_path / "a.npz", rx=samples)
    for users, notes in (1, 1), (2, 0):
        with open_capture(tmp_path / "a.npz", users=users, modulation="qpsk") as capture:
            assert ["--users" in note for note in capture.notes] == [True] * notes


@pytest.mark.parametrize("name", SAVERS)
def test_ready_made_arrays(tmp_path, name):
    stored = {**arrays(), "noise_var": np.arange(1.0, 9)[None]}
    SAVERS[name](tmp_path / name, stored)
    with open_capture(tmp_path / name, antennas=[1, 2, 6]) as capture:
        H, y = capture.read(3)
        assert (capture.modulation, list(capture.noise_var)) == ("16qam", [2, 3, 7])
        np.testing.assert_allclose(H[0], stored["H"][3, [1, 2, 6]], rtol=1e-6)
        np.testing.assert_allclose(y[:, 0], stored["y"][3][:, [1, 2, 6]], rtol=1e-6)
        np.testing.assert_allclose(capture.truth.payloads[3][:, 0], stored["x"][3])


@pytest.mark.parametrize(
    ("H", "y", "frames", "symbols", "subcarriers"),
    [
        ((5, 7, 8, 3), (5, 4, 7, 8), 5, 4, 7),
        ((5, 8, 3), (5, 8), 5, 1, 1),
        ((8, 3), (4, 8), 1, 4, 1),
        ((8, 3), (8,), 1, 1, 1),
        ((8, 3), (8, 1), 1, 1, 1),
    ],
)
def test_axes_that_may_be_left_out(tmp_path, H, y, frames, symbols, subcarriers):
    np.savez(tmp_path / "a.npz", H=np.ones(H), y=np.ones(y))
    with open_capture(tmp_path / "a.npz", modulation="qpsk") as capture:
        assert capture.num_frames == frames
        assert [part.shape for part in capture.read(0)] == [
            (subcarriers, 8, 3),
            (symbols, subcarriers, 8),
        ]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"H": np.ones((5, 8, 3))}, "H but no y"),
        ({"H": np.ones((5, 8, 3)), "y": np.ones((5, 4, 7))}, r"H \[5, 8, 3\] and y \[5, 4, 7\]"),
        ({**arrays(), "noise_var": -1}, "noise_var must be"),
        ({"a": np.ones((2, 999)), "b": np.ones((2, 999))}, r"it has a \[2, 999\], b"),
        ({"rx": np.random.default_rng(0).normal(size=(4, 999))}, "no 802.11 long preamble"),
        ({"H": np.array([print]), "y": np.array([print])}, "no arrays of numbers"),
    ],
)
def test_refusals(tmp_path, variables, cause):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(ValueError, match=cause):
        open_capture(tmp_path / "a.npz", users=3)
