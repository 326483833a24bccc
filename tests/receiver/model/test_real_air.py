# SPDX-License-Identifier: GPL-3.0-or-later
"""Faults that change within a frame, or that only decisions can reveal."""

from dataclasses import replace

import numpy as np
import pytest
from air_link import FAULTS, ROOM, Link, slotted
from gnuradio.langevin.receiver import FrameLayout, TonePlan


def error_rate(links, **options):
    return np.mean([link.error_rates(link.detect(**options)) for link in links])


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_borne(fault):
    assert error_rate(Link(**ROOM | FAULTS[fault], seed=seed) for seed in range(3)) < 1e-3


@pytest.mark.parametrize("fault", ["walking", "antenna phases", "images", "clipping"])
def test_these_faults_take_refinement(fault):
    links = [Link(**ROOM | FAULTS[fault], seed=seed) for seed in range(3)]
    assert error_rate(links, refinements=0) > 3e-3


@pytest.mark.parametrize(
    "faults",
    [
        {"doppler": 5e-6, "jammer": 3},
        {"clock": np.linspace(-1e-5, 1e-5, 8), "saturation": 1.8},
        {"antenna_phase_noise": 2e-3, "tone": 1},
        {"image": 0.08, "clip": 2.6},
    ],
    ids=lambda faults: "+".join(faults),
)
def test_pairs_of_faults_are_borne(faults):
    assert error_rate(Link(**ROOM | faults, seed=seed) for seed in range(2)) < 1e-3


def without_idle_samples(users):
    return FrameLayout.slotted("P" * users + "UU", prefix=0, postfix=0, slot_len=800)


def test_an_interferer_is_found_in_the_data_if_no_sample_is_idle():
    link = Link(layout=without_idle_samples(4), jammer=1.0)
    assert not link.error_rates(link.detect()).any()


def test_a_transmitters_carrier_leakage_is_subtracted():
    used = np.arange(6, 59)
    training = np.zeros(64, complex)
    training[used] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(used)))
    tones = TonePlan.from_centred(training, used[1:-1], used[[0, -1]], [1, -1])
    link = Link(layout=FrameLayout.slotted("PPPPUUU", tones), leakage=0.06, noise=0.003)
    decided = link.detect()
    assert not link.error_rates(decided).any()
    assert decided.compression == pytest.approx([0.06**2] * 4, rel=0.3)


def test_a_user_that_falls_silent_spares_the_others():
    link = Link(layout=slotted(4, data_slots=3), noise=0.003)
    link.waves[2, link.layout.slot_times[-1] :] = 0
    decided = link.detect()
    assert not link.error_rates(decided)[[0, 1, 3]].any()
    np.testing.assert_array_equal(decided.indices[:20], link.labels[0, :20])
    assert decided.estimated_ser[2] > 0.15


@pytest.mark.parametrize("refinements", [0, 8])
def test_a_lost_data_packet_costs_one_antenna_for_one_slot(refinements):
    # Without any one of them for the whole frame, only three antennas would be left.
    link = Link(layout=slotted(4, data_slots=4), antennas=7, noise=0.003, modulation="64qam")
    samples = link.samples()[0]
    samples[[4, 5, 6, 7], [0, 1, 2, 3]] = 0
    decided = link.detect(samples, refinements=refinements)
    assert (decided.lost_packets, decided.dropped_antennas) == (4, 0)
    assert not link.error_rates(decided).any()


def test_a_clean_frame_takes_at_most_one_round():
    assert Link(**ROOM).detect().refinements <= 1


def test_threads_change_nothing_under_faults():
    link = Link(**ROOM | {"doppler": 6e-6, "tone": 1, "image": 0.08, "clip": 2.5})
    samples = link.samples()[0]
    one, three = (link.detect(samples, soft=True, threads=threads) for threads in (1, 3))
    np.testing.assert_equal(vars(one), vars(three))


def test_a_frame_of_1200_subcarriers_and_66_symbols():
    used = np.arange(424, 1624)
    training = np.zeros(2048, complex)
    training[used] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(used)))
    layout = FrameLayout.slotted(
        "PP" + "U" * 66, TonePlan.from_centred(training, used), prefix=0, postfix=0, slot_len=2064
    )
    link = Link(layout=replace(layout, max_offset=0), antennas=6, clock=[4e-6, -3e-6])
    assert link.error_rates(link.detect()).max() < 1e-4


def test_symbols_that_are_each_scaled_by_their_peak():
    for seed in range(4):
        link = Link(modulation="64qam", noise=0.003, seed=seed)
        symbols = link.waves[:, link.layout.slot_times[-1] + 160 :][:, :800].reshape(4, 10, 80)
        symbols *= 2 / abs(symbols).max(axis=2, keepdims=True)
        assert not link.error_rates(link.detect()).any()
