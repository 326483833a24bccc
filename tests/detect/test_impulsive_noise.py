# SPDX-License-Identifier: GPL-3.0-or-later
"""noise_var="impulsive": finding the samples that were hit, and weighting them down."""

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin import coding
from gnuradio.langevin.simulation._trial import Link
from gnuradio.langevin.simulation.channels import ChannelModel, Noise

IMPULSES = Noise("impulsive")


def transmit(rng, antennas, users, snr_db, noise, matrices=100, symbols=6):
    link = Link(ChannelModel("kronecker", antennas, users), snr_db, noise=noise, symbols=symbols)
    return (*link.transmit(rng, matrices), link.noise_var)


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "noise"),
    [
        (16, 8, 14, IMPULSES),
        (16, 8, 14, Noise("impulsive", 0.01, 30)),
        (16, 4, -10, Noise("impulsive", 0.05, 60)),
        (64, 32, 14, IMPULSES),  # more vectors than one batch holds
    ],
)
def test_makes_a_tenth_of_the_errors_of_white_noise(rng, antennas, users, snr_db, noise):
    H, y, sent, noise_var = transmit(rng, antennas, users, snr_db, noise)
    white = langevin.detect(H, y, method="kbest", width=8)
    result = langevin.detect(H, y, "impulsive", method="kbest", width=8)
    assert (result.indices != sent).sum() < (white.indices != sent).sum() / 10
    assert result.statistics.noise_var == pytest.approx(noise_var, rel=0.3)
    assert result.statistics.vectors == sent[..., 0].size


def test_gaussian_noise_gives_the_white_result(rng):
    H, y, _, _ = transmit(rng, 16, 8, 14, Noise())
    white, result = (langevin.detect(H, y, noise, soft=True) for noise in (None, "impulsive"))
    np.testing.assert_array_equal(result.llr, white.llr)
    assert result.statistics == white.statistics


def test_llrs_carry_more_information_and_ignore_scale_and_threads(rng):
    H, y, sent, _ = transmit(rng, 16, 8, 10, IMPULSES)
    signs = 2.0 * np.unpackbits(sent[..., None], axis=-1)[..., 4:].reshape(*y.shape[:2], -1) - 1
    white, result = (langevin.detect(H, y, n, soft=True, threads=1) for n in (None, "impulsive"))
    lost = [np.logaddexp(0, -signs * each.llr).mean() for each in (white, result)]
    assert lost[1] < lost[0] / 3
    scaled = langevin.detect(H * 2.0**-50, y * 2.0**-50, "impulsive", soft=True, threads=3)
    assert (scaled.indices != result.indices).mean() < 1e-3


def test_bad_samples_cost_only_their_own_vectors(rng):
    H, y, sent, _ = transmit(rng, 16, 4, 20, IMPULSES)
    H[0], y[1, 0, 3], y[2, 0] = np.nan, np.inf, 0
    result = langevin.detect(H, y, "impulsive")
    assert result.statistics.invalid == 6 + 2
    np.testing.assert_array_equal(result.indices[result.valid], sent[result.valid])
    assert not langevin.detect(H[:1], y[:1], "impulsive").valid.any()


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (4, 4), (3, 4)])
def test_a_link_without_noise_stays_right(rng, antennas, users):
    H, y, sent, _ = transmit(rng, antennas, users, 200, Noise())
    assert (langevin.detect(H, y, "impulsive", method="ml").indices == sent).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"distortion": 0.01}, "with distortion"), ({"budget": 500}, "budget of 500")],
)
def test_refuses_what_it_cannot_honour(rng, options, message):
    H, y, _, _ = transmit(rng, 8, 2, 20, IMPULSES, 1, 1)
    with pytest.raises(ValueError, match=message):
        langevin.detect(H, y, "impulsive", **options)


def test_the_decoding_loop_refuses_it(rng):
    H, y, _, _ = transmit(rng, 8, 2, 20, IMPULSES, 10, 6)
    with pytest.raises(ValueError, match="only the detector alone takes impulsive noise"):
        coding.receive(H, y, "impulsive", code=coding.Ldpc(120, 240, 4))
