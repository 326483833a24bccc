# SPDX-License-Identifier: GPL-3.0-or-later
"""`Receiver.detect` against `process` followed by the detector."""

import dataclasses

import numpy as np
import pytest
from air_link import Link, slotted
from gnuradio import langevin
from gnuradio.langevin.receiver import Receiver, modulate
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize("method", ["ml", "mmse", "zf"])
def test_gains_and_distortion_equal_the_multiplied_out_systems(method):
    link = Link(antennas=6, noise=0.15, carrier_offset=[2e-4, -2e-4, 0, 6e-5], saturation=1.2)
    samples = link.samples()[0]
    decided = link.detect(samples, soft=True, refinements=0, method=method)
    frame = link.receive(samples, refinements=0)
    plain = langevin.detect(frame.H, frame.y, 1.0, method=method, soft=True)
    assert frame.distortion.any()
    assert link.error_rates(decided).mean() > 0.01
    assert np.mean(decided.indices.ravel() != plain.indices.ravel()) < 0.02
    assert np.corrcoef(decided.llr.ravel(), plain.llr.ravel())[0, 1] > 0.98


def test_an_absent_user_has_llrs_of_zero():
    link = Link(user_gain=[1, 0, 1, 1])
    decided = link.detect(soft=True)
    llr = decided.llr.reshape(10, 48, 4, 4)
    bits = link.labels[0, ..., None] >> np.arange(4)[::-1] & 1
    assert decided.valid.tolist() == [True, False, True, True]
    assert not llr[:, :, 1].any()
    assert not decided.indices[..., 1].any()
    np.testing.assert_array_equal(llr[:, :, decided.valid] > 0, bits[:, :, decided.valid])


def test_a_method_that_runs_in_python():
    link = Link(noise=0.3)
    samples = link.samples()[0]
    frame = link.receive(samples)
    expected = langevin.detect(frame.H, frame.y, 1.0, method="oampnet").indices
    decided = link.detect(samples, method="oampnet")
    np.testing.assert_array_equal(decided.indices.ravel(), expected.ravel())
    with pytest.raises(ValueError, match="gives no soft output"):
        link.detect(samples, soft=True, method="oampnet")


def test_points_that_keep_their_scale():
    link = Link()
    points = langevin.Constellation.from_points(
        np.sqrt(10) * langevin.Constellation("16qam").points, normalise=False
    )
    link.waves = modulate(link.layout, points.points[link.labels])
    front, samples = Receiver(link.layout, link.antennas, points), link.samples()[0]
    np.testing.assert_array_equal(front.detect(samples).symbols, points.points[link.labels[0]])
    assert abs(front.process(samples).equalized - points.points[link.labels[0]]).max() < 0.8


@given(seed=st.integers(0, 2**32), exponent=st.integers(-38, 37), count=st.integers(1, 3000))
def test_outputs_stay_finite_whatever_the_samples(seed, exponent, count):
    link = Link(layout=slotted(2), antennas=3, seed=seed, tone=seed % 2)
    samples = link.samples()[0]
    samples.flat[link.rng.integers(samples.size) + np.arange(-count, 0)] = 10.0**exponent
    for value in dataclasses.astuple(link.detect(samples, soft=True)):
        assert not isinstance(value, np.ndarray) or np.isfinite(value).all()
