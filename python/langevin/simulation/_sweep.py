# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs trials until each has made enough errors, on any number of workers.

A trial is a fixed series of batches, and stops after the first that meets the rule. Batches that
ran ahead are discarded, so the counts depend on neither the workers nor interruptions.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .. import __version__
from .._cluster import Workers
from .._files import atomic_output
from ._settings import describe
from ._tally import Errors, Tally
from ._trial import Batch, Trial, run_batch

PROGRESS_VERSION = 2
_SAVE_SECONDS = 2
_FIRST_BATCH, _LARGEST_BATCH = 32, 512  # matrices
_BATCH_VALUES = 1 << 21


@dataclass(frozen=True)
class StopRule:
    errors: int = 200  # wrong symbols, or blocks with a code
    max_vectors: int = 20_000

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value < 1:
                raise ValueError(f"{name} must be at least 1, not {value}")

    def progress(self, tally: Tally) -> float:
        return min(1.0, max(tally.headline.count / self.errors, tally.vectors / self.max_vectors))


@dataclass
class _Series:
    trial: Trial
    tally: Tally
    submitted: int  # draws
    early: dict[int, Tally] = field(default_factory=dict)  # by first draw

    def next_count(self, rule: StopRule) -> int:
        link, matrices = self.trial.link, self.trial.matrices_per_draw
        values = link.channels.antennas * (link.channels.users + link.symbols)
        count = min(max(self.submitted * matrices // 2, _FIRST_BATCH), _LARGEST_BATCH)
        left = -(-rule.max_vectors // (link.symbols * matrices)) - self.submitted
        return min(max(1, min(count, _BATCH_VALUES // values) // matrices), left)

    def add(self, first: int, tally: Tally, rule: StopRule) -> None:
        self.early[first] = tally
        while self.tally.draws in self.early and rule.progress(self.tally) < 1:
            self.tally += self.early.pop(self.tally.draws)


def _keys(trials: Sequence[Trial], seed: int) -> list[str]:
    """Equal keys mean equal work, whether in this run or an earlier one."""
    describe_channels = functools.cache(describe)
    keys = []
    for trial in trials:
        link = {**vars(trial.link), "channels": describe_channels(trial.link.channels)}
        settings = describe([__version__, seed, link, trial.contender, trial.scored])
        settings += describe([trial.coding]) if trial.coding else []
        keys.append(hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:24])
    return keys


def load_progress(path: Path) -> dict[str, Tally]:
    if not path.exists():
        return {}
    try:
        saved = json.loads(path.read_bytes())
        if saved["format_version"] not in range(1, PROGRESS_VERSION + 1):
            raise ValueError(
                f"it has format version {saved['format_version']!r:.20}; "
                f"this release reads 1 to {PROGRESS_VERSION}"
            )
        return {key: _parse_tally(*numbers) for key, numbers in saved["tallies"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"cannot resume from {path} ({error}); delete it to start anew") from error


def _parse_tally(
    draws: int,
    vectors: int,
    unfinished: int,
    symbols: Sequence[int],
    bits: Sequence[int],
    blocks: Sequence[int] = (),
) -> Tally:
    numbers = (draws, vectors, unfinished, *symbols, *bits, *blocks)
    if not all(isinstance(n, int) and 0 <= n < 2**63 for n in numbers):
        raise ValueError("a count is negative or not whole")
    tally = Tally(draws, vectors, unfinished, Errors(*symbols), Errors(*bits), Errors(*blocks))
    least = draws if tally.coded else vectors
    if draws > vectors or not all(
        least <= e.trials >= e.count for e in (tally.headline, tally.bits)
    ):
        raise ValueError("its counts contradict each other")
    return tally


def _save_progress(path: Path, tallies: dict[str, Tally]) -> None:
    numbers = {key: dataclasses.astuple(tally) for key, tally in tallies.items()}
    with atomic_output(path) as partial:
        partial.write_text(json.dumps({"format_version": PROGRESS_VERSION, "tallies": numbers}))


def measure(
    trials: Sequence[Trial],
    rule: StopRule,
    workers: Workers,
    progress_file: Path,
    seed: int = 0,
    report: Callable[[float], None] = lambda share_done: None,
) -> list[Tally]:
    """The tally of each trial. Work found in `progress_file` is not repeated."""
    if seed < 0:
        raise ValueError(f"seed must be at least 0, not {seed}")
    saved, keys = load_progress(progress_file), _keys(trials, seed)
    series = {}
    for key, trial in zip(keys, trials, strict=True):
        tally = saved.get(key, Tally())
        series[key] = _Series(trial, tally, tally.draws)

    def save() -> None:
        if tallies := {key: s.tally for key, s in series.items() if s.tally.draws}:
            _save_progress(progress_file, saved | tallies)

    saved_at = time.monotonic()
    try:
        while open_series := {k: s for k, s in series.items() if rule.progress(s.tally) < 1}:
            _fill(workers, open_series, rule, seed)
            batch, tally = workers.next_finished()
            series[batch.key].add(batch.first, tally, rule)
            if time.monotonic() - saved_at > _SAVE_SECONDS:
                save()
                saved_at = time.monotonic()
            report(sum(rule.progress(s.tally) for s in series.values()) / len(series))
    finally:
        save()
    return [series[key].tally for key in keys]


def _fill(workers: Workers, series: dict[str, _Series], rule: StopRule, seed: int) -> None:
    """Gives idle workers the batches that are likeliest to be needed."""
    for _ in range(workers.capacity - workers.pending):
        waiting = [key for key, s in series.items() if s.next_count(rule) > 0]
        if not waiting:
            return
        key = min(waiting, key=lambda key: series[key].submitted - series[key].tally.draws)
        chosen = series[key]
        batch = Batch(key, chosen.trial, seed, chosen.submitted, chosen.next_count(rule))
        chosen.submitted += batch.count
        workers.submit(run_batch, batch.portable())
