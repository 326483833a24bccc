# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame at a time, under each fault that real radios have."""

import dataclasses

import numpy as np
import pytest
from air_link import Link, compress, gaussian, slotted
from gnuradio import langevin
from gnuradio.langevin.receiver import FrameLayout, Receiver, TonePlan
from hypothesis import example, given
from hypothesis import strategies as st

both_ways = pytest.mark.parametrize("refinements", [0, 8])
# Noise of variance 1 per sample, after an unscaled FFT of 64.
BIN_NOISE = 64


def decibels(power):
    return 10 * np.log10(power)


def true_channel(link, frame):
    """[K, R, U], at the windows that the receiver chose."""
    bins = link.layout.tones.data_bins
    lags = np.array(link.paths) - frame.timing[0]
    response = np.einsum("kp,pru->kru", np.exp(-2j * np.pi * np.outer(bins, lags) / 64), link.taps)
    return response * 64 / np.sqrt(52)


def wide_layout(users, tracking, prefix=16):
    rng = np.random.default_rng(0)
    used = np.arange(40, 216)
    training = np.zeros(256, complex)
    training[used] = np.exp(2j * np.pi * rng.random(len(used)))
    known = used[6::12] if tracking else used[:0]
    tones = TonePlan.from_centred(training, np.setdiff1d(used, known), known, training[known])
    return FrameLayout.slotted(
        "P" * users + "UUU", tones, cp_len=32, prefix=prefix, postfix=16, slot_len=prefix + 304
    )


FAULTS = {
    "no noise": {"noise": 0, "modulation": "256qam", "antennas": 4},
    "own carrier offsets": {"carrier_offset": [2e-4, -2e-4, 0, 6e-5]},
    "a third of a subcarrier off": {"carrier_offset": 5e-3},
    "phase noise": {"phase_noise": 5e-3, "layout": slotted(4, data_slots=3)},
    "late": {"user_delay": [100, 110, 105, 112]},
    "early": {"user_delay": [-30, -20, -25, -28], "modulation": "64qam"},
    "unaligned radios": {"antenna_delay": np.arange(16) * 7 % 41 - 20, "user_delay": [3, -3, 0, 5]},
    "one user 40 dB up": {"user_gain": [100, 1, 1, 1], "carrier_offset": [6e-5, -6e-5, 0, 0]},
    "long echoes": {"paths": (0, 3, 8, 14)},
    "mixed modulations": {"modulation": ["bpsk", "qpsk", "64qam", "256qam"], "noise": 0.003},
    "burst": {"layout": FrameLayout.burst(2, 30), "carrier_offset": [5e-5, -5e-5]},
    "one symbol": {"layout": FrameLayout.burst(2, 1)},
    "256 bins": {"layout": wide_layout(3, True), "carrier_offset": [2e-5, -2e-5, 0]},
    "no tracking tones": {"layout": wide_layout(3, False), "carrier_offset": [2e-5, -2e-5, 0]},
}


@both_ways
@pytest.mark.parametrize("fault", FAULTS)
def test_decodes_without_errors(fault, refinements):
    link = Link(**FAULTS[fault])
    frame = link.receive(refinements=refinements)
    assert frame.valid.all()
    assert not link.errors(frame).any()


def test_reports_offsets_in_time_and_frequency():
    offsets = np.array([6e-5, -6e-5, 0, 2e-5])
    late_users, late_antennas = np.array([20, 24, 27, 22]), np.arange(16) % 2 * 35 - 10
    link = Link(
        carrier_offset=offsets, user_delay=late_users, antenna_delay=late_antennas, paths=(0,)
    )
    frame = link.receive()
    np.testing.assert_allclose(frame.carrier_offset, offsets, atol=1e-6)
    np.testing.assert_array_equal(
        np.add.outer(frame.timing, frame.delay), np.add.outer(late_antennas, late_users)
    )


def test_a_user_beyond_the_prefix_harms_only_itself():
    link = Link(user_delay=[0, 20, 2, 4])
    frame = link.receive()
    errors = link.errors(frame)
    assert frame.valid.all()
    assert not errors[[0, 2, 3]].any()
    assert errors[1] < 0.6 * link.layout.num_vectors


def test_smoothing_and_refinement_each_improve_the_channel():
    link = Link(layout=FrameLayout.burst(2, 40), noise=0.1)
    samples = link.samples()[0]
    least_squares = BIN_NOISE * 0.1 / link.layout.pilot_repeats
    errors = []
    for refinements in (0, 8):
        frame = link.receive(samples, refinements=refinements)
        errors.append(np.mean(abs(frame.channel - true_channel(link, frame)) ** 2))
    assert errors[0] < least_squares / 8
    assert errors[1] < errors[0] / 4


@both_ways
def test_finds_and_weighs_each_antennas_noise(refinements):
    noise = np.geomspace(0.01, 10, 16)
    link = Link(noise=noise)
    frame = link.receive(refinements=refinements)
    np.testing.assert_allclose(decibels(frame.noise_var), decibels(BIN_NOISE * noise), atol=1.5)
    assert not link.errors(frame).any()


@both_ways
def test_output_noise_is_white_with_unit_variance(refinements):
    link = Link(noise=np.geomspace(0.03, 0.3, 16), saturation=2)
    frame = link.receive(refinements=refinements)
    noise = frame.y[:, 0] - np.einsum("nij,nj->ni", frame.H, link.points.reshape(-1, 4))
    np.testing.assert_allclose(np.cov(noise.T), np.eye(4), atol=0.25)


@pytest.mark.parametrize("modulation, saturation", [("16qam", 0.7), ("64qam", 1.5)])
def test_refinement_removes_amplifier_compression(modulation, saturation):
    link = Link(modulation=modulation, saturation=saturation, noise=0.003)
    samples = link.samples()[0]
    plain, refined = link.receive(samples, refinements=0), link.receive(samples)
    assert link.errors(plain).sum() > 50
    assert not link.errors(refined).any()
    assert (refined.distortion < plain.distortion / 10).all()

    def spectra(waves):
        windows = waves[:, link.layout.slot_times[-1] + 160 :][:, :800].reshape(4, 10, 80)[..., 16:]
        return np.fft.fft(windows)[..., link.layout.tones.data_bins].reshape(4, -1)

    clean, bent = spectra(link.waves), spectra(compress(link.waves, saturation))
    linear_power = abs((bent * clean.conj()).sum(1)) ** 2 / (abs(clean) ** 2).sum(1)
    distortion = (abs(bent) ** 2).sum(1) / linear_power - 1
    np.testing.assert_allclose(decibels(refined.compression), decibels(distortion), atol=1)


def test_a_clean_transmitter_is_not_given_a_fault():
    frame = Link(noise=0.1).receive()
    assert not frame.compression.any()
    assert frame.distortion.max() < 2e-3


@both_ways
def test_an_interferer_is_rejected(refinements):
    link = Link(jammer=1.0)
    frame = link.receive(refinements=refinements)
    assert not link.errors(frame).any()
    assert frame.noise_var.mean() > 30 * BIN_NOISE * link.noise


@both_ways
@pytest.mark.parametrize("sends_pilot", [False, True])
def test_an_absent_user_is_left_out(sends_pilot, refinements):
    link = Link()
    link.waves[2, link.layout.slot_times[-1] if sends_pilot else 0 :] = 0
    frame = link.receive(refinements=refinements)
    assert frame.valid.tolist() == [True, True, False, True]
    assert not link.errors(frame)[frame.valid].any()
    assert not frame.equalized[..., 2].any()
    assert not langevin.detect(frame.H, frame.y, 1.0).indices[..., 2].any()


def test_an_absent_users_noise_costs_the_others_no_accuracy():
    for seed in range(10):
        link = Link(user_gain=[0, 1, 1, 1], noise=0.003, seed=seed)
        samples = link.samples()[0]
        noisy = link.receive(samples).equalized - link.points[0]
        samples[0] = 0
        blank = link.receive(samples).equalized - link.points[0]
        assert noisy[..., 1:].std() < 1.05 * blank[..., 1:].std()


@both_ways
def test_a_data_slot_lost_on_all_antennas_harms_no_other(refinements):
    link = Link(layout=slotted(4, data_slots=3), carrier_offset=[6e-5, -6e-5, 2e-4, 0], noise=0.1)
    samples = link.samples()[0] + 0.3
    samples[-2] = 0
    frame = link.receive(samples, refinements=refinements)
    result = langevin.detect(frame.H, frame.y, 1.0)
    heard = np.arange(30) // 10 != 1
    assert not frame.equalized[~heard].any()
    assert result.statistics.invalid == 480
    np.testing.assert_array_equal(result.indices.reshape(30, 48, 4)[heard], link.labels[0, heard])


def test_a_dc_offset_spares_the_data_on_that_bin(rng):
    link = Link(layout=wide_layout(3, True, prefix=40), antennas=8, noise=0.003)
    assert 0 in link.layout.tones.data_bins
    assert not link.errors(link.receive(link.samples()[0] + 0.5 * gaussian(rng, 8, 1))).any()


@both_ways
def test_only_antennas_without_any_data_are_left_out(rng, refinements):
    link = Link()
    samples = link.samples()[0]
    samples[:, 1] = 0
    samples[:, 3] = 5 * gaussian(rng, *samples[:, 3].shape)
    samples[1, 6] = 0  # a lost pilot packet
    samples[-1, 8] = 0  # a lost data packet
    samples[-1, 10, 500] = np.nan
    samples[0, 12, 500] = np.inf
    samples[-1, 14, 500:800] += 30 * gaussian(rng, 300)  # a burst that the pilots did not see
    frame = link.receive(samples, refinements=refinements)
    assert np.flatnonzero(frame.noise_var == 0).tolist() == [1, 3, 8]
    assert not link.errors(frame).any()


@pytest.mark.parametrize("filling", [0, np.nan, np.inf, 1, "noise"])
def test_a_frame_without_signal_has_no_users(rng, filling):
    link = Link()
    shape = link.samples().shape[1:]
    samples = gaussian(rng, *shape) if filling == "noise" else np.full(shape, filling, complex)
    frame = link.receive(samples)
    assert not frame.valid.any()
    assert not frame.H.any()
    assert not frame.y.any()


@given(exponent=st.integers(-15, 15))
def test_any_scale(exponent):
    link = Link(layout=slotted(2), antennas=4)
    assert not link.errors(link.receive(link.samples()[0] * 10.0**exponent)).any()


@example(seed=11, exponent=12, count=9)  # a spike in the data
@example(seed=45827, exponent=-24, count=2101)  # a pilot that breaks off
@example(seed=470, exponent=18, count=651)  # more noise than a float holds
@given(seed=st.integers(0, 2**32), exponent=st.integers(-38, 37), count=st.integers(1, 3000))
def test_outputs_stay_finite_whatever_the_samples(seed, exponent, count):
    link = Link(layout=slotted(2), antennas=3, seed=seed)
    samples = link.samples()[0]
    samples.flat[link.rng.integers(samples.size) + np.arange(-count, 0)] = 10.0**exponent
    frame = link.receive(samples)
    assert all(np.isfinite(value).all() for value in dataclasses.astuple(frame))


def test_threads_and_earlier_frames_change_nothing():
    link = Link(frames=2, noise=0.3, saturation=1.5, carrier_offset=3e-4)
    first, second = link.samples()
    used = Receiver(link.layout, link.antennas, threads=3)
    used.process(second)
    np.testing.assert_equal(vars(used.process(first)), vars(link.receive(first)))


def test_int16_samples_equal_complex_ones():
    link = Link()
    integers = np.rint(2000 * link.samples()[0][..., None].view(np.float32)).astype(">i2")
    scaled = (integers[..., 0] + 1j * integers[..., 1]) / 32768
    np.testing.assert_equal(vars(link.receive(integers)), vars(link.receive(scaled)))


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"num_antennas": 0}, "num_antennas must be from 1 to .*not 0"),
        ({"num_antennas": 10**9}, "num_antennas must be from 1 to .*not 1000000000"),
        ({"modulation": ["qpsk"] * 3}, "3 modulations for 4 users"),
        ({"refinements": -1}, "refinements must be from 0 to 100, not -1"),
        ({"threads": -2}, "threads must be from 0 to .*not -2"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Receiver(**{"layout": slotted(4), "num_antennas": 8, **arguments})


def test_a_wrong_frame_is_named():
    made = Receiver(slotted(4), 8)
    with pytest.raises(ValueError, match=r"\(5, 8, 1120\), not \(5, 7, 1120\)"):
        made.process(np.zeros((5, 7, 1120), complex))
    with pytest.raises(TypeError, match="complex or int16, not float64"):
        made.process(np.zeros((5, 8, 1120)))
