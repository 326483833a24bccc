# SPDX-License-Identifier: GPL-3.0-or-later
"""One detector on one simulated link: what a point of a curve measures."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._constellation import Constellation
from .._detect import Detector, QuietDetector
from .._schedule import Schedule
from .._settings import PRESETS
from ..coding._receive import DEFAULT_PASSES, Received, receive
from ..learning import shipped_model
from ._coding import Coding
from ._tally import Errors, Tally
from .channels import ChannelBank, Channels, Noise, add_estimation_error, noise_variance

_DETECTOR_OPTIONS = ("width", "node_limit", "model", "budget")


def _parse_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


@dataclass(frozen=True)
class Contender:
    """A method or a preset of Langevin, with changes to its settings."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    # Told this times the true deviation. None estimates white noise, and "impulsive" that kind.
    noise: float | str | None = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.noise, str | None) and not 0 <= self.noise <= 1e6:
            raise ValueError(f"noise must be 'estimate' or from 0 to 1e6, not {self.noise}")

    @classmethod
    def parse(cls, text: str) -> Contender:
        """From NAME or NAME:KEY=VALUE,KEY=VALUE."""
        name, _, changes = text.partition(":")
        options: dict[str, Any] = {}
        for change in filter(None, changes.split(",")):
            key, _, value = change.partition("=")
            if not value:
                raise ValueError(f"detector {text!r}: write {key}=VALUE")
            options[key] = Path(value).resolve() if key == "model" else _parse_value(value)
        noise = options.pop("noise", 1.0)
        if noise == "impulsive":
            return cls(name, options, noise)
        if isinstance(noise, str) and noise != "estimate":
            raise ValueError(
                f"detector {text!r}: noise must be 'impulsive', 'estimate' or a number"
            )
        return cls(name, options, None if noise == "estimate" else float(noise))

    def make_detector(self, link: Link, seed: int = 0, threads: int = 1) -> Detector:
        with self._blamed():
            size, options = (link.channels.antennas, link.channels.users), self._detector_options()
            return QuietDetector(
                *size, modulation=link.modulations(), threads=threads, seed=seed, **options
            )

    def uncoded(self) -> Contender:
        """Without the option that belongs to the decoding loop."""
        options = {key: value for key, value in self.options.items() if key != "passes"}
        return dataclasses.replace(self, options=options)

    def make_receiver(
        self, link: Link, coding: Coding, seed: int = 0, threads: int = 1
    ) -> Callable[[np.ndarray, np.ndarray], Received]:
        """What decodes the H and y of one frame."""
        with self._blamed():
            receiver: Callable[[np.ndarray, np.ndarray], Received] = functools.partial(
                receive,
                noise_var=self.noise_var(link),
                code=coding.code(link.modulation),
                modulation=coding.constellation(link.modulation),
                passes=self.options.get("passes", DEFAULT_PASSES),
                threads=threads,
                seed=seed,
                **self.uncoded()._detector_options(),
            )
            antennas, users = link.channels.antennas, link.channels.users
            receiver(np.empty((0, antennas, users)), np.empty((0, 1, antennas)))  # checks them
        return receiver

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except TypeError as error:
            raise ValueError(f"detector {self.name}: {error}") from error

    def _detector_options(self) -> dict[str, Any]:
        options = {k: v for k, v in self.options.items() if k in _DETECTOR_OPTIONS}
        changes = {k: v for k, v in self.options.items() if k not in _DETECTOR_OPTIONS}
        if self.name in (*PRESETS, "langevin"):
            preset = "fast" if self.name == "langevin" else self.name
            options["preset"] = Schedule.preset(preset, **changes)
        elif changes:
            raise TypeError(f"it has no setting {next(iter(changes))!r}")
        elif self.name == "u-langevin-plain":
            options = {"method": "u-langevin", "model": shipped_model(self.name)} | options
        else:
            options["method"] = self.name
        return options

    def noise_var(self, link: Link) -> float | str | None:
        return self.noise if isinstance(self.noise, str | None) else self.noise**2 * link.noise_var


@dataclass(frozen=True)
class Link:
    """What is sent, through what, and what the receiver knows of it."""

    channels: Channels
    snr_db: float
    modulation: tuple[str, ...] = ("16qam",)  # equal groups of users take one each
    noise: Noise = field(default_factory=Noise)
    estimation_error: float = 0.0  # deviation of each entry of the receiver's channel
    symbols: int = 1  # vectors per matrix

    def __post_init__(self) -> None:
        if not abs(self.snr_db) <= 200:
            raise ValueError(f"the SNR must be within ±200 dB, not {self.snr_db}")
        users, groups = self.channels.users, len(self.modulation)
        if users % groups:
            raise ValueError(f"{users} users cannot share {groups} modulations evenly")
        if not 0 <= self.estimation_error <= 1e3:
            raise ValueError(f"estimation error must be from 0 to 1e3, not {self.estimation_error}")
        if not 1 <= self.symbols <= 4096:
            raise ValueError(f"symbols must be from 1 to 4096, not {self.symbols}")

    def modulations(self) -> list[str]:
        group = self.channels.users // len(self.modulation)
        return [name for name in self.modulation for _ in range(group)]

    @property
    def noise_var(self) -> float:
        return noise_variance(self.snr_db, self.channels.antennas, self.channels.users)

    def transmit(
        self, rng: np.random.Generator, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The receiver's H and y for `count` matrices, and the labels that were sent."""
        H = self.channels.draw(rng, count)
        points = [Constellation(name).points for name in self.modulations()]
        shape = (count, self.symbols, len(points))
        labels = rng.integers([len(each) for each in points], size=shape).astype(np.uint8)
        x = np.stack([each[labels[..., user]] for user, each in enumerate(points)], axis=-1)
        return *self._through(rng, H, x), labels

    def transmit_coded(
        self, rng: np.random.Generator, coding: Coding, frames: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The receiver's H and y and the bits that were sent, each with a first axis of frames."""
        H = self.channels.draw(rng, frames * coding.matrices(self.symbols))
        bits, x = coding.send(rng, self.modulation, frames, self.channels.users)
        H, y = self._through(rng, H, x.reshape(len(H), self.symbols, -1))
        return H.reshape(frames, -1, *H.shape[1:]), y.reshape(frames, -1, *y.shape[1:]), bits

    def _through(
        self, rng: np.random.Generator, H: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        noise = self.noise.draw(rng, len(H), self.symbols, self.channels.antennas)
        y = x @ H.transpose(0, 2, 1) + self.noise_var**0.5 * noise
        if self.estimation_error:
            H = add_estimation_error(rng, H, self.estimation_error)
        return H, y


@dataclass(frozen=True)
class Trial:
    link: Link
    contender: Contender
    scored: str | None = None  # count only the users of this modulation
    coding: Coding | None = None

    @property
    def matrices_per_draw(self) -> int:
        return self.coding.matrices(self.link.symbols) if self.coding else 1


@dataclass(frozen=True)
class Batch:
    """Draws `first` to `first + count` of a trial: matrices, or frames of them with a code.

    They depend on nothing else.
    """

    key: str
    trial: Trial
    seed: int
    first: int
    count: int

    def portable(self) -> Batch:
        """Keeps only this batch's share of a stored channel set, which may be large."""
        link = self.trial.link
        if not isinstance(link.channels, ChannelBank):
            return self
        rng = np.random.default_rng([self.seed, self.first, 1])
        share = link.channels.draw(rng, self.count * self.trial.matrices_per_draw)
        link = dataclasses.replace(link, channels=ChannelBank(share))
        return dataclasses.replace(self, trial=dataclasses.replace(self.trial, link=link))


def run_batch(batch: Batch) -> Tally:
    link, contender = batch.trial.link, batch.trial.contender
    rng = np.random.default_rng([batch.seed, batch.first])
    if batch.trial.coding:
        return _run_coded(batch, batch.trial.coding, rng)
    detector = contender.make_detector(link, seed=int(rng.integers(2**63)))
    H, y, labels = link.transmit(rng, batch.count)
    result = detector.detect(H, y, contender.noise_var(link))

    names = link.modulations()
    widths = np.array([Constellation(name).bits_per_symbol for name in names])
    scored = [batch.trial.scored in (None, name) for name in names]
    difference = (result.indices ^ labels)[..., scored]
    bits = np.unpackbits(difference[..., None], axis=-1, bitorder="little")
    return Tally(
        draws=batch.count,
        vectors=batch.count * link.symbols,
        unfinished=result.statistics.unfinished,
        symbols=Errors.of(difference != 0),
        bits=Errors.of(bits[..., np.arange(8) < widths[scored, None]]),
    )


def _run_coded(batch: Batch, coding: Coding, rng: np.random.Generator) -> Tally:
    link = batch.trial.link
    receiver = batch.trial.contender.make_receiver(link, coding, seed=int(rng.integers(2**63)))
    H, y, bits = link.transmit_coded(rng, coding, batch.count)
    results = list(map(receiver, H, y))
    wrong = np.array([result.bits[:, 0] for result in results]) != bits
    ok = np.array([result.ok[:, 0] for result in results])
    return Tally(
        draws=batch.count,
        vectors=batch.count * coding.vectors,
        bits=Errors.of(wrong),
        blocks=Errors.of(wrong.any(axis=-1) | ~ok),
    )
