# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures of Agora's recorder."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._constellation import Constellation
from ..coding import PacketFormat
from ..receiver import TonePlan
from . import _hdf5, _limits
from ._trace import TraceCapture
from ._trace_file import TraceFile
from ._truth import Truth

# Each modulation's highest MCS index.
_LAST_MCS = {"qpsk": 9, "16qam": 16, "64qam": 28, "256qam": 31}
_COMB = 8
_LONGEST_SEQUENCE = 2039


class AgoraCapture(TraceCapture):
    format = "Agora"
    labelling = "agora"

    def __init__(self, files: Sequence[TraceFile], cell: int) -> None:
        super().__init__(files, cell)
        self._config = self._json("CONFIG")
        self._known_slots = self._number("UL_PILOT_SLOTS", "client_ul_pilot_syms", 0)
        if not 0 <= self._known_slots < self._first.uplink_slots:
            raise ValueError(
                f"this is a pilot-only capture: UL_PILOT_SLOTS is {self._known_slots} "
                f"of {self._first.uplink_slots} uplink slots"
            )
        tones = self._read_tones()
        users, self._comb = self._read_users()
        options: dict[str, Any] = {}
        if self._config.get("freq_domain_channel") or self._config.get("fft_in_rru"):
            options["frequency_domain"] = True
            # Spectra cannot be searched for their start, so only Agora's own window is right.
            if "ofdm_rx_zero_prefix_bs" in self._config:
                prefix = self._setting("ofdm_rx_zero_prefix_bs", 0)
                spare = self._first.slot_len - tones.fft_size - self._attributes.integer("CP_LEN")
                options |= {"prefix": prefix, "postfix": spare - prefix}
        known = self._known_values(tones, users)
        layout = self._slotted_layout(
            tones, comb=self._comb, num_users=users, known_values=known, **options
        )
        if layout.pilot_repeats > 1:
            raise ValueError(f"its slots hold {layout.pilot_repeats} symbols; Agora's hold one")
        self._use_layout(layout)
        start = layout.pilots[0][1]
        self._window = slice(start, start + tones.fft_size)
        self._half_floats = self._unswapped = False
        if layout.frequency_domain:
            self._inspect_spectra(tones)
        else:
            self._check_iq_order(tones)
        self._scheduled_users = min(users, self._setting("spatial_streams", users))
        self._mcs = self._read_mcs()
        self.modulation = self._read_modulation()

    def _json(self, name: str) -> dict[str, Any]:
        try:
            content = json.loads(self._attributes.text(name) or "{}")
        except (ValueError, RecursionError) as error:
            raise ValueError(f"attribute {name} is not JSON: {error}") from error
        return content if isinstance(content, dict) else {}

    def _setting(self, key: str, default: int) -> int:
        value = self._config.get(key, default)
        if not isinstance(value, int | float) or not abs(value) < 1e9 or value % 1:
            raise ValueError(f"{key} in CONFIG is {value!r:.40}, not a whole number")
        return int(value)

    def _number(self, attribute: str, key: str, default: int) -> int:
        return self._attributes.integer(attribute, default=self._setting(key, default))

    def _read_tones(self) -> TonePlan:
        """OFDM_DATA_SC is of no use: it is centred, wherever the subcarriers are."""
        size = self._attributes.integer("FFT_SIZE")
        _limits.check_count("FFT bins", size, _limits.MAX_FFT_SIZE)
        stated = self._attributes.complex_numbers("OFDM_PILOT_F")
        stated = np.zeros(size, complex) if stated is None else stated
        if len(stated) != size:
            raise ValueError(f"OFDM_PILOT_F has {len(stated)} bins, but FFT_SIZE is {size}")
        used = np.flatnonzero(abs(stated) > 1e-9)
        count = self._number("OFDM_DATA_NUM", "ofdm_data_num", len(used) or 1200)
        start = self._number("OFDM_DATA_START", "ofdm_data_start", (size - count) // 16 * 8)
        if count < _COMB or not 0 <= start <= size - count:
            raise ValueError(f"{count} subcarriers from number {start} do not fit {size} FFT bins")
        pilot = stated[used] if len(used) == count else _zadoff_chu(count) * _ramp(count, 1 / 4)
        pilot = pilot / np.sqrt(np.mean(abs(pilot) ** 2))
        training = np.pad(pilot, (start, size - start - count))
        return TonePlan.from_centred(training, start + np.arange(count))

    def _read_users(self) -> tuple[int, int]:
        """How many there are, and how many share a pilot symbol."""
        slots = self._first.pilot_slots
        radios = self._setting("ue_radio_num", slots)
        channels = len(str(self._config.get("ue_channel", self._config.get("channel", "A"))))
        users = self._attributes.integer("CL_NUM", default=radios * channels)
        _limits.check_count("users", users, _limits.MAX_USERS)
        if self._config.get("freq_orthogonal_pilot", users > slots):
            comb = self._setting("pilot_sc_group_size", _COMB)
            if users > comb:
                raise ValueError(f"the pilots of {users} users overlap on a comb of {comb}")
            return users, comb
        if users > slots:
            raise ValueError(f"the pilots of {users} users overlap in {slots} pilot slots")
        return slots, 1

    def _known_values(self, tones: TonePlan, users: int) -> np.ndarray:
        """The first uplink slots: the pilot's sequence, with a phase ramp for each user."""
        shape = (self._known_slots, users, tones.fft_size)
        _limits.check_backed("known symbols", 8 * math.prod(shape), self._first.size)
        numbers = self._setting("ue_ant_offset", 0) + np.arange(users)[:, None]
        ramps = _ramp(len(tones.data_bins), numbers / 6 - 1 / 4)
        values = np.zeros(shape, np.complex64)
        values[..., tones.data_bins] = tones.training[tones.data_bins] * ramps
        return values

    def _inspect_spectra(self, tones: TonePlan) -> None:
        """Agora's channel simulator centres its spectra. Its sender does not, and may put half
        floats at the start of the slot. The file says nothing of either."""
        pilots = self._some_pilots()
        # Read as half floats, the whole numbers from -1024 to -1 are NaN.
        halves = pilots[:, : tones.fft_size].view(np.float16)
        self._half_floats = bool(np.isfinite(halves).all() and (halves < 0).any())
        if self._half_floats:
            self.sample_type = "fc32"
        spectra = halves if self._half_floats else pilots[:, self._window]
        power = np.square(spectra, dtype=float).sum(axis=(0, 2))
        centred = np.fft.ifftshift(power)
        self._unswapped = power[tones.data_bins].sum() > 1.05 * centred[tones.data_bins].sum()

    def _read_mcs(self) -> dict[str, Any]:
        stated = self._json("UL_MCS") or self._config.get("ul_mcs")
        return stated if isinstance(stated, dict) else {}

    def _read_modulation(self) -> str:
        if (stated := self._attributes.text("CL_MODULATION").lower()) in _LAST_MCS:
            return stated
        if isinstance(index := self._mcs.get("mcs_index"), int):
            return next((name for name, last in _LAST_MCS.items() if 0 <= index <= last), "")
        stated = str(self._mcs.get("modulation")).lower()
        return stated if stated in _LAST_MCS else ""

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        spectra = items[0][:, :, self._window]
        if self._half_floats:
            stored = np.empty((*items[0].shape, 2), np.int16)
            super()._fill(frame, [stored])
            halves = stored[:, :, : spectra.shape[2]].view(np.float16)
            items[0][:] = 0
            spectra.real, spectra.imag = halves[..., 0], halves[..., 1]
        else:
            super()._fill(frame, items)
        if self._unswapped:
            spectra[:] = np.fft.fftshift(spectra, axes=2)

    def _packet_format(self) -> PacketFormat:
        scrambled = bool(self._config.get("wlan_scrambler", True))
        version = self._attributes.text("SOFTWARE_VERSION")
        mcs = self._mcs
        # Releases have it within ul_mcs, and ignore one outside.
        graph = mcs.get("base_graph", 1 if version else self._setting("base_graph", 1))
        if graph not in (1, 2):
            raise ValueError(f"its base_graph is {graph!r:.40}, not 1 or 2")
        # The develop branch had MCS indices before its version changed.
        indexed = "mcs_index" in mcs and mcs.get("modulation", "16QAM") != self.modulation.upper()
        packets = PacketFormat.agora(
            self.num_subcarriers,
            mcs,
            int(graph),
            scrambled,
            version="" if indexed else version,
            first_user=self._setting("ue_ant_offset", 0),
        )
        if (bits := packets.bits_per_symbol) != Constellation(self.modulation).bits_per_symbol:
            raise ValueError(f"its MCS has {bits} bits a symbol, which is not {self.modulation}")
        return packets

    def _own_truth(self) -> Truth | None:
        sent = _hdf5.dataset(self._first.group, "TxUplink")
        if sent is None:
            return None
        expected = (1, self._first.uplink_slots, self.num_users, 2 * self.num_subcarriers)
        if sent.shape[1:] != expected or sent.dtype.kind != "f":
            raise ValueError(f"TxUplink has shape {list(sent.shape)}, not {[1, *expected]}")
        _limits.check_array("TxUplink", sent.shape, 4, self._first.size)
        points = sent[:, 0, self._known_slots :].astype(np.float32).view(np.complex64)
        return Truth("TxUplink", points.swapaxes(2, 3), len(points))

    def _details(self) -> dict[str, object]:
        assert self.layout is not None
        return {
            **super()._details(),
            "Agora version": self._attributes.text("SOFTWARE_VERSION"),
            "pilots": f"combs of {self._comb}" if self._comb > 1 else "a slot each",
            "known uplink slots": self._known_slots,
            "samples": "frequency domain" if self.layout.frequency_domain else "time domain",
        }


def _ramp(count: int, half_turns: float | np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(1j * np.pi * half_turns * np.arange(count)))


def _zadoff_chu(count: int) -> np.ndarray:
    candidates = range(min(count - 1, _LONGEST_SEQUENCE), 1, -1)
    length = next(n for n in candidates if all(n % d for d in range(2, math.isqrt(n) + 1)))
    root, place = math.floor(2 * length / 31 + 0.5), np.arange(count) % length
    return np.asarray(np.exp(-1j * np.pi * root * place * (place + 1) / length))
