# SPDX-License-Identifier: GPL-3.0-or-later
"""Sounder's layouts since 2019."""

import os
import shutil

import h5py
import numpy as np
import pytest
from capture_files import SAMPLES, edit, editing, rewrite_samples, sounder, split
from gnuradio.langevin.captures import estimate_channels, open_capture
from gnuradio.langevin.captures._describe import describe_capture
from gnuradio.langevin.captures._open import group_parts
from gnuradio.langevin.receiver import Receiver, TonePlan


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.hdf5"


def decide(capture, frame=0):
    receiver = Receiver(capture.layout, capture.num_antennas, capture.modulation, threads=1)
    return receiver.detect(capture.read(frame)).symbols


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"dtype": "<i2"},
        {"chunks": None},
        {"compression": "gzip"},
        {"chunks": (2, 1, 1, 3, 100)},
    ],
    ids=str,
)
def test_samples_are_those_written_however_they_are_stored(path, storage):
    simulator = sounder(path, uplink_slots=2)
    rewrite_samples(path, **storage)
    with open_capture(path, exclude_antennas=[0, 5]) as capture:
        assert capture.antennas == (1, 2, 3, 4, 6, 7)
        for frame in (2, 0, 1):
            expected = simulator.frame(frame)[:, capture.antennas]
            np.testing.assert_array_equal(capture.read(frame), expected)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_packets_in_any_order_with_some_lost(path, rng, libver):
    """Enough chunks for an index of three levels, written as a network would deliver them."""
    sounder(path.with_name("model.hdf5"), frames=1)
    samples = rng.integers(-32768, 32768, (90, 2, 3, 16, 160)).astype(">i2")
    arrived = rng.random(samples.shape[:4]) > 0.05
    arrived[:3] = arrived[40:44] = arrived[80:] = False
    with (
        h5py.File(path, "w", libver=libver) as file,
        h5py.File(path.with_name("model.hdf5")) as model,
    ):
        group = file.create_group("Data")
        group.attrs.update(model["Data"].attrs)
        for name, slots in zip(SAMPLES, (2, 1), strict=True):
            shape = (90, 2, slots, 16, 160)
            group.create_dataset(name, shape, ">i2", chunks=(1, 1, 1, 1, 160))
        datasets = [group[name].id for name in SAMPLES]
        for frame, cell, slot, antenna in rng.permutation(np.argwhere(arrived)).tolist():
            packet = samples[frame, cell, slot, antenna].tobytes()
            datasets[slot // 2].write_direct_chunk((frame, cell, slot % 2, antenna, 0), packet)
    edit(path, SLOT_SAMP_LEN=80, PREFIX_LEN=0, POSTFIX_LEN=0, BS_ANT_NUM_PER_CELL=["16", "12"])

    expected = (samples * arrived[..., None]).reshape(90, 2, 3, 16, 80, 2)
    for cell, antennas in enumerate([16, 12]):
        with open_capture(path, cell=cell) as capture:
            read = [capture.read(frame) for frame in range(90)]
        np.testing.assert_array_equal(read, expected[:, cell, :, :antennas])


def test_unwritten_frames_at_the_end_are_not_replayed(path):
    sounder(path)
    with editing(path) as group:
        group["Pilot_Samples"].resize(2400, axis=0)
        group["UplinkData"].resize(2001, axis=0)
    with open_capture(path) as capture:
        assert (capture.num_frames, capture.frames) == (2001, range(3))
        assert not capture.read(2000).any()


def test_a_file_that_is_cut_short_while_it_is_open(path):
    sounder(path)
    with open_capture(path) as capture:
        os.truncate(path, path.stat().st_size - 30_000)
        capture.read(0)
        with pytest.raises(ValueError, match="frame 2 is cut off"):
            capture.read(2)


def test_a_closed_capture_is_not_read(path):
    sounder(path)
    with open_capture(path) as capture:
        pass
    with pytest.raises(ValueError, match="closed"):
        capture.read(0)


def test_files_split_by_antenna_are_joined(path):
    simulator = sounder(path)
    parts = split(path, 3)
    assert group_parts([*parts, path, *parts]) == [parts, [path], parts]
    with open_capture(parts[::-1]) as capture:
        np.testing.assert_array_equal(capture.read(1), simulator.frame(1))
    with open_capture(parts[1]) as capture:
        assert capture.antennas == (3, 4, 5)
        assert "only 3 of the array's 8 antennas" in capture.notes[0]
    with pytest.raises(ValueError, match="not parts of one capture"):
        open_capture([path, parts[1]])


def make_old(path, training):
    """The names, the natural bin order and the real tracking values of 2019."""
    natural = TonePlan.ieee80211()
    edit(
        path,
        **dict.fromkeys(["SLOT_SAMP_LEN", "UL_SLOTS", "OFDM_PILOT_F", "TX_FD_DATA_FILENAMES"]),
        **dict.fromkeys(["UL_DATA_FRAME_NUM", "ANT_OFFSET", "ANT_TOTAL", "CL_FRAME_SCHED"]),
        SYMBOL_LEN=1120,
        UL_SYMS=1,
        OFDM_PILOT=training.take(range(-32, 128), mode="wrap").view(float),
        OFDM_DATA_SC=natural.data_bins,
        OFDM_PILOT_SC=natural.tracking_bins,
        OFDM_PILOT_SC_VALS=[-1, 1, 1, 1],
    )


@pytest.mark.parametrize("swapped", [False, True])
def test_old_files_come_out_in_natural_bin_order(path, swapped):
    simulator = sounder(path, modulation="64qam")
    training = np.fft.ifft(TonePlan.ieee80211().training)
    make_old(path, 1j * training.conj() if swapped else training)
    grids = simulator.grids(0).astype(complex)
    edit(path, **{f"OFDM_DATA_CL{user}": grids[user].ravel().view(float) for user in range(2)})
    sent = np.roll(simulator.payloads[0], 24, axis=1)
    with open_capture(path) as capture:
        assert any("I and Q swapped" in note for note in capture.notes) == swapped
        np.testing.assert_allclose(decide(capture), sent, atol=1e-6)
        np.testing.assert_allclose(capture.truth.payloads[0], sent, atol=1e-6)


@pytest.mark.parametrize(
    "missing",
    [
        ["OFDM_PILOT"],
        ["OFDM_DATA_SC", "OFDM_PILOT_SC", "OFDM_PILOT_SC_VALS"],
        ["BS_FRAME_SCHED", "CL_FRAME_SCHED", "CL_CH_PER_RADIO"],
        ["CL_MODULATION", "TX_FD_DATA_FILENAMES"],
    ],
    ids=lambda names: names[0],
)
def test_attributes_that_can_be_missing(path, missing):
    sent = sounder(path, modulation="64qam").payloads[0]
    edit(path, **dict.fromkeys(missing))
    with open_capture(path) as capture:
        np.testing.assert_allclose(decide(capture), sent, atol=1e-6)
        np.testing.assert_array_equal(capture.truth.payloads[0], sent)


def test_the_modulation_is_not_guessed_from_a_cloud(path):
    sounder(path, snr_db=0)
    edit(path, CL_MODULATION=None, TX_FD_DATA_FILENAMES=None)
    with pytest.raises(ValueError, match="give --modulation"):
        open_capture(path)


def test_the_downlinks_modulation_in_the_attribute_is_overruled(path):
    sounder(path)
    edit(path, CL_MODULATION="QPSK")
    with open_capture(path) as capture:
        assert capture.modulation == "16qam"


def test_sounder_sends_qpsk_for_a_name_that_it_does_not_know(path):
    sent = sounder(path, modulation="qpsk").payloads[0]
    for side_file in path.parent.glob("ul_data_f_*"):
        side_file.rename(str(side_file).replace("QPSK", "16qam"))
    edit(path, CL_MODULATION="16qam", TX_FD_DATA_FILENAMES=None)
    with open_capture(path) as capture:
        assert (capture.modulation, "Sounder sends QPSK" in capture.notes[0]) == ("qpsk", True)
        np.testing.assert_array_equal(capture.truth.payloads[0], sent)


def test_estimated_channels_have_the_simulated_correlation(path):
    sounder(path, frames=30, correlation=0.8)
    rewrite_samples(path, lambda samples: samples * (np.arange(8) != 7)[:, None])
    with open_capture(path) as capture:
        H = estimate_channels(capture)
    assert H.shape == (30 * 48, 7, 2)
    assert np.mean(H[:, 1:] * H[:, :-1].conj()) / np.mean(abs(H) ** 2) == pytest.approx(
        0.8, abs=0.1
    )


def test_description(path, rng):
    sounder(path, payload_frames=2)
    rewrite_samples(path, lambda samples: samples * np.isin(range(8), [0, 1, 2, 6])[:, None])
    with editing(path) as group:
        group["Noise_Samples"] = (
            rng.normal(0, 32.768 / 2**0.5, (3, 1, 1, 8, 2240)).round().astype(">i2")
        )
    facts = describe_capture(shutil.copy(path, path.with_name("any name")))
    expected = {
        "format": "Sounder",
        "users": 2,
        "bin order": "centred",
        "frame (ms)": 4.48,
        "all-zero antennas in 3 sampled frames": "3-5,7",
        "noise slots (dBFS)": pytest.approx(-60, abs=0.15),
        "payload period (frames)": 2,
    }
    assert {label: facts[label] for label in expected} == expected
