# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds how a recording must be read for its frames to show: mirrored or not, and how retuned."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..receiver import FrameLayout, modulate
from ._samples import Samples, Tuning
from ._tuning import EDGE_MARGIN, guess_offsets, most_repetitive

Search = Callable[[range, int], np.ndarray]

_PERIODS_TRIED, _FRAMES_TRIED, _USERS_TRIED = 6, 3, 8
_LEAST_SAMPLES_TRIED = 1 << 16
# Some pilots resemble their mirror image, and Zadoff-Chu's fit as well a few subcarriers off.
_MIRROR_HANDICAP, _AS_GOOD = 1.3, 0.8


class Acquisition:
    """`search` gives the first few starts within some times, as `samples` is then tuned."""

    def __init__(
        self, samples: Samples, layout: FrameLayout, antennas: Sequence[int], search: Search
    ) -> None:
        self._samples, self._layout, self._antennas = samples, layout, antennas
        self._search = search
        self._occupied = layout.tones.training != 0
        self._occupied[layout.tones.data_bins] = True

    def tune(self) -> bool:
        """Leaves the samples tuned. False if no tuning shows a frame."""
        samples, period = self._samples, self._layout.frame_len
        if self._tune_from(0):
            return True
        if len(starts := self._search(range(samples.length), 1)):
            self._tune_from(int(starts[0]) - period)
            return True
        time = most_repetitive(samples, self._antennas, len(self._occupied))
        return time > 0 and self._tune_from(time - period)

    def _tune_from(self, time: int) -> bool:
        samples, time = self._samples, max(time, 0)
        count = _PERIODS_TRIED * self._layout.frame_len + _LEAST_SAMPLES_TRIED
        times = range(time, min(time + count, samples.length))
        trials: list[tuple[Tuning, float, float]] = []
        for mirrored in (False, True):
            samples.tuning = Tuning(mirrored)
            guesses = guess_offsets(samples, self._antennas[:4], times, self._occupied)
            for offset, fit in guesses:
                samples.tuning = samples.tuned(mirrored, offset, times)
                if not len(starts := self._search(times, _FRAMES_TRIED)):
                    continue
                match, mirror_match = self._pilot_matches(starts)
                if not trials and not guesses[0].offset and match > max(0.25, mirror_match):
                    return True
                trials.append((samples.tuning, match / (_MIRROR_HANDICAP if mirrored else 1), fit))
        samples.tuning = Tuning()
        if trials:
            best = max(match for _, match, _ in trials)
            fits = {tuning: fit for tuning, match, fit in trials if match >= _AS_GOOD * best}
            samples.tuning = max(
                fits, key=lambda each: (not each.mirrored, fits[each] + EDGE_MARGIN * each.is_plain)
            )
        return bool(trials)

    @cached_property
    def _known(self) -> list[tuple[int, np.ndarray]]:
        """The strongest stretch of what each user always sends, and their time."""
        layout, size = self._layout, 2 * len(self._occupied)
        silence = np.zeros((1, layout.num_symbols, layout.num_subcarriers, layout.num_users))
        known = []
        for wave in modulate(layout, silence)[:: -(-layout.num_users // _USERS_TRIED)]:
            energy = np.cumsum(np.r_[0, np.square(abs(wave), dtype=float), np.zeros(size)])
            time = int(np.argmax(energy[size:] - energy[:-size]))
            known.append((time - min(layout.slot_times), wave[time : time + size]))
        return known

    def _pilot_matches(self, starts: np.ndarray) -> tuple[float, float]:
        """The share of the power that the pilots explain, and that their mirror image does."""
        size = len(self._occupied)
        explained, power = np.zeros(2), 1e-300
        for start in starts.tolist():
            for time, wave in self._known:
                heard = self._samples.read(start + time - size, 4 * size, self._antennas)
                heard = np.where(np.isfinite(heard), heard, 0).astype(complex)
                heard -= heard.mean(axis=1, keepdims=True)
                waves = np.fft.fft([wave, wave.conj()], 4 * size)[:, None]
                lags = np.square(abs(np.fft.ifft(np.fft.fft(heard) * waves.conj()))).sum(axis=1)
                near = sum(np.roll(lags, step, axis=1) for step in range(4))
                explained += np.max(near, axis=1)
                power += float(np.linalg.norm(heard[:, size:-size]) * np.linalg.norm(wave)) ** 2
        return explained[0] / power, explained[1] / power
