# SPDX-License-Identifier: GPL-3.0-or-later
"""The code that Agora derives from its configuration."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from .. import _native
from ._ldpc import whole

# Code rates in 1024ths by bits per symbol, in the order of the MCS index.
_RATES = {
    2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
    4: (340, 378, 434, 490, 553, 616, 658),
    6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    8: (754, 797, 841),
}
_SCHEMES = [(bits, rate / 1024) for bits, rates in _RATES.items() for rate in rates]
_BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
_LARGEST_LIFTING = 256
LATEST_VERSION = "1.2.2"

Mcs = int | Mapping[str, Any]


def takes_any_rate(version: str) -> bool:
    """Up to 1.2.1, the master branch, Agora knows no MCS index and uses code_rate as it is."""
    numbers = tuple(map(int, re.findall(r"\d{1,9}", version)[:3]))
    return bool(numbers) and numbers <= (1, 2, 1)


def scheme_of(mcs: Mcs, version: str) -> tuple[int, float]:
    """Bits per symbol and the code rate, of an MCS index or of Agora's `ul_mcs`."""
    if isinstance(mcs, Mapping) and ("mcs_index" not in mcs or takes_any_rate(version)):
        modulation, rate = mcs.get("modulation", "16QAM"), mcs.get("code_rate", 0.333)
        bits = _BITS.get(str(modulation).lower())
        if bits is None or not isinstance(rate, Real) or not 0.001 < float(rate) < 1:
            raise ValueError(f"Agora has no modulation {modulation!r} with code rate {rate!r}")
        if takes_any_rate(version):
            return bits, float(rate)
        wanted = int(1024 * float(rate) + 0.5)
        return bits, min(_RATES[bits], key=lambda listed: abs(listed - wanted)) / 1024
    index = whole("the MCS index", mcs["mcs_index"] if isinstance(mcs, Mapping) else mcs)
    if not 0 <= index < len(_SCHEMES):
        raise ValueError(f"the MCS index must be from 0 to {len(_SCHEMES) - 1}, not {index}")
    return _SCHEMES[index]


def code_of(subcarriers: int, bits: int, rate: float, base_graph: int) -> _native.ldpc_code:
    columns = 22 if base_graph == 1 else 10
    budget = int(subcarriers * rate * bits)
    sizes = filter(_native.is_lifting_size, range(_LARGEST_LIFTING + 1))
    fitting = (
        z for z, above in itertools.pairwise(sizes) if columns * z < budget < columns * above
    )
    rows = int(columns / rate + 0.5) - columns + 2
    try:
        return _native.ldpc_code.from_graph(base_graph, next(fitting, _LARGEST_LIFTING), rows)
    except ValueError as error:
        raise ValueError(
            f"code rate {1024 * rate:g}/1024 on base graph {base_graph} fits no code block: {error}"
        ) from None
