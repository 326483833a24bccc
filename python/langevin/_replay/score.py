# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts errors as frames go by, in memory that hardly grows with their number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..captures import Capture
from ..captures._truth import UNKNOWN
from .flowgraph import Decisions

_KEPT_POINTS = 1500
_BITS_SET = np.array([label.bit_count() for label in range(256)], np.uint8)


class Counts:
    """Symbols, counted by their place in the frame and by frame."""

    def __init__(self, shape: tuple[int, int, int], frames: int) -> None:
        self.by_place = np.zeros(shape, np.int64)
        self.by_frame = np.zeros(frames, np.int32)

    def add(self, rows: slice, flags: np.ndarray) -> None:
        self.by_place += flags.sum(axis=0)
        self.by_frame[rows] = flags.sum(axis=(1, 2, 3))

    @property
    def by_user(self) -> np.ndarray:
        return self.by_place.sum(axis=(0, 1))

    @property
    def by_subcarrier(self) -> np.ndarray:
        return self.by_place.sum(axis=(0, 2))


class Score:
    """Only what was heard is scored. Every detector is scored on the same symbols."""

    def __init__(
        self, capture: Capture, users: Sequence[int], points: np.ndarray, detectors: Sequence[str]
    ) -> None:
        self.users, self.points, self.detectors = list(users), points, list(detectors)
        self.frames = capture.frames
        self.frames_done = 0
        self.reference = capture._reference()
        shape = (capture.num_symbols, capture.num_subcarriers, len(users))
        self.scored = Counts(shape, len(self.frames))
        self.errors = [Counts(shape, len(self.frames)) for _ in detectors]
        self._bit_errors = np.zeros(len(detectors), np.int64)
        # Without truth, how far detectors disagree is all there is to compare.
        self._disagreements = np.zeros(len(detectors), np.int64)
        self._valid_frames = np.zeros(len(users), np.int64)
        self._senders = np.zeros(len(self.frames), np.int16)
        self._heard = 0
        self._expected = np.zeros((len(self.frames), 2), np.float32)
        self._expected_by_user = np.zeros((len(users), 2))
        self._uses = np.zeros(len(points), np.int64)
        self._error_energy = np.zeros(len(users))
        self._measured = np.zeros(len(users), np.int64)

        self._rng = np.random.default_rng(0)
        self._keep_share = min(1, _KEPT_POINTS / (capture._expected_frames() * capture.num_vectors))
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, decisions: Decisions) -> None:
        rows = slice(self.frames_done, self.frames_done + len(decisions.frames))
        labels = [each[..., self.users] for each in decisions.labels]
        present = decisions.heard[..., self.users]
        self._valid_frames += decisions.valid[:, self.users].sum(axis=0)
        self._senders[rows] = decisions.valid.sum(axis=1)
        self._heard += int(np.count_nonzero(present))
        self._uses += np.bincount(labels[0][present], minlength=len(self.points))
        rates = decisions.estimated_ser[:, self.users]
        estimated = decisions.valid[:, self.users] & np.isfinite(rates)
        expected = np.stack([np.where(estimated, rates, 0), estimated], axis=-1)
        self._expected[rows] = expected.sum(axis=1)
        self._expected_by_user += expected.sum(axis=0)
        for index, other in enumerate(labels[1:], 1):
            self._disagreements[index] += np.count_nonzero(present & (other != labels[0]))

        sent = self._sent(decisions)
        scored = present & (sent != UNKNOWN)
        self.scored.add(rows, scored)
        wrong = [scored & (decided != sent) for decided in labels]
        for index, (decided, flags) in enumerate(zip(labels, wrong, strict=True)):
            self.errors[index].add(rows, flags)
            self._bit_errors[index] += _BITS_SET[decided[flags] ^ sent[flags]].sum(dtype=np.int64)

        equalized = decisions.equalized[..., self.users]
        measured = present & np.isfinite(equalized)
        distance = abs(equalized - self.points[np.where(scored, sent, labels[0])])
        energy = np.square(np.where(measured, distance, 0), dtype=float)
        self._error_energy += energy.sum(axis=(0, 1, 2))
        self._measured += measured.sum(axis=(0, 1, 2))

        keep = self._rng.random(measured.shape[:3]) < self._keep_share
        if keep.any():
            self._kept.append((np.where(measured[keep], equalized[keep], np.nan), wrong[0][keep]))
        self.frames_done = rows.stop

    def _sent(self, decisions: Decisions) -> np.ndarray:
        if self.reference is None:
            return np.full((*decisions.labels[0].shape[:-1], len(self.users)), UNKNOWN)
        frames = zip(decisions.frames, decisions.labels[0], strict=True)
        return np.array([self.reference.labels(*frame) for frame in frames])[..., self.users]

    def estimated(self, along: str) -> np.ndarray:
        """By "user" or "frame": the sum of the estimated error rates, and how many there were."""
        return self._expected_by_user if along == "user" else self._expected[: self.frames_done]

    @property
    def senders(self) -> np.ndarray:
        """How many users, also of those not reported, were heard in each frame."""
        return self._senders[: self.frames_done]

    def points_in_use(self) -> int | None:
        """How many points take 95% of the decisions, if there are enough to tell."""
        if self._heard < 20 * len(self.points):
            return None
        shares = np.cumsum(np.sort(self._uses)[::-1]) / self._heard
        return int(np.searchsorted(shares, 0.95)) + 1

    def left_out(self) -> dict[str, int]:
        """What the error rates do not cover."""
        decided = self.frames_done * self.scored.by_place.size
        unscored = self._heard - int(self.scored.by_user.sum()) if self.reference else 0
        return {
            "silent_users": int(np.count_nonzero(self._valid_frames == 0)),
            "empty_frames": int(np.count_nonzero(self.senders == 0)),
            "unheard_symbols": decided - self._heard,
            "symbols_without_truth": unscored,
        }

    def sampled_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Equalised points [point, user], and where the first detector was wrong."""
        if not self._kept:
            return np.zeros((0, len(self.users)), complex), np.zeros((0, len(self.users)), bool)
        points, wrong = zip(*self._kept, strict=True)
        return np.concatenate(points), np.concatenate(wrong)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. A rate that could not be measured is None."""
        scored = self.scored.by_user
        total = int(scored.sum())
        bits = total * (len(self.points).bit_length() - 1)
        users = []
        for column, user in enumerate(self.users):
            power = _ratio(self._error_energy[column], self._measured[column])
            users.append(
                {
                    "user": user,
                    "valid_frames": int(self._valid_frames[column]),
                    "symbols": int(scored[column]),
                    "evm": None if power is None else power**0.5,
                    "estimated_ser": _ratio(*self._expected_by_user[column]),
                }
            )
        detectors = [
            {
                "name": name,
                "errors": int(errors.by_user.sum()) if total else None,
                "ser": _ratio(errors.by_user.sum(), total),
                "ber": _ratio(int(bit_errors), bits),
                "user_errors": errors.by_user.tolist() if total else None,
                "user_ser": [_ratio(*pair) for pair in zip(errors.by_user, scored, strict=True)],
                "differs_from_first": int(differences),
            }
            for name, errors, bit_errors, differences in zip(
                self.detectors, self.errors, self._bit_errors, self._disagreements, strict=True
            )
        ]
        estimated = _ratio(*self._expected_by_user.sum(axis=0))
        return {
            "symbols": total,
            "estimated_ser": estimated,
            "users": users,
            "detectors": detectors,
        }


class PacketScore:
    """A user sends a packet in each data symbol of the frames in which it is heard."""

    def __init__(self, users: Sequence[int], num_detectors: int) -> None:
        self._users = list(users)
        self._sent = np.zeros(len(users), np.int64)
        self._good = np.zeros((num_detectors, len(users)), np.int64)

    def add(self, decisions: Decisions) -> None:
        valid, passed = decisions.valid[:, self._users], np.array(decisions.packet_ok)
        self._sent += passed.shape[2] * valid.sum(axis=0)
        self._good += (passed[..., self._users] & valid[:, None]).sum(axis=(1, 2))

    def extend(self, report: dict[str, Any]) -> None:
        total = int(self._sent.sum())
        report |= {"packets": total, "packets_ok": int(self._good[0].sum())}
        for user, sent, good in zip(report["users"], self._sent, self._good[0], strict=True):
            user |= {"packets": int(sent), "packets_ok": int(good)}
        for detector, good in zip(report["detectors"], self._good, strict=True):
            detector |= {
                "packets_ok": int(good.sum()),
                "per": _ratio(total - good.sum(), total),
                "user_per": list(map(_ratio, self._sent - good, map(int, self._sent))),
            }


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
