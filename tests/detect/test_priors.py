# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import langevin
from plain_mimo import draw, information


def decoder_beliefs(problem, strength, rng):
    """Calibrated LLRs, as a decoder would give them."""
    signs = 2 * problem.bits_of(problem.labels) - 1
    return strength * signs + np.sqrt(2 * strength) * rng.normal(size=signs.shape)


@pytest.mark.parametrize("strength", [0.5, 4, 25])
@pytest.mark.parametrize(
    "shape",
    [
        (4, 4, "qpsk", 6),
        (3, 3, "16qam", 12),
        (2, 2, "64qam", 20),
        (3, 5, "bpsk", 5),
        (4, 3, ["bpsk", "256qam", "qpsk"], 18),
    ],
    ids=str,
)
def test_extrinsic_llrs_are_those_of_brute_force(shape, strength, rng, simd_target):
    problem = draw(*shape, channels=10)
    prior = decoder_beliefs(problem, strength, rng)
    llr, exact = problem.detect(soft=True, prior=prior).llr, problem.exact_llrs(prior)
    # The other value of a bit that is all but certain gets only an estimate.
    assert (abs(np.tanh(llr / 2) - np.tanh(exact / 2)) < 0.1)[abs(prior) < 25].all()
    assert np.corrcoef(llr.clip(-20, 20).ravel(), exact.clip(-20, 20).ravel())[0, 1] > 0.99


@pytest.mark.parametrize("options", [{}, {"method": "kbest"}, {"screening": False}], ids=str)
def test_decisions_are_the_likeliest_under_the_prior(options, rng):
    problem = draw(3, 3, "16qam", 10)
    prior = decoder_beliefs(problem, 2, rng)
    labels, residuals = problem.every_hypothesis()
    best = labels[(prior @ problem.bits_of(labels).T - residuals / problem.noise_var).argmax(-1)]
    assert np.mean(problem.detect(**options).indices != best) > 0.2
    wrong = np.mean(problem.detect(prior=prior, **options).indices != best)
    assert wrong <= (0.1 if "screening" in options else 0)


@pytest.mark.parametrize("strength", [1, 5])
@pytest.mark.parametrize("method", ["langevin", "mmse"])
def test_large_systems_gain_and_stay_calibrated(method, strength, rng):
    problem = draw(64, 32, "16qam", 11, channels=30, rho=0.6)
    llr = problem.detect(
        method=method, soft=True, prior=decoder_beliefs(problem, strength, rng)
    ).llr
    ours = information(problem, llr)
    assert ours > information(problem, problem.detect(method=method, soft=True).llr) + 0.02
    assert ours > max(information(problem, scale * llr) for scale in (0.7, 1.4))


def test_the_prior_steers_the_anneal(rng):
    problem = draw(32, 32, "16qam", 14, channels=10)
    prior = decoder_beliefs(problem, 4, rng)
    searched = problem.errors(prior=prior, method="kbest", width=1024)
    annealed = problem.errors(prior=prior, screening=False)
    assert annealed < 1.5 * searched + 10 < problem.errors(screening=False) / 4


@pytest.mark.parametrize("certain", [1e4, 1e300, np.inf])
@pytest.mark.parametrize("method", ["langevin", "kbest", "mmse"])
def test_decoded_users_are_subtracted(method, certain):
    problem = draw(4, 7, "16qam", 20)
    prior = certain * (2.0 * problem.bits_of(problem.labels) - 1)
    prior[..., :8] = 0
    result = problem.detect(method=method, soft=True, prior=prior)
    np.testing.assert_array_equal(result.indices[..., 2:], problem.labels[..., 2:])
    assert np.isfinite(result.llr).all()
    assert np.mean((result.llr > 0) == (prior > 0), where=prior != 0) > 0.95

    known = problem.symbols_of(problem.labels)[..., 2:] @ problem.H[..., 2:].swapaxes(1, 2)
    rest = langevin.detect(
        problem.H[..., :2], problem.y - known, problem.noise_var, method=method, soft=True
    )
    np.testing.assert_allclose(np.tanh(result.llr[..., :8] / 2), np.tanh(rest.llr / 2), atol=0.03)


@pytest.mark.parametrize("method", ["langevin", "vblast", "mmse", "zf"])
def test_a_prior_of_zeros_changes_nothing(method):
    problem = draw(8, 4, "16qam", 12)
    plain = problem.detect(method=method, soft=True)
    result = problem.detect(method=method, soft=True, prior=np.zeros_like(plain.llr))
    np.testing.assert_array_equal(result.indices, plain.indices)
    np.testing.assert_allclose(np.tanh(result.llr / 2), np.tanh(plain.llr / 2), atol=0.03)


def test_priors_follow_a_labelling_that_mixes_the_axes(rng):
    problem = draw(4, 2, "16qam", 8)
    order = rng.permutation(16)
    shuffled = langevin.Constellation.from_points(problem.points[0][order])
    problem.labels = order.argsort()[problem.labels]
    prior = decoder_beliefs(problem, 6, rng)
    plain, helped = (problem.detect(modulation=shuffled, soft=True, prior=p) for p in (None, prior))
    assert information(problem, helped.llr) > information(problem, plain.llr) + 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": np.zeros((20, 5, 7))}, r"prior is \[20, 5, 7\].*\[20, 5, 8\]"),
        (
            {"prior": np.where(np.arange(800).reshape(20, 5, 8) == 19, np.nan, 0)},
            "NaN.*3 of vector 2",
        ),
        ({"prior": np.zeros((20, 5, 8), complex)}, "real LLRs"),
        ({"method": "ml"}, "ml takes no prior"),
        ({"preset": "paper"}, "spectral dynamic takes no prior"),
    ],
)
def test_an_unusable_prior_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        draw(4, 2, "16qam", 8).detect(**{"prior": np.zeros((20, 5, 8))} | arguments)
