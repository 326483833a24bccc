# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection problems, and their answers in plain NumPy."""

import itertools
from dataclasses import dataclass

import numpy as np
from gnuradio import langevin
from gnuradio.langevin import _native
from gnuradio.langevin._settings import make_settings


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@dataclass
class Problem:
    H: np.ndarray
    y: np.ndarray
    labels: np.ndarray
    noise_var: float
    modulation: list

    @property
    def points(self):
        return [langevin.Constellation(name).points for name in self.modulation]

    def symbols_of(self, labels):
        return np.stack([points[labels[..., u]] for u, points in enumerate(self.points)], -1)

    def bits_of(self, labels):
        widths = [len(points).bit_length() - 1 for points in self.points]
        return np.stack(
            [labels[..., u] >> bit & 1 for u, n in enumerate(widths) for bit in range(n)[::-1]], -1
        ).astype(int)

    def detect(self, **options):
        defaults = {"noise_var": self.noise_var, "modulation": self.modulation}
        return langevin.detect(self.H, self.y, **defaults | options)

    def errors(self, **options):
        return np.count_nonzero(self.detect(**options).indices != self.labels)

    def residuals(self, symbols):
        return (abs(self.y - symbols @ self.H.swapaxes(1, 2)) ** 2).sum(-1)

    def every_hypothesis(self):
        """All label vectors [N, U], and their residuals [F, S, N]."""
        labels = np.array(list(itertools.product(*(range(len(p)) for p in self.points))))
        images = self.symbols_of(labels) @ self.H.swapaxes(1, 2)
        return labels, (abs(self.y[:, :, None] - images[:, None]) ** 2).sum(-1)

    def least_residuals(self):
        return self.every_hypothesis()[1].min(-1)

    def exact_llrs(self, prior=None):
        """Extrinsic, if there is a prior."""
        labels, residuals = self.every_hypothesis()
        bits = self.bits_of(labels)
        prior = np.zeros(bits.shape[1]) if prior is None else prior
        evidence = (prior @ bits.T) - residuals / self.noise_var
        total = np.logaddexp.reduce
        posterior = [
            total(evidence[..., bit == 1], -1) - total(evidence[..., bit == 0], -1)
            for bit in bits.T
        ]
        return np.stack(posterior, -1) - prior


def systems(problem, gains=None, positions=None, distortion=None, present=None, **options):
    H, y = problem.H / problem.noise_var**0.5, problem.y / problem.noise_var**0.5
    settings = make_settings(*H.shape[1:], modulation=problem.modulation, **options)
    positions = np.arange(y[..., 0].size) if positions is None else positions
    gram = H.conj().swapaxes(1, 2) @ H
    return _native.system_bench(settings, gram, y @ H.conj(), positions, gains, distortion, present)


def information(problem, llr):
    """What a decoder gets per bit. Miscalibrated LLRs lower it."""
    signs = 2 * problem.bits_of(problem.labels) - 1
    return 1 - np.logaddexp(0, -llr * signs).mean() / np.log(2)


def draw(antennas, users, modulation, snr_db, channels=20, symbols=5, rho=0.0, seed=0, H=None):
    rng = np.random.default_rng(seed)

    def mixing(size):
        return np.linalg.cholesky(rho ** abs(np.arange(size)[:, None] - np.arange(size)))

    if H is None:
        H = mixing(antennas) @ gaussian(rng, channels, antennas, users) @ mixing(users).T
        H /= np.sqrt(antennas)
    names = [modulation] * users if isinstance(modulation, str) else modulation
    problem = Problem(H, None, None, users / antennas / 10 ** (snr_db / 10), names)
    problem.labels = rng.integers([len(p) for p in problem.points], size=(len(H), symbols, users))
    problem.y = problem.symbols_of(problem.labels) @ H.swapaxes(1, 2)
    problem.y += np.sqrt(problem.noise_var) * gaussian(rng, *problem.y.shape)
    return problem
