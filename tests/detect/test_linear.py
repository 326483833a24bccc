# SPDX-License-Identifier: GPL-3.0-or-later
"""ZF, MMSE and V-BLAST against NumPy."""

import numpy as np
import pytest
from plain_mimo import draw

SHAPES = [(8, 3, "64qam", 14), (64, 32, "16qam", 12), (17, 17, "qpsk", 10), (5, 9, "qpsk", 20)]


def linear_estimates(problem, method):
    """Unbiased estimates [F, S, U] and the variance of their errors [F, 1, U]."""
    H, noise = problem.H, problem.noise_var
    if method == "zf":
        W = np.linalg.pinv(H)
        return problem.y @ W.swapaxes(1, 2), noise * (abs(W) ** 2).sum(2)[:, None]
    adjoint = H.conj().swapaxes(1, 2)
    W = np.linalg.solve(adjoint @ H + noise * np.eye(H.shape[2]), adjoint)
    gain = np.einsum("fur,fru->fu", W, H).real[:, None]
    return problem.y @ W.swapaxes(1, 2) / gain, 1 / gain - 1


@pytest.mark.parametrize("method", ["zf", "mmse"])
@pytest.mark.parametrize("shape", [*SHAPES, (6, 4, "bpsk", 0)], ids=str)
def test_decisions_are_the_nearest_points(shape, method, simd_target):
    problem = draw(*shape, rho=0.5)
    estimates, _ = linear_estimates(problem, method)
    expected = abs(estimates[..., None] - problem.points[0]).argmin(-1)
    assert np.mean(problem.detect(method=method).indices != expected) < 1e-3


@pytest.mark.parametrize("method", ["zf", "mmse"])
@pytest.mark.parametrize("shape", SHAPES[:3], ids=str)
def test_llrs_are_those_of_gaussian_errors(shape, method, simd_target):
    problem = draw(*shape, rho=0.5)
    estimates, variances = linear_estimates(problem, method)
    points = problem.points[0]
    evidence = -(abs(estimates[..., None] - points) ** 2) / variances[..., None]
    labels, total = np.arange(len(points)), np.logaddexp.reduce
    ones = [labels >> bit & 1 == 1 for bit in range(len(points).bit_length() - 1)[::-1]]
    expected = np.stack(
        [total(evidence[..., b], -1) - total(evidence[..., ~b], -1) for b in ones], -1
    )

    llr = problem.detect(method=method, soft=True).llr.reshape(expected.shape)

    np.testing.assert_allclose(llr.clip(-30, 30), expected.clip(-30, 30), rtol=3e-3, atol=3e-3)


def ordered_cancellation(H, y, noise_var, levels):
    """Real-valued MMSE V-BLAST, for axes of energy 1/2."""
    A = np.block([[H.real, -H.imag], [H.imag, H.real]])
    rest = np.concatenate([y.real, y.imag])
    x, left = np.zeros(A.shape[1]), list(range(A.shape[1]))
    while left:
        inverse = np.linalg.inv(A[:, left].T @ A[:, left] + noise_var * np.eye(len(left)))
        best = np.diag(inverse).round(9).argmin()
        estimate = inverse[best] @ A[:, left].T @ rest / (1 - noise_var * inverse[best, best])
        axis = left.pop(best)
        x[axis] = levels[abs(levels - estimate).argmin()]
        rest = rest - A[:, axis] * x[axis]
    return x[: H.shape[1]] + 1j * x[H.shape[1] :]


def test_vblast_errs_like_ordered_cancellation():
    # Not decision for decision: a user's two axes tie for the first place.
    problem = draw(6, 6, "16qam", 16, channels=300, symbols=3)
    levels = np.unique(problem.points[0].real)
    expected = [
        [ordered_cancellation(H, y, problem.noise_var, levels) for y in vectors]
        for H, vectors in zip(problem.H, problem.y, strict=True)
    ]
    errors = np.count_nonzero(abs(expected - problem.symbols_of(problem.labels)) > 1e-3)
    assert problem.errors(method="vblast") == pytest.approx(errors, rel=0.08)
    assert problem.errors(method="vblast") == problem.errors(method="kbest", width=1)
