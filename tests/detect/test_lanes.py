# SPDX-License-Identifier: GPL-3.0-or-later
"""Small systems, whose vectors stand in the SIMD lanes."""

from dataclasses import replace

import numpy as np
import pytest
from plain_mimo import draw, information, systems

MIXED = ["qpsk", "bpsk", "16qam", "qpsk", "bpsk", "qpsk", "bpsk", "bpsk"]
METHODS = ["langevin", "mmse", "zf", "ep"]


def in_lanes(problem, soft=True, prior=None, **options):
    """Labels, LLRs, doubt and fits in the problem's shape, and the statistics."""
    *arrays, counts = systems(problem, **options).detect(soft, prior, in_lanes=True)
    shape = (*problem.labels.shape[:2], -1)
    return *(None if each is None else each.reshape(shape) for each in arrays), counts


def beliefs(problem, rng, strength=2):
    signs = 2 * problem.bits_of(problem.labels) - 1
    return strength * signs + np.sqrt(2 * strength) * rng.normal(size=signs.shape)


@pytest.mark.parametrize("helped", [False, True], ids=["plain", "prior"])
@pytest.mark.parametrize("users", range(1, 9))
def test_the_search_agrees_with_brute_force(users, helped, rng, simd_target):
    problem = draw(users, users, MIXED[:users], 11, channels=7, symbols=3, seed=users)
    prior = beliefs(problem, rng) if helped else None
    labels, llr, doubt, *_ = in_lanes(problem, prior=prior)

    every, residuals = problem.every_hypothesis()
    evidence = (prior @ problem.bits_of(every).T if helped else 0) - residuals / problem.noise_var
    np.testing.assert_array_equal(labels, every[evidence.argmax(-1)])
    posterior = np.exp(evidence - np.logaddexp.reduce(evidence, -1, keepdims=True))
    wrong = (posterior[..., None] * (every != labels[:, :, None])).sum(2)
    np.testing.assert_allclose(doubt, wrong, atol=0.06)
    np.testing.assert_allclose(np.tanh(llr / 2), np.tanh(problem.exact_llrs(prior) / 2), atol=0.05)


@pytest.mark.parametrize("helped", [False, True], ids=["plain", "prior"])
@pytest.mark.parametrize("users", [1, 2, 3, 4, 8])
def test_mmse_is_numpys(users, helped, rng, simd_target):
    names = ["64qam", "qpsk", "256qam", "16qam"] * 2
    problem = draw(users + 1, users, names[:users], 18, channels=19, symbols=1)
    prior = beliefs(problem, rng) * helped
    edges = np.cumsum([0] + [len(each).bit_length() - 1 for each in problem.points])
    bits = [np.arange(1 << n)[:, None] >> np.arange(n)[::-1] & 1 for n in np.diff(edges)]
    logs = [prior[:, 0, a:b] @ own.T for a, b, own in zip(edges[:-1], edges[1:], bits, strict=True)]
    chances = [np.exp(each - np.logaddexp.reduce(each, -1, keepdims=True)) for each in logs]
    means = np.stack([p @ x for p, x in zip(chances, problem.points, strict=True)], -1)
    spreads = np.stack([p @ abs(x) ** 2 for p, x in zip(chances, problem.points, strict=True)], -1)
    spreads -= abs(means) ** 2
    expected = []
    for u, points in enumerate(problem.points):
        others, h = np.delete(problem.H, u, 2), problem.H[..., u]
        rest = problem.y[:, 0] - (others @ np.delete(means, u, 1)[..., None])[..., 0]
        noise = (others * np.delete(spreads, u, 1)[:, None]) @ others.conj().swapaxes(1, 2)
        w = np.linalg.solve(noise + problem.noise_var * np.eye(users + 1), h[..., None])[..., 0]
        gain, seen = (np.sum(w.conj() * each, -1, keepdims=True) for each in (h, rest))
        log = logs[u] - gain.real * abs(seen / gain - points) ** 2
        for bit in bits[u].T:
            ones, zeros = (np.logaddexp.reduce(log[:, bit == value], -1) for value in (1, 0))
            expected.append(ones - zeros)
    expected = np.stack(expected, -1)[:, None] - prior

    options = {"method": "mmse", "prior": prior if helped else None}
    for llr in (in_lanes(problem, **options)[1], problem.detect(soft=True, **options).llr):
        np.testing.assert_allclose(llr.clip(-25, 25), expected.clip(-25, 25), atol=0.03, rtol=0.01)


@pytest.mark.parametrize("method", [*METHODS, "kbest", "ml"])
def test_lanes_and_blocks_agree(method, simd_target):
    problem = draw(7, 6, "16qam", 19, channels=11)
    labels, llr, _, fits, _ = in_lanes(problem, method=method)
    expected = systems(problem, method=method).detect(True, None)
    np.testing.assert_array_equal(labels.reshape(-1, 6), expected[0])
    assert abs(np.tanh(llr / 2).ravel() - np.tanh(expected[1] / 2).ravel()).mean() < 0.002
    np.testing.assert_allclose(fits.ravel(), expected[3], rtol=0.01, atol=0.05)


@pytest.mark.parametrize(
    "shape",
    [
        (1, 1, "bpsk", 5),
        (2, 2, "64qam", 8),
        (2, 2, "16qam", 24),
        (4, 4, "16qam", 6),
        (4, 4, "16qam", 14),
        (4, 4, "64qam", 28),
        (3, 3, "bpsk", 6),
        (4, 6, "qpsk", 12),
        (8, 8, "16qam", 14),
        (16, 8, "16qam", 14),
        (64, 8, "16qam", 6),
    ],
    ids=str,
)
def test_doubt_adds_up_to_the_errors_with_or_without_llrs(shape):
    problem = draw(*shape, channels=1500 if shape[1] > 4 else 4000, symbols=2 + 8 // shape[1])
    labels, _, doubt, *_ = in_lanes(problem, soft=False)
    errors = np.count_nonzero(labels != problem.labels)
    assert errors > 150
    assert doubt.sum() == pytest.approx(errors, rel=0.2)

    few = replace(problem, H=problem.H[:40], y=problem.y[:40], labels=problem.labels[:40])
    again = in_lanes(few, threads=2)
    np.testing.assert_array_equal(again[0], labels[:40])
    np.testing.assert_array_equal(again[2], doubt[:40])


@pytest.mark.parametrize("helped", [False, True], ids=["plain", "prior"])
@pytest.mark.parametrize("method", [*METHODS, "kbest"])
def test_a_user_may_be_absent_from_some_lanes(method, helped, rng, simd_target):
    problem = draw(4, 3, "16qam", 14, channels=12, symbols=1)
    problem.y[::2] -= problem.symbols_of(problem.labels)[::2, :, 1:2] * problem.H[::2, None, :, 1]
    problem.H[::2, :, 1] = 0
    prior = beliefs(problem, rng) if helped else None
    labels, llr, doubt, *_ = in_lanes(problem, prior=prior, method=method)
    assert not labels[::2, :, 1].any()
    assert not llr[::2, :, 4:8].any()
    assert (doubt[::2, :, 1] == 15 / 16).all()

    kept = [*range(4), *range(8, 12)]
    rest = replace(problem, H=problem.H[::2, :, ::2], y=problem.y[::2], modulation=["16qam"] * 2)
    expected = rest.detect(method=method, soft=True, prior=prior[::2, :, kept] if helped else None)
    np.testing.assert_array_equal(labels[::2, :, ::2], expected.indices)
    np.testing.assert_allclose(np.tanh(llr[::2, :, kept] / 2), np.tanh(expected.llr / 2), atol=0.05)


def test_positions_that_no_lane_names_are_invalid():
    problem = draw(4, 2, "qpsk", 20, channels=6)
    positions = np.arange(30)[::-1].copy()
    positions[[3, 17]] = -1
    labels, llr, *_, counts = systems(problem, positions=positions).detect(True, None, True)
    assert (counts.vectors, counts.invalid) == (30, 2)
    named = positions >= 0
    np.testing.assert_array_equal(labels[positions[named]], problem.labels.reshape(-1, 2)[named])
    assert not llr[[26, 12]].any()


def test_what_float_cannot_invert_goes_on_to_the_other_stages():
    problem = draw(3, 5, "qpsk", 62, channels=30)
    np.testing.assert_array_equal(problem.detect().indices, problem.labels)


def test_vectors_that_stay_in_doubt_go_on_to_the_other_stages():
    problem = draw(4, 8, "16qam", 30, channels=100, symbols=1)
    found, wide = (problem.detect(**each) for each in ({}, {"method": "kbest", "width": 8192}))
    assert found.statistics.settled_langevin > 0
    assert np.mean(problem.residuals(found.symbols) > 1.001 * problem.residuals(wide.symbols)) < 0.1


@pytest.mark.parametrize("shape", [(2, 2, "64qam", 8), (3, 3, "16qam", 5)], ids=str)
def test_llrs_stay_informative_where_no_sphere_holds_the_likely_points(shape):
    problem = draw(*shape, channels=12)
    llr = problem.detect(soft=True).llr
    assert information(problem, llr) > information(problem, problem.exact_llrs()) - 0.01


def test_understated_noise_is_found():
    problem = draw(8, 4, "16qam", 15, channels=100)
    right, wrong = in_lanes(problem), in_lanes(replace(problem, noise_var=problem.noise_var / 10))
    assert (right[-1].misfit, wrong[-1].misfit) == (0, 500)
    assert wrong[2].sum() == pytest.approx(right[2].sum(), rel=0.5)
