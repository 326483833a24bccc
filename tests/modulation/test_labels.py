# SPDX-License-Identifier: GPL-3.0-or-later
import pickle

import numpy as np
import pytest
from gnuradio import langevin

NAMES = ["bpsk", "qpsk", "16qam", "64qam", "256qam"]


@pytest.mark.parametrize("name", NAMES)
def test_points_have_unit_energy_and_gray_labels(name):
    constellation = langevin.Constellation(name)
    points = constellation.points
    assert len(points) == 2**constellation.bits_per_symbol
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min(), rtol=1e-3))
    assert all(int(flipped).bit_count() == 1 for flipped in first ^ second)
    assert pickle.loads(pickle.dumps(constellation)) == constellation


def test_renews_64qam_counts_its_levels():
    labels = np.arange(64)
    expected = (2 * (labels // 8) - 7 + 1j * (2 * (labels % 8) - 7)) / np.sqrt(42)
    np.testing.assert_allclose(langevin.Constellation("64qam", "renew").points, expected, rtol=1e-6)


@pytest.mark.radio
@pytest.mark.parametrize("kind", ["bpsk", "qpsk", "16qam"])
def test_gnu_radio_constellations_keep_their_labels(kind):
    from gnuradio import digital

    with pytest.raises(ValueError, match="grid"):
        langevin.detect([[1]], [1], modulation=digital.constellation_8psk())
    constellation = getattr(digital, f"constellation_{kind}")()
    points = np.array(constellation.points())
    result = langevin.detect([[1]], points[:, None], 1e-3, modulation=constellation)
    assert result.indices.ravel().tolist() == [constellation.decision_maker_v([p]) for p in points]
