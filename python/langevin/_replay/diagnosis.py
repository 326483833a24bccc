# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns what the receiver found in single frames, and the counts of a replay, into notes."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ..captures import Capture
from ..captures._describe import as_ranges
from ..captures._estimates import recognise_modulation
from .score import Score

FAULTS = ("lost_packets", "dropped_antennas", "clipped_samples")
_HIGH_SER = 0.01
# A fault counts if it is in two frames and this share of all, or in so large a share anyway.
_RECURRING, _FREQUENT = 0.02, 0.2

Facts = Mapping[str, Any]


def diagnose(capture: Capture, report: Facts, score: Score, findings: Facts) -> list[str]:
    noted = _recurring(report, findings)
    if not score.senders.any():
        return list(noted.values())
    if report.get("packets") and report["packets_ok"] == report["packets"]:
        # Every CRC vouches for its packet, however the symbols look.
        return list(_losses(capture, report, score))
    doubts = list(_doubtful_decisions(report, score))
    if not doubts:
        noted.pop("clipping", None)  # It did no harm, and is counted.
    if doubts or noted:
        doubts += filter(None, [capture._suspicion])
        if other := _other_modulation(capture):
            noted.pop("modulation", None)
            noted = {"modulation": other, **noted}
    losses = _losses(capture, report, score)
    return [*_doubtful_truth(report, score), *noted.values(), *doubts, *losses]


def _users(numbers: Iterable[int]) -> str:
    listed = list(numbers)
    return f"user{'s' * (len(listed) > 1)} {as_ranges(listed)}"


def _recurring(report: Facts, findings: Facts) -> dict[str, str]:
    """The receiver's notes by kind, without those of stray frames."""
    frames, notes = report["frames"], {}
    for kind, text in findings["notes"].items():
        count = min(findings["noted_frames"][kind], frames)
        if count >= _FREQUENT * frames or count >= max(2, _RECURRING * frames):
            extent = f"in {count} of {frames} frames: " if count < frames else ""
            notes[kind] = extent + text[:1].lower() + text[1:].rstrip(".")
    return notes


def _doubtful_decisions(report: Facts, score: Score) -> Iterator[str]:
    rates = {user["user"]: user["estimated_ser"] or 0 for user in report["users"]}
    if poor := [user for user, rate in rates.items() if rate > _HIGH_SER]:
        worst = max(rates.values())
        yield f"{_users(poor)}: many decisions are likely wrong, up to about {worst:.0%}"
    if report.get("packets") and not report["packets_ok"]:
        cause = (
            " and named its own user, though the symbols look right; is the file's MCS the "
            "clients', and do their pilots come in the order of their numbers?"
        )
        yield f"no packet passed its CRC{'' if poor else cause}"
    used = score.points_in_use()
    if used and used <= len(score.points) // 3:
        yield f"nearly all decisions fall on {used} of the {len(score.points)} points"


def _other_modulation(capture: Capture) -> str | None:
    with suppress(ValueError, OSError):  # An unreadable frame is reported as such.
        if (seen := recognise_modulation(capture)) not in (None, capture.modulation):
            return (
                f"the samples look like {seen}, not {capture.modulation}; try --modulation {seen}"
            )
    return None


def _losses(capture: Capture, report: Facts, score: Score) -> Iterator[str]:
    frames, left_out = report["frames"], report["left_out"]
    if lost := left_out["lost_packets"]:
        yield f"lost packets, each one slot of one antenna: {lost}"
    if dropped := left_out["dropped_antennas"]:
        yield f"antennas left out of a frame as dead: {dropped / frames:.3g} on average"
    if (score.senders < (capture._scheduled_users or capture.num_users)).any():
        missed = {user["user"]: frames - user["valid_frames"] for user in report["users"]}
        if never := [user for user, count in missed.items() if count == frames]:
            yield f"{_users(never)}: never heard, and not in the error rates"
        if at_times := {user: count for user, count in missed.items() if 0 < count < frames}:
            yield (
                f"{_users(at_times)}: not heard in up to {max(at_times.values())} of {frames} "
                "frames, which the error rates leave out"
            )


def _doubtful_truth(report: Facts, score: Score) -> Iterator[str]:
    if report["truth"] and not report["symbols"]:
        yield "the truth covers none of the decided symbols"
    rates = zip(report["users"], report["detectors"][0]["user_ser"], strict=True)
    chance = 1 - 1 / len(score.points)
    if guessed := [user["user"] for user, ser in rates if ser and ser > 0.9 * chance]:
        yield f"{_users(guessed)}: no better than guessing; is the truth from another run?"
