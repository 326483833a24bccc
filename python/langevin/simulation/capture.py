# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulates an OFDM uplink, and writes it as RENEW's Sounder would."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._constellation import Constellation
from .._files import PathLike
from ..captures import _limits
from ..receiver import FrameLayout, TonePlan
from ._sounder_writer import write_sounder
from .channels import ChannelModel, complex_gaussian

__all__ = ["CaptureSettings", "CaptureSimulator", "simulate_capture"]

MODULATIONS = ("qpsk", "16qam", "64qam")
_PADDING = 160
_RATE = 5e6
# Root-mean-square level of a data slot at an antenna, in steps of the 16-bit converter.
_LEVEL = 3000


@dataclass(frozen=True)
class CaptureSettings:
    """A simulated uplink on Sounder's stock grid: 5 MS/s, 64 bins, ten symbols per slot.

    Attributes:
        snr_db: All users' power over the noise, per antenna, on an occupied subcarrier.
        correlation: Kronecker correlation between neighbouring antennas, and users.
        taps: Paths, a sample apart and each 3 dB weaker. They are drawn anew for each frame.
        cfo: Carrier offset in Hz; one for all users, or one each.
        cfo_spread: Each user's offset is moved at random by up to this.
        timing_offset: Samples late; one for all users, or one each.
        timing_spread: Each user's timing is moved at random by up to this.
        distortion_db: Each transmitter's error power against its signal; None for none.
        payload_frames: The users repeat their data after this many frames.
        seed: Selects channels, offsets and noise. The data depends only on its shape.
    """

    antennas: int = 64
    users: int = 8
    modulation: str = "16qam"
    snr_db: float = 20.0
    frames: int = 20
    uplink_slots: int = 1
    correlation: float = 0.0
    taps: int = 3
    cfo: Sequence[float] = (0.0,)
    cfo_spread: float = 0.0
    timing_offset: Sequence[int] = (0,)
    timing_spread: int = 0
    distortion_db: float | None = None
    payload_frames: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        if self.modulation not in MODULATIONS:
            raise ValueError(f"Sounder sends {', '.join(MODULATIONS)}, not {self.modulation!r}")
        for name, low, high in (
            ("antennas", 1, _limits.MAX_ANTENNAS),
            ("users", 1, _limits.MAX_USERS),
            ("snr_db", -100, 200),
            ("frames", 1, _limits.MAX_FRAMES),
            ("uplink_slots", 1, 64),
            ("taps", 1, 64),
            ("cfo_spread", 0, _RATE / 2),
            ("timing_spread", 0, _PADDING),
            ("distortion_db", -200, 20),
            ("payload_frames", 1, 10_000),
            ("seed", 0, 2**64),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {value}")
        for name, limit in (
            ("cfo", _RATE / 2),
            ("timing_offset", _PADDING - self.timing_spread - self.taps + 1),
        ):
            values = getattr(self, name)
            if len(values) not in (1, self.users):
                raise ValueError(f"{name} needs 1 or {self.users} values, not {len(values)}")
            if not all(abs(value) <= limit for value in values):
                raise ValueError(f"{name} must be within ±{limit:g} here, not {list(values)}")


class CaptureSimulator:
    """Makes frames in memory.

    Attributes:
        layout: The frame layout, for the receiver.
        payloads: The transmitted points, complex64 [payload frame, symbol, subcarrier, user].
        cfo, timing_offset: Each user's offsets, in Hz and samples.
    """

    def __init__(self, settings: CaptureSettings) -> None:
        self.settings = settings
        users = settings.users
        self.schedule = ("BGGGGG" + "P" * users + "U" * settings.uplink_slots).ljust(20, "G")
        self.layout = layout = FrameLayout.slotted(self.schedule, TonePlan.ieee80211(centred=True))
        self._channels = ChannelModel("kronecker", settings.antennas, users, settings.correlation)
        frame_bytes = 4 * layout.num_slots * settings.antennas * layout.slot_len
        _limits.check_bytes("a frame", frame_bytes, _limits.MAX_FRAME_BYTES)
        shape = (settings.payload_frames, layout.num_symbols, layout.num_subcarriers)
        _limits.check_bytes("the payloads", 8 * math.prod(shape) * users, _limits.MAX_ARRAY_BYTES)

        rng = np.random.default_rng(settings.seed)
        self.cfo = np.array(settings.cfo) + settings.cfo_spread * rng.uniform(-1, 1, users)
        jitter = rng.integers(-settings.timing_spread, settings.timing_spread + 1, users)
        self.timing_offset = np.array(settings.timing_offset, int) + jitter
        # Sounder names a truth file by its shape alone. With data that depends on nothing else,
        # captures in one folder share such files instead of overwriting them.
        points = Constellation(settings.modulation, "renew").points
        sent = [
            np.random.default_rng([*shape, user]).choice(points, shape) for user in range(users)
        ]
        self.payloads = np.stack(sent, axis=-1).astype(np.complex64)

    def grids(self, payload: int) -> np.ndarray:
        """What the users send in the data slots: [user, slot, symbol, bin], in FFT order."""
        tones = self.layout.tones
        grid = np.zeros(
            (self.settings.users, self.layout.num_symbols, tones.fft_size), np.complex64
        )
        grid[..., tones.data_bins] = self.payloads[payload].transpose(2, 0, 1)
        grid[..., tones.tracking_bins] = tones.tracking_values
        return grid.reshape(len(grid), self.settings.uplink_slots, -1, tones.fft_size)

    def frame(self, number: int) -> np.ndarray:
        """int16 [pilot slots then data slots, antenna, sample, I or Q]."""
        settings, layout = self.settings, self.layout
        rng = np.random.default_rng([settings.seed, number, 1])
        profile = 0.5 ** np.arange(settings.taps)
        gains = np.sqrt(settings.antennas * profile / profile.sum()).astype(np.float32)
        taps = self._channels.draw(rng, settings.taps) * gains[:, None, None]

        size, occupied = layout.tones.fft_size, np.count_nonzero(layout.tones.training)
        noise_var = settings.users * 10 ** (-settings.snr_db / 10) / size
        scale = _LEVEL / math.sqrt(settings.users * occupied / size**2 + noise_var)
        pilot = np.tile(layout.tones.training, (1, layout.pilot_repeats, 1))
        data = self.grids(number % settings.payload_frames)

        samples = np.empty((layout.num_slots, settings.antennas, layout.slot_len, 2), np.int16)
        for slot, start in enumerate(layout.slot_times):
            is_pilot = slot < settings.users
            senders = slice(slot, slot + 1) if is_pilot else slice(None)
            grid = pilot if is_pilot else data[:, slot - settings.users]
            sent = self._transmit(rng, grid, senders, number * layout.frame_len + start)
            received = complex_gaussian(rng, settings.antennas, layout.slot_len)
            received *= np.float32(math.sqrt(noise_var))
            paths = np.concatenate([np.roll(sent, lag, axis=1) for lag in range(settings.taps)])
            received += np.concatenate(taps[:, :, senders], axis=1) @ paths
            axes = received.view(np.float32).reshape(samples.shape[1:]) * np.float32(scale)
            samples[slot] = np.rint(axes).clip(-32768, 32767)
        return samples

    def _transmit(
        self, rng: np.random.Generator, grid: np.ndarray, senders: slice, time: int
    ) -> np.ndarray:
        """The slot's waveforms [sender, sample] of `grid` [sender, symbol, bin]."""
        layout = self.layout
        if self.settings.distortion_db is not None:
            deviation = 10 ** (self.settings.distortion_db / 20) * abs(layout.tones.training)
            grid = grid + deviation * complex_gaussian(rng, *grid.shape)
        symbols = np.fft.ifft(grid)
        bursts = np.concatenate([symbols[..., -layout.cp_len :], symbols], axis=-1)
        waveforms = np.zeros((len(grid), layout.slot_len), complex)
        for waveform, burst, late in zip(
            waveforms, bursts, self.timing_offset[senders], strict=True
        ):
            waveform[_PADDING + late :][: burst.size] = burst.ravel()
        cycles = np.outer(self.cfo[senders] / _RATE, time + np.arange(layout.slot_len))
        return (waveforms * np.exp(2j * np.pi * cycles)).astype(np.complex64)


def simulate_capture(
    path: PathLike,
    settings: CaptureSettings,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Path]:
    """Writes a capture, and beside it a ul_data_f truth file per user, whose paths it returns."""
    simulator = CaptureSimulator(settings)

    def make_frame(number: int) -> np.ndarray:
        on_progress(number, settings.frames)
        return simulator.frame(number)

    return write_sounder(
        Path(path),
        layout=simulator.layout,
        schedule=simulator.schedule,
        rate=_RATE,
        modulation=settings.modulation,
        antennas=settings.antennas,
        num_frames=settings.frames,
        make_frame=make_frame,
        grids=np.stack([simulator.grids(i) for i in range(settings.payload_frames)], axis=1),
    )
