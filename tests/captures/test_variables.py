# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB and NumPy files: recordings of one burst, and ready-made H and y."""

import numpy as np
import pytest
from capture_files import SAVERS, arrays, burst, gaussian
from gnuradio import langevin
from gnuradio.langevin.captures import open_capture
from gnuradio.langevin.receiver import FrameLayout, Receiver, find_burst, modulate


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


def two_users(rng, start=100, heard=(1, 1)):
    """Samples [antenna, sample] of a 16-QAM burst, and its points."""
    sent = rng.choice(langevin.Constellation("16qam").points, (1, 20, 48, 2))
    waves = modulate(FrameLayout.burst(2, 20, start=start, length=3000), sent)
    return gaussian(rng, 8, 2) * heard @ waves + 0.03 * gaussian(rng, 8, 3000), sent[0]


def decide(path, frame=0):
    with open_capture(path, users=2, modulation="16qam") as capture:
        return Receiver(capture.layout, 8, threads=1).detect(capture.read(frame)), capture.notes


@pytest.mark.parametrize("cycles", [0.004, -0.006, 0.007])
def test_a_burst_with_a_carrier_offset(tmp_path, rng, cycles):
    samples, sent = two_users(rng)
    np.savez(tmp_path / "a.npz", rx=samples * np.exp(2j * np.pi * cycles * np.arange(3000)))
    np.testing.assert_allclose(decide(tmp_path / "a.npz")[0].symbols, sent, atol=1e-6)


@pytest.mark.parametrize("start", [100, 700])
@pytest.mark.parametrize("user", [0, 1])
def test_a_burst_in_which_only_one_user_sent(tmp_path, rng, user, start):
    samples, sent = two_users(rng, start, heard=np.eye(2)[user])
    np.savez(tmp_path / "a.npz", rx=samples)
    frame, _ = decide(tmp_path / "a.npz")
    assert np.flatnonzero(frame.valid).tolist() == [user]
    np.testing.assert_allclose(frame.symbols[..., user], sent[..., user], atol=1e-6)


def test_a_burst_with_i_and_q_swapped(tmp_path, rng):
    samples, sent = two_users(rng)
    np.savez(tmp_path / "a.npz", rx=1j * samples.conj())
    frame, notes = decide(tmp_path / "a.npz")
    np.testing.assert_allclose(frame.symbols, sent, atol=1e-6)
    assert "swapped I and Q" in notes[0]
    with pytest.raises(ValueError, match="I and Q swapped"):
        find_burst(1j * samples.conj(), 2)


@pytest.mark.parametrize("slots", [(), (3,)])
def test_a_recording_of_several_frames_that_start_apart(tmp_path, rng, slots):
    (first, _), (last, sent) = two_users(rng, 100), two_users(rng, 450)
    frames = np.array([first, 0.03 * gaussian(rng, 8, 3000), last, first])
    stored = np.stack([0 * frames, 0 * frames, frames], axis=-1) if slots else frames
    SAVERS["plain.mat"](tmp_path / "a.mat", {"rx_vec_iris": stored})
    assert not decide(tmp_path / "a.mat", 1)[0].valid.any()
    np.testing.assert_allclose(decide(tmp_path / "a.mat", 2)[0].symbols, sent, atol=1e-6)


def test_matlabs_string_objects_are_passed_over(tmp_path, test_data):
    SAVERS["compressed.mat"](tmp_path / "a.mat", arrays())
    strings = (test_data / "matlab/strings_v7.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(strings + (tmp_path / "a.mat").read_bytes()[128:])
    with open_capture(tmp_path / "a.mat") as capture:
        np.testing.assert_allclose(capture.read(4)[0][0], arrays()["H"][4], rtol=1e-6)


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
        ((5, 7, 8), (5, 4, 7, 8), 5, 4, 7),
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
            (subcarriers, 8, 3 if H[-1] == 3 else 1),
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
