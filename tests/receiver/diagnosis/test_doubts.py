# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver knows when it is wrong, without the truth."""

import numpy as np
import pytest
from air_link import ROOM, Link, gaussian, slotted
from gnuradio.langevin.receiver import Receiver


@pytest.mark.parametrize(
    "settings",
    [
        {"noise": 0.3},
        {"noise": 0.6},
        {"noise": 0.3, "doppler": 6e-6},
        {"noise": 0.25, "saturation": 1.4},
        {"noise": 0.3, "clip": 2.0},
        {"noise": 0.25, "jammer": 5},
        {"noise": 0.08, "modulation": "64qam"},
        {"noise": 1.5, "antennas": 64},
    ],
    ids=str,
)
@pytest.mark.parametrize("refinements", [0, 8])
def test_the_estimated_error_rate_is_within_a_factor_of_two(settings, refinements):
    links = [Link(**ROOM | settings, seed=seed) for seed in range(4)]
    frames = [link.detect(refinements=refinements) for link in links]
    true = np.mean([link.error_rates(frame) for link, frame in zip(links, frames, strict=True)])
    assert true > 1e-3
    assert 0.5 < np.mean([frame.estimated_ser for frame in frames]) / true < 2


def test_each_user_has_its_own_estimate():
    link = Link(layout=slotted(4, data_slots=4), user_gain=[1, 0.15, 1, 0], noise=0.02)
    decided = link.detect()
    assert decided.estimated_ser[1] == pytest.approx(link.error_rates(decided)[1], rel=0.5)
    assert decided.estimated_ser[[0, 2]].max() < 1e-6
    assert decided.estimated_ser[3] == 1


@pytest.mark.parametrize("noise", [0, 0.01, 0.3, 1])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_a_frame_that_fits_gets_no_note(modulation, noise):
    for seed in range(3):
        assert not Link(modulation=modulation, noise=noise, seed=seed).detect().notes


@pytest.mark.parametrize(
    "sent, stated",
    [
        ("qpsk", "16qam"),
        ("qpsk", "64qam"),
        ("qpsk", "256qam"),
        ("16qam", "qpsk"),
        ("16qam", "64qam"),
        ("64qam", "16qam"),
        ("bpsk", "qpsk"),
    ],
)
def test_a_wrong_modulation_is_named(sent, stated):
    link = Link(modulation=sent)
    decided = Receiver(link.layout, link.antennas, stated).detect(link.samples()[0])
    assert f"look like {sent}" in decided.notes["modulation"]
    # Some BPSK users pass for QPSK under distortion as strong as the signal.
    assert decided.estimated_ser.min() > (0.25 if sent == "bpsk" else 0.5)


@pytest.mark.parametrize("integers", [False, True])
def test_clipped_samples_are_counted(integers):
    link = Link(clip=1.5)
    samples = link.samples()[0]
    parts = samples[..., None].view(np.float32)
    if integers:
        samples = parts = np.rint(parts / parts.max() * 32767).astype(np.int16)
    decided = link.detect(samples)
    starts = np.array([start for _, start in link.layout.symbols]) + int(decided.timing[0])
    windows = parts[-1][:, starts[:, None] + np.arange(64)]
    assert decided.clipped_samples == pytest.approx(
        (abs(windows) == parts.max()).any(-1).sum(), 0.01
    )
    assert "clipping" in decided.notes
    assert Link().detect().clipped_samples == 0


def test_data_that_has_nothing_to_do_with_the_pilots_is_noted(rng):
    link = Link()
    samples = link.samples()[0]
    samples[-1] = 2 * gaussian(rng, *samples[-1].shape)
    decided = link.detect(samples)
    assert decided.notes
    assert decided.estimated_ser.min() > 0.2
