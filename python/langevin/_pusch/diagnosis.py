# SPDX-License-Identifier: GPL-3.0-or-later
"""Says why a transport block did not decode."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
import scipy.special

from ..nr import Carrier, Pusch, TransportBlock, tb_size
from ..nr._config import TONES_PER_BLOCK
from ..nr._waveform import dmrs
from .recording import Slot

CAUSES = {
    "no energy": "there is no energy in the granted blocks, beyond the noise. Check slots, "
    "first_block and the carrier's size and frequency",
    "dmrs mismatch": "there is a signal, but its DM-RS do not match. Check cell_id or dmrs_id, "
    "n_scid, ports, dmrs_symbols, dmrs_type and first_slot",
    "weak": "the DM-RS match, but the signal is too weak for its MCS",
    "crc": "the DM-RS match and the channel is good, but the CRC fails. Check rnti, data_id, mcs, "
    "mcs_table, rv, tbs_lbrm and the allocation's size",
}
_DEVIATIONS = 4
_CHANCE = 1e-3
_PREFIX = 9 / 128
_GAP_TO_CAPACITY_DB = 3


def cause_of(slot: Slot, user: Pusch, result: TransportBlock) -> str:
    """A key of CAUSES."""
    grid = np.where(np.isfinite(slot.grid), slot.grid, 0).astype(complex)
    if dmrs_match(slot.carrier, grid, user, slot.number) < 1:
        return "dmrs mismatch" if _holds_signal(grid, user) else "no energy"
    layers = len(user.ports)
    bits = tb_size(user) / (user._bound.data_elements() * layers)
    needed_db = 10 * np.log10((2**bits - 1) * layers / len(grid)) + _GAP_TO_CAPACITY_DB
    return "crc" if result.snr_db > needed_db else "weak"


def _tones(user: Pusch) -> slice:
    return slice(
        TONES_PER_BLOCK * user.first_block, TONES_PER_BLOCK * (user.first_block + user.blocks)
    )


def dmrs_match(carrier: Carrier, grid: np.ndarray, user: Pusch, number: int) -> float:
    """Over 1 if the grant's DM-RS are there: then the channel's power gathers at some delay."""
    known = dmrs(carrier, user, number)[:, None]
    seen = grid[:, user.dmrs_symbols, _tones(user)].astype(complex) * known.conj()
    seen = seen.reshape(*seen.shape[:2], -1, user.dmrs_length, seen.shape[-1]).sum(3)
    size = 4 * seen.shape[-1]
    reach = math.ceil(size * _PREFIX)
    profiles = (
        abs(scipy.fft.ifft(seen, size, norm="forward")[..., -reach + np.arange(2 * reach + 1)]) ** 2
    )
    # All antennas may hear one wrong signal, so together they count once.
    scores = profiles.sum(1) / np.maximum(np.sum(abs(seen) ** 2, (1, 3)), 1e-200)[..., None]
    terms = scores.shape[1]
    by_chance = scipy.special.gammainccinv(terms, _CHANCE / reach)
    most = terms * np.count_nonzero(known[0, 0, 0])
    return float(scores.sum(1).max() / min(by_chance, 0.75 * most))


def _holds_signal(grid: np.ndarray, user: Pusch) -> bool:
    """Whether the allocation is louder than the quiet part of the grid, or unlike white noise."""
    own = grid[:, user.first_symbol : user.first_symbol + user.symbols, _tones(user)]
    antennas = np.mean(abs(own) ** 2, (1, 2)) > 0
    if not antennas.any():
        return False
    own, power = own[antennas], np.mean(abs(grid[antennas]) ** 2, 0)
    # Cells of whole blocks, of whole symbols, and of the tones that a CDM group has in a symbol.
    by_tone = power.reshape(len(power), -1, 6).mean(1)
    cells = (power.reshape(len(power), -1, TONES_PER_BLOCK).mean((0, 2)), by_tone.ravel())
    for means in cells:
        spread = (antennas.sum() * power.size / len(means)) ** -0.5
        if np.mean(abs(own) ** 2) > means.min() * (1.5 + 2 * _DEVIATIONS * spread):
            return True
    own /= np.sqrt(np.mean(abs(own) ** 2, (1, 2), keepdims=True))
    blocks = own.reshape(*own.shape[:2], -1, TONES_PER_BLOCK).transpose(2, 0, 1, 3)
    blocks = blocks.reshape(user.blocks, len(own), -1)
    size = blocks.shape[-1]
    covariances = blocks @ blocks.conj().transpose(0, 2, 1) / size
    # For white noise both have a mean of 1; fading shows in the first, and QAM in the second.
    structure = size * np.mean(abs(covariances - np.eye(len(own))) ** 2)
    peakedness = np.mean(abs(own) ** 4) / 2
    return bool(
        structure > 2 + 2 * _DEVIATIONS / covariances.size**0.5
        or peakedness < 0.9 - _DEVIATIONS / own.size**0.5
    )
