# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import langevin
from plain_mimo import draw, information


@pytest.mark.parametrize(
    "shape",
    [
        (4, 4, "qpsk", 6),
        (3, 3, "16qam", 14),
        (8, 3, "16qam", 14),
        (2, 2, "64qam", 22),
        (3, 5, "bpsk", 5),
        (4, 3, ["bpsk", "256qam", "qpsk"], 20),
    ],
    ids=str,
)
def test_llrs_track_the_exact_ones(shape, simd_target):
    problem = draw(*shape)
    llr, exact = problem.detect(soft=True).llr, problem.exact_llrs()
    np.testing.assert_allclose(np.tanh(llr / 2), np.tanh(exact / 2), atol=0.1)
    assert np.corrcoef(llr.clip(-20, 20).ravel(), exact.clip(-20, 20).ravel())[0, 1] > 0.99


def test_llrs_are_calibrated_and_beat_mmse():
    problem = draw(64, 32, "16qam", 14, channels=60, rho=0.6)
    llr = problem.detect(soft=True).llr
    ours = information(problem, llr)
    assert ours > information(problem, problem.detect(method="mmse", soft=True).llr) + 0.1
    assert ours > max(information(problem, scale * llr) for scale in (0.7, 1.4))


def test_llrs_follow_a_labelling_that_mixes_the_axes(rng):
    problem = draw(4, 2, "16qam", 8)
    order = rng.permutation(16)
    shuffled = langevin.Constellation.from_points(problem.points[0][order])
    labels, residuals = problem.every_hypothesis()
    likelihoods = np.exp(-residuals / problem.noise_var)
    exact = likelihoods @ problem.bits_of(order.argsort()[labels]) / likelihoods.sum(-1)[..., None]

    llr = problem.detect(modulation=shuffled, soft=True).llr

    assert abs(1 / (1 + np.exp(-llr)) - exact).mean() < 0.005


@pytest.mark.parametrize("options", [{}, {"budget": 500}, {"method": "kbest"}], ids=str)
def test_soft_output_leaves_the_decisions_alone(options):
    problem = draw(24, 24, "16qam", 18)
    hard, soft = problem.detect(**options), problem.detect(soft=True, **options)
    assert hard.llr is None
    np.testing.assert_array_equal(hard.indices, soft.indices)
    assert np.mean((soft.llr > 0) == problem.bits_of(soft.indices)) > 0.97


@pytest.mark.parametrize("method", ["langevin", "mmse", "zf"])
def test_an_unheard_user_has_llrs_of_zero_for_its_signs(method):
    problem = draw(6, 3, "qpsk", 20)
    problem.H[..., 1] = 0
    llr = problem.detect(method=method, soft=True).llr
    np.testing.assert_allclose(llr[..., 2:4], 0, atol=1e-2)
