# SPDX-License-Identifier: GPL-3.0-or-later
"""An uplink in plain NumPy, with the faults of real radios, to test the receiver against."""

from dataclasses import dataclass, field

import numpy as np
from gnuradio import langevin
from gnuradio.langevin import receiver


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def slotted(users, data_slots=1):
    return receiver.FrameLayout.slotted("G" + "P" * users + "U" * data_slots + "G")


def compress(waves, saturation):
    """Rapp's amplifier, on a waveform oversampled four times as an analogue one would see it."""
    length = waves.shape[1]
    bins = np.fft.fftfreq(length, 1 / length).round().astype(int)
    spectrum = np.zeros((len(waves), 4 * length), complex)
    spectrum[:, bins] = 4 * np.fft.fft(waves)
    fine = np.fft.ifft(spectrum)
    fine /= (1 + abs(fine / saturation) ** 4) ** 0.25
    return np.fft.ifft(np.fft.fft(fine)[:, bins]) / 4


@dataclass
class Link:
    """Powers are relative to one user at one antenna. Values are for all, or one each."""

    layout: receiver.FrameLayout = field(default_factory=lambda: slotted(4))
    antennas: int = 16
    modulation: object = "16qam"
    frames: int = 1
    noise: object = 0.01
    carrier_offset: object = 0.0  # cycles per sample
    phase_noise: float = 0.0  # radians per root sample
    user_delay: object = 0
    antenna_delay: object = 0
    user_gain: object = 1.0
    saturation: float | None = None
    jammer: float = 0.0
    paths: tuple = (0, 1, 2)
    seed: int = 0

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        users = self.layout.num_users
        shape = (self.frames, self.layout.num_symbols, self.layout.num_subcarriers)
        tables = [langevin.Constellation(m).points for m in np.broadcast_to(self.modulation, users)]
        self.labels = np.stack([rng.integers(len(table), size=shape) for table in tables], -1)
        self.points = np.stack([table[self.labels[..., u]] for u, table in enumerate(tables)], -1)
        profile = 0.5 ** np.arange(len(self.paths))
        self.taps = gaussian(rng, len(profile), self.antennas, users) * self.user_gain
        self.taps *= np.sqrt(profile / profile.sum())[:, None, None]
        self.waves = receiver.modulate(self.layout, self.points)

    def streams(self):
        """[antenna, sample]"""
        rng, waves = self.rng, self.waves
        if self.saturation:
            waves = compress(waves, self.saturation)
        drift = 2 * np.pi * np.reshape(self.carrier_offset, (-1, 1))
        steps = drift + self.phase_noise * rng.normal(size=waves.shape)
        waves = _delayed(waves * np.exp(1j * steps.cumsum(axis=1)), self.user_delay)
        paths = zip(self.taps, self.paths, strict=True)
        air = _delayed(sum(tap @ np.roll(waves, lag, 1) for tap, lag in paths), self.antenna_delay)
        air += np.sqrt(np.reshape(self.noise, (-1, 1))) * gaussian(rng, *air.shape)
        air += self.jammer**0.5 * np.outer(gaussian(rng, len(air)), gaussian(rng, air.shape[1]))
        return air.astype(np.complex64)

    def samples(self):
        """[frame, slot, antenna, sample]"""
        layout = self.layout
        frames = self.streams().reshape(self.antennas, self.frames, -1).swapaxes(0, 1)
        return np.stack([frames[..., t : t + layout.slot_len] for t in layout.slot_times], 1)

    def receive(self, samples=None, **options):
        """The first frame, after the receiver."""
        made = receiver.Receiver(
            self.layout, self.antennas, self.modulation, **{"threads": 1, **options}
        )
        return made.process(self.samples()[0] if samples is None else samples)

    def errors(self, frame, method="langevin"):
        """Each user's wrong symbols in the first frame."""
        result = langevin.detect(
            frame.H, frame.y, 1.0, modulation=self.modulation, method=method, threads=1
        )
        return (result.indices.reshape(self.labels[0].shape) != self.labels[0]).sum(axis=(0, 1))


def _delayed(rows, delays):
    pairs = zip(rows, np.broadcast_to(delays, len(rows)), strict=True)
    return np.array([np.roll(row, delay) for row, delay in pairs])
