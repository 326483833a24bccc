# SPDX-License-Identifier: GPL-3.0-or-later
"""Pilots that share a symbol, vary in level, or stand among the data."""

from dataclasses import replace

import numpy as np
import pytest
from air_link import Link
from gnuradio.langevin.receiver import FrameLayout, Receiver, TonePlan

USED = np.arange(40, 216)


def layout_of(schedule, levels=1.0, **options):
    """256 bins without tracking tones, one symbol to a slot."""
    training = np.zeros(256, complex)
    training[USED] = levels * np.exp(2j * np.pi * np.random.default_rng(0).random(len(USED)))
    tones = TonePlan.from_centred(training, USED)
    return FrameLayout.slotted(
        schedule, tones, cp_len=32, prefix=40, postfix=40, slot_len=368, **options
    )


def known_values(count, users):
    values = np.zeros((count, users, 256), complex)
    phases = np.random.default_rng(1).random((count, users, len(USED)))
    values[..., USED - 128] = np.exp(2j * np.pi * phases)
    return values


LAYOUTS = {
    "one comb": layout_of("PUUU", comb=4),
    "two combs": layout_of("PPUUU", comb=3),
    "gaps in the comb": layout_of("PUUU", comb=8, num_users=3),
    "uneven levels": layout_of("PPPUUU", np.resize([0.45, 1.0, 1.35, 0.7], len(USED))),
    "an uneven comb": layout_of("PUUU", np.linspace(0.4, 1.5, len(USED)), comb=4),
    "known symbols": layout_of("PPPUUUUU", known_values=known_values(2, 3)),
}


@pytest.mark.parametrize("refinements", [0, 8])
@pytest.mark.parametrize("name", LAYOUTS)
def test_decodes_without_errors(name, refinements):
    link = Link(layout=LAYOUTS[name], modulation="64qam", noise=0.003, paths=(0, 1, 5))
    decided = link.detect(refinements=refinements)
    assert not link.error_rates(decided).any()
    assert not decided.notes


def test_a_comb_gives_the_channel_between_and_beyond_its_teeth():
    link = Link(layout=LAYOUTS["gaps in the comb"], noise=1e-4, paths=(0, 2, 7))
    frame = link.receive(refinements=0)
    lags = np.subtract.outer(link.paths, frame.timing)
    turns = np.exp(-2j * np.pi * np.multiply.outer(link.layout.tones.data_bins, lags) / 256)
    true = np.einsum("kpr,pru->kru", turns, link.taps) * 256 / np.sqrt(len(USED))
    errors = np.mean(abs(frame.channel - true) ** 2, axis=(1, 2)) / np.mean(abs(true) ** 2)
    assert errors.max() < 1e-3


@pytest.mark.parametrize("degrees", [50, 100, 175])
def test_known_symbols_anchor_each_users_phase(degrees):
    link = Link(layout=LAYOUTS["known symbols"])
    turns = np.exp(1j * np.radians(degrees) * np.array([[1], [-1], [0]]))
    link.waves[:, : link.layout.slot_times[3]] *= turns
    assert not link.error_rates(link.detect()).any()


def test_without_known_values_an_uncertain_phase_is_noted():
    link = Link(layout=layout_of("PPPUUU"))
    link.waves[0, : link.layout.slot_times[3]] *= np.exp(1j * np.radians(46))
    decided = link.detect()
    assert "user 0" in decided.notes["phase"]
    assert decided.estimated_ser[0] > 0.2 > 100 * decided.estimated_ser[1:].max()


def test_a_lost_pilot_packet_is_made_up_from_the_data():
    link = Link(antennas=6, noise=0.02)
    samples = link.samples()[0]
    whole = link.receive(samples)
    samples[[0, 1, 2, 3], [0, 1, 2, 3]] = 0
    decided, frame = link.detect(samples), link.receive(samples)
    assert (decided.lost_packets, decided.dropped_antennas) == (4, 0)
    assert not link.error_rates(decided).any()
    assert np.mean(abs(frame.channel - whole.channel) ** 2) < 1e-3 * np.mean(
        abs(whole.channel) ** 2
    )


COMB = LAYOUTS["one comb"]


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"pilot_values": None}, "users 0, 1, 2 and 3 cannot be separated"),
        ({"pilots": [(0, 72), (0, 80), (0, 72), (0, 72)]}, "different samples, 72 and 80"),
        ({"pilots": [(0, 72), (0, 72), (0, 72), (1, 72)]}, "user 3 .* overlaps the symbol"),
        ({"pilot_values": COMB.pilot_values[:3]}, "pilot_values has 768 values"),
        ({"pilot_values": COMB.pilot_values * [[1], [0], [1], [1]]}, "user 1 occupies 0"),
        ({"pilot_values": COMB.pilot_values * np.nan}, "pilot_values holds"),
        ({"known_symbols": [(1, 72)], "known_values": known_values(1, 4)}, "both lie at sample"),
        ({"known_symbols": [(1, 72)]}, "known_values has 0 values"),
    ],
)
def test_pilots_that_cannot_be_separated_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Receiver(replace(COMB, **changes), 4)
