# SPDX-License-Identifier: GPL-3.0-or-later
import pickle

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin import Constellation

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
# TS 38.211 sections 5.1.3 to 5.1.6, with s = 1 - 2b for the bits of one axis.
NR_LEVELS = {
    "qpsk": lambda s: s[0] / np.sqrt(2),
    "16qam": lambda s: s[0] * (2 - s[1]) / np.sqrt(10),
    "64qam": lambda s: s[0] * (4 - s[1] * (2 - s[2])) / np.sqrt(42),
    "256qam": lambda s: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))) / np.sqrt(170),
}
AGORA_LEVELS = {
    "qpsk": np.array([-1, 1]) / np.sqrt(2),
    "16qam": np.array([1, 3, -1, -3]) / np.sqrt(10),
    "64qam": np.array([3, 1, 5, 7, -3, -1, -5, -7]) / np.sqrt(42),
    "256qam": np.array([-15, -13, -9, -11, -1, -3, -7, -5, 15, 13, 9, 11, 1, 3, 7, 5]) / 170**0.5,
}
ODD_LEVELS = np.add.outer([-3, -1, 3, 1], [3j, 1j, -3j, -1j]).ravel()


def bits_of(labels, count):
    return labels[..., None] >> np.arange(count)[::-1] & 1


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.mark.parametrize("name", BITS)
def test_nr_points_follow_the_standard(name):
    signs = 1 - 2 * bits_of(np.arange(2 ** BITS[name]), BITS[name]).T
    expected = NR_LEVELS[name](signs[0::2]) + 1j * NR_LEVELS[name](signs[1::2])
    np.testing.assert_allclose(Constellation(name, "nr").points, expected, atol=1e-6)


@pytest.mark.parametrize("name", BITS)
def test_agora_points_follow_its_tables(name):
    bits = bits_of(np.arange(2 ** BITS[name]), BITS[name])
    weights = 2 ** np.arange(BITS[name] // 2)[::-1]
    real, imag = (AGORA_LEVELS[name][bits[:, axis::2] @ weights] for axis in (0, 1))
    np.testing.assert_allclose(Constellation(name, "agora").points, real + 1j * imag, atol=1e-6)


@pytest.mark.parametrize("labelling", ["nr", "agora"])
@pytest.mark.parametrize("name", BITS)
def test_labels_and_llrs_use_the_labelling(rng, name, labelling):
    labels, H = rng.integers(2 ** BITS[name], size=(20, 4)), gaussian(rng, 8, 4)
    y = Constellation(name, labelling).points[labels] @ H.T + 0.01 * gaussian(rng, 20, 8)
    result = langevin.detect(H, y, 1e-4, modulation=name, labelling=labelling, soft=True)
    np.testing.assert_array_equal(result.indices, labels)
    np.testing.assert_array_equal(result.llr > 0, bits_of(labels, BITS[name]).reshape(20, -1))


@pytest.mark.parametrize(
    ("labelling", "message"), [("nr", "diagonal"), ("agora", "no bpsk"), ("lte", "gray, nr, agora")]
)
def test_labellings_that_do_not_exist_are_refused(labelling, message):
    with pytest.raises(ValueError, match=message):
        Constellation("bpsk", labelling)


@pytest.mark.parametrize(
    "options",
    [
        {"soft": True},
        {"soft": True, "noise_var": 0.02, "distortion": 1e-3},
        {"soft": True, "noise_var": "per-antenna"},
        {"soft": True, "method": "mmse"},
        {"preset": "paper", "noise_var": 0.02},
        {"method": "oampnet"},
    ],
    ids=str,
)
def test_kept_scales_give_the_answer_of_unit_points_on_a_scaled_channel(rng, options):
    unit = Constellation.from_points(ODD_LEVELS)
    # Powers of two, so that both problems round alike.
    scales = np.array([4, 2.0**-10, 1, 2.0**12])
    users = [Constellation.from_points(scale * unit.points, normalise=False) for scale in scales]
    labels, H = rng.integers(16, size=(6, 20, 4)), gaussian(rng, 6, 8, 4)
    y = unit.points[labels] @ H.swapaxes(1, 2) + 0.02**0.5 * gaussian(rng, 6, 20, 8)

    expected = langevin.detect(H, y, modulation=unit, **options)
    kept = langevin.detect(H / scales, y, modulation=users, **options)
    assert np.mean(kept.indices != labels) < 0.02
    np.testing.assert_array_equal(kept.indices, expected.indices)
    np.testing.assert_allclose(kept.symbols, expected.symbols * scales, rtol=1e-6)
    assert kept.statistics.noise_var == pytest.approx(expected.statistics.noise_var, rel=1e-3)
    if "soft" in options:
        np.testing.assert_allclose(kept.llr, expected.llr, rtol=0.01, atol=0.01)


def test_kept_points_stay_as_they_are_also_through_a_pickle():
    kept = Constellation.from_points(ODD_LEVELS, normalise=False)
    np.testing.assert_array_equal(kept.points, ODD_LEVELS)
    assert pickle.loads(pickle.dumps(kept)) == kept != Constellation.from_points(ODD_LEVELS)


def test_a_scale_beyond_float_arithmetic_is_refused():
    with pytest.raises(ValueError, match="root mean energy must be from"):
        Constellation.from_points(1e20 * ODD_LEVELS, normalise=False)
