# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiments of "Annealed Langevin Dynamics for Massive MIMO Detection"."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._schedule import Schedule
from ._chart import Chart, Point
from ._trial import Contender, Link, Trial
from .channels import ChannelBank, ChannelModel, Channels

_KRONECKER = ChannelModel("kronecker", 64, 32, rho=0.6)
_KRONECKER_TITLE = "Kronecker 64×32, 16-QAM"
_KRONECKER_SNRS = (16, 17, 18, 19)
_SMALL = ChannelModel("kronecker", 16, 8, rho=0.6)
_SMALL_TITLE = "Kronecker 16×8, 16-QAM"
_SMALL_SNRS = (14, 16, 18, 20)
_PAPER = "Langevin, paper"
_DETECTORS = {
    "MMSE": Contender("mmse"),
    _PAPER: Contender("paper"),
    "Langevin, fast": Contender("fast"),
    "ML": Contender("ml", {"node_limit": 2_000_000}),
    "K-best 64": Contender("kbest", {"width": 64}),
    "V-BLAST": Contender("vblast", noise=0),  # the paper's stages are zero-forcing
    "OAMPNet": Contender("oampnet"),
    "MMNet": Contender("mmnet"),
}


def _only(*labels: str) -> dict[str, Contender]:
    return {label: _DETECTORS[label] for label in labels}


def _all_but(*labels: str) -> dict[str, Contender]:
    return _only(*(label for label in _DETECTORS if label not in labels))


def _against_snr(
    channels: Channels,
    snrs: Sequence[float],
    contenders: Mapping[str, Contender],
    modulation: tuple[str, ...] = ("16qam",),
    suffix: str = "",
    scored: str | None = None,
) -> list[Point]:
    return [
        Point(label + suffix, snr, Trial(Link(channels, snr, modulation), contender, scored))
        for label, contender in contenders.items()
        for snr in snrs
    ]


def _paper_with(**changes: Any) -> Contender:
    """Names only real changes, so that experiments share the runs of the published settings."""
    paper = Schedule.preset("paper")
    return Contender("paper", {k: v for k, v in changes.items() if v != getattr(paper, k)})


def _varying(setting: str, symbol: str, values: Sequence[float]) -> Chart:
    contenders = {f"{symbol} = {value}": _paper_with(**{setting: value}) for value in values}
    points = _against_snr(_KRONECKER, _KRONECKER_SNRS, contenders | _only("MMSE"))
    return Chart(f"{setting.capitalize()}: {_KRONECKER_TITLE}", points)


def _convergence() -> Chart:
    paper, points = Schedule.preset("paper"), []
    sigmas = map(float, np.geomspace(paper.sigma_first, paper.sigma_last, paper.levels))
    for levels, sigma in enumerate(sigmas, start=1):
        # The same anneal, cut short: ε/σ_L² keeps its value.
        step_size = paper.step_size * (sigma / paper.sigma_last) ** 2
        contender = _paper_with(levels=levels, sigma_last=sigma, step_size=step_size)
        trial = Trial(Link(_KRONECKER, 16), contender)
        points.append(Point(_PAPER, levels * paper.steps_per_level, trial))
    return Chart(f"Convergence: {_KRONECKER_TITLE}, 16 dB", points, axis="iterations")


def _rayleigh() -> Chart:
    points = _against_snr(ChannelModel("rayleigh", 64, 32), (11, 13, 15, 16), _DETECTORS)
    quoted = [
        ("RE-MIMO", 11, 8.6e-2),
        ("Langevin at 11 dB", 11, 8.1e-2),
        ("Langevin at 16 dB", 16, 1.7e-4),
        ("OAMPNet", 16, 2.2e-4),
    ]
    return Chart("Rayleigh 64×32, 16-QAM", points, quoted=quoted)


def _kronecker() -> Chart:
    return Chart(_KRONECKER_TITLE, _against_snr(_KRONECKER, _KRONECKER_SNRS, _all_but("MMNet")))


def _mixed() -> Chart:
    contenders, both = _only("MMSE", _PAPER, "Langevin, fast"), ("16qam", "64qam")
    points = []
    for name in both:
        suffix = f": {name} users"
        points += _against_snr(_KRONECKER, (16, 19, 21, 23), contenders, both, suffix, name)
    return Chart("Mixed 16-QAM and 64-QAM: Kronecker 64×32", points)


def _imperfect_csi() -> Chart:
    contenders = _only("MMSE", _PAPER) | {
        "Langevin, fast, noise estimated": Contender("fast", noise=None),
        "OAMPNet": _DETECTORS["OAMPNet"],
        "U-Langevin": Contender("u-langevin", noise=None),
    }
    points = [
        Point(label, error, Trial(Link(_KRONECKER, 16, estimation_error=error), contender))
        for label, contender in contenders.items()
        for error in (0.002, 0.01, 0.02, 0.034, 0.06, 0.1)
    ]
    return Chart(f"Imperfect CSI: {_KRONECKER_TITLE}, 16 dB", points, axis="estimation_error")


def _line_of_sight() -> Chart:
    points = []
    for suffix, share in ((": half in sight", 0.5), (": none in sight", 0.0)):
        channels = ChannelModel("rician", 32, 16, line_of_sight=share)
        contenders = _only("MMSE", _PAPER, "ML")
        points += _against_snr(channels, (12, 14, 16, 18), contenders, suffix=suffix)
    return Chart("Line of sight: correlated Rician 32×16, 16-QAM", points)


def _wrong_noise() -> Chart:
    contenders = {
        "MMSE, told 0.15 σ": Contender("mmse", noise=0.15),
        "Langevin, paper, told 0.15 σ": Contender("paper", {"trajectories": 10}, noise=0.15),
        "Langevin, fast, noise estimated": Contender("fast", noise=None),
        "OAMPNet, told 0.15 σ": Contender("oampnet", noise=0.15),
        "U-Langevin": Contender("u-langevin", noise=None),
        "MMSE": _DETECTORS["MMSE"],
    }
    points = _against_snr(_KRONECKER, range(16, 22), contenders)
    return Chart(f"Wrong noise variance: {_KRONECKER_TITLE}", points)


def _small() -> Chart:
    """The size of the shipped RE-MIMO and plain U-Langevin, so every detector of the paper runs."""
    contenders = _all_but("K-best 64") | {
        "RE-MIMO": Contender("re-mimo"),
        "U-Langevin, plain": Contender("u-langevin-plain", noise=None),
    }
    return Chart(_SMALL_TITLE, _against_snr(_SMALL, _SMALL_SNRS, contenders))


def _small_wrong_noise() -> Chart:
    misinformed = {
        "MMSE": Contender("mmse"),
        _PAPER: Contender("paper", {"trajectories": 10}),
        "OAMPNet": Contender("oampnet"),
        "RE-MIMO": Contender("re-mimo"),
    }
    contenders = {
        f"{label}, told 0.15 σ": replace(contender, noise=0.15)
        for label, contender in misinformed.items()
    } | {"U-Langevin, plain": Contender("u-langevin-plain", noise=None)}
    points = _against_snr(_SMALL, _SMALL_SNRS, contenders)
    return Chart(f"Wrong noise variance: {_SMALL_TITLE}", points)


def _stored(
    origin: str, modulation: str, snrs: Sequence[float], contenders: Mapping[str, Contender]
) -> Callable[[ChannelBank], Chart]:
    def chart(bank: ChannelBank) -> Chart:
        # The SNRs are those for two antennas per user; more antennas bring array gain.
        shift = round(10 * np.log10(2 * bank.users / bank.antennas))
        points = _against_snr(bank, [snr + shift for snr in snrs], contenders, (modulation,))
        name = modulation.upper().replace("QAM", "-QAM")
        return Chart(f"{origin} channels {bank.antennas}×{bank.users}, {name}", points)

    return chart


SIMULATED: dict[str, Callable[[], Chart]] = {
    "levels": lambda: _varying("levels", "L", (5, 10, 15, 20)),
    "trajectories": lambda: _varying("trajectories", "M", (1, 5, 10, 20)),
    "temperature": lambda: _varying("temperature", "τ", (2.0, 1.0, 0.5, 0.05)),
    "convergence": _convergence,
    "rayleigh": _rayleigh,
    "kronecker": _kronecker,
    "mixed": _mixed,
    "imperfect-csi": _imperfect_csi,
    "line-of-sight": _line_of_sight,
    "wrong-noise": _wrong_noise,
    "16x8": _small,
    "16x8-wrong-noise": _small_wrong_noise,
}
# A name begins with the option that gives its channels.
FROM_FILE = {
    "3gpp-16qam": _stored("3GPP", "16qam", (18, 20, 22, 24), _all_but("MMNet")),
    "3gpp-64qam": _stored("3GPP", "64qam", (24, 26, 28, 30), _all_but("MMNet", "OAMPNet")),
    "measured": _stored("Measured", "qpsk", (3, 5, 7, 9, 11), _only("MMSE", _PAPER, "ML")),
}
