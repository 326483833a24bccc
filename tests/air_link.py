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


# 16 antennas and 8 users at 19 dB, and faults in its terms. Frequencies are at 5 MS/s.
ROOM = {"layout": slotted(8, data_slots=2), "noise": 0.1}
FAULTS = {
    "none": {},
    "walking": {"doppler": 40 / 5e6},
    "a long walk": {"doppler": 30 / 5e6, "layout": slotted(8, data_slots=6)},
    "sample clocks": {"clock": np.linspace(-25e-6, 25e-6, 8), "layout": slotted(8, data_slots=6)},
    "antenna phases": {"antenna_phase_noise": np.sqrt(2 * np.pi * 10 / 5e6)},
    "a tone": {"tone": 3},
    "an interferer": {"jammer": 10},
    "images": {"image": 0.125},
    "carrier offsets": {"carrier_offset": np.linspace(-7e3, 7e3, 8) / 5e6},
    "amplifiers": {"saturation": 1.2},
    "clipping": {"clip": 1.7},
}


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
    doppler: float = 0.0  # the largest shift, in cycles per sample
    clock: object = 0.0  # each user's error, in samples per sample
    antenna_phase_noise: float = 0.0
    image: float = 0.0  # amplitude of each transmitter's mirror image
    leakage: float = 0.0  # amplitude of each transmitter's carrier
    tone: float = 0.0
    clip: float | None = None  # full scale over the RMS of one axis, with all users sending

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
        if np.any(self.clock):
            waves = _drifting(self.layout, self.points, self.clock)
        waves = waves + self.image * np.exp(1j * np.arange(len(waves)))[:, None] * waves.conj()
        waves = waves + self.leakage * (waves != 0)
        if self.saturation:
            waves = compress(waves, self.saturation)
        drift = 2 * np.pi * np.reshape(self.carrier_offset, (-1, 1))
        steps = drift + self.phase_noise * rng.normal(size=waves.shape)
        waves = _delayed(waves * np.exp(1j * steps.cumsum(axis=1)), self.user_delay)
        paths = zip(self.taps, self.paths, strict=True)
        echoes = (self._through(tap, np.roll(waves, lag, 1)) for tap, lag in paths)
        air = _delayed(sum(echoes), self.antenna_delay)
        air += np.sqrt(np.reshape(self.noise, (-1, 1))) * gaussian(rng, *air.shape)
        air += self.jammer**0.5 * np.outer(gaussian(rng, len(air)), gaussian(rng, air.shape[1]))
        if self.tone:
            carrier = np.exp(2j * np.pi * 0.1234 * np.arange(air.shape[1]))
            air += self.tone**0.5 * np.outer(gaussian(rng, len(air)), carrier)
        if self.antenna_phase_noise:
            air *= np.exp(1j * self.antenna_phase_noise * rng.normal(size=air.shape).cumsum(axis=1))
        if self.clip:
            limit = self.clip * np.sqrt(len(waves) / 2)
            air = air.view(float).clip(-limit, limit).view(complex)
        return air.astype(np.complex64)

    def _through(self, tap, waves):
        """A moving tap is the sum of rays with Doppler shifts of their own."""
        if not self.doppler:
            return tap @ waves
        shifts = self.doppler * np.cos(np.pi * (np.arange(6) + 0.5) / 6)
        turns = np.exp(2j * np.pi * np.outer(shifts, np.arange(waves.shape[1])))
        scale = np.sqrt(np.mean(abs(tap) ** 2) / len(shifts))
        return sum(scale * gaussian(self.rng, *tap.shape) @ waves * turn for turn in turns)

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

    def detect(self, samples=None, soft=False, **options):
        """The first frame's decisions."""
        made = receiver.Receiver(
            self.layout, self.antennas, self.modulation, **{"threads": 1, **options}
        )
        return made.detect(self.samples()[0] if samples is None else samples, soft)

    def error_rates(self, decided):
        """Each user's, in the first frame."""
        return (abs(decided.symbols - self.points[0]) > 1e-3).mean(axis=(0, 1))

    def errors(self, frame, method="langevin"):
        """Each user's wrong symbols in the first frame."""
        result = langevin.detect(
            frame.H, frame.y, 1.0, modulation=self.modulation, method=method, threads=1
        )
        return (result.indices.reshape(self.labels[0].shape) != self.labels[0]).sum(axis=(0, 1))


def _drifting(layout, points, clocks):
    """Each data symbol is late by what its sender's clock has lost since its pilot."""
    size = layout.tones.fft_size
    times = np.array([layout.slot_times[slot] + start for slot, start in layout.symbols])
    pilots = np.array([layout.slot_times[slot] + start for slot, start in layout.pilots])
    delays = np.subtract.outer(times, pilots) * np.asarray(clocks)
    waves = receiver.modulate(layout, points).reshape(len(pilots), len(points), -1)
    for time, delay in zip(times, delays, strict=True):
        ramp = np.exp(-2j * np.pi * np.outer(delay, np.fft.fftfreq(size)))[:, None]
        body = np.fft.ifft(np.fft.fft(waves[..., time : time + size]) * ramp)
        waves[..., time - layout.cp_len : time + size] = body[..., np.arange(-layout.cp_len, size)]
    return waves.reshape(len(pilots), -1)


def _delayed(rows, delays):
    pairs = zip(rows, np.broadcast_to(delays, len(rows)), strict=True)
    return np.array([np.roll(row, delay) for row, delay in pairs])
