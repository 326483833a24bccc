# SPDX-License-Identifier: GPL-3.0-or-later
"""NVIDIA's Aerial Data Lake: a Parquet table of grids, and one of FAPI grants."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..captures._errors import file_size, reading
from ..nr import Carrier, Pusch
from ..nr._config import SYMBOLS, TONES_PER_BLOCK
from .recording import Recording, Slot

_BLOCKS = 273  # The tables always have room for the widest carrier.
_SLOT_COLUMNS = ("TsTaiNs", "CellId", "SFN", "Slot")
_GRID_COLUMNS = (*_SLOT_COLUMNS, "nRxAnt", "fhData")
_SAME = {
    "rnti": "rnti",
    "mcs": "mcsIndex",
    "blocks": "rbSize",
    "first_symbol": "StartSymbolIndex",
    "symbols": "NrOfSymbols",
    "cdm_groups": "numDmrsCdmGrpsNoData",
    "dmrs_id": "ulDmrsScramblingId",
    "data_id": "dataScramblingId",
    "n_scid": "SCID",
    "rv": "rvIndex",
    "harq_process": "harqProcessID",
    "new_data": "newDataIndicator",
}
_GRANT_COLUMNS = (
    *_SLOT_COLUMNS,
    *_SAME.values(),
    *("SubcarrierSpacing", "mcsTable", "rbStart", "dmrsPorts", "ulDmrsSymbPos", "dmrsConfigType"),
)
_OPTIONAL = (
    "pduBitmap",
    "BWPStart",
    "FrequencyHopping",
    "CyclicPrefix",
    "TBSize",
    "targetCodeRate",
)


def is_parquet(path: Path) -> bool:
    with reading(path):
        file_size(path)
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"


@contextmanager
def _table(path: Path, needed: Collection[str], kind: str) -> Iterator[Any]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        advice = "pip install 'pyarrow<18'" if np.__version__ < "2" else "pip install pyarrow"
        raise ImportError(f"Aerial Data Lake files need pyarrow: {advice}") from None
    with reading(path):
        if not is_parquet(path):
            raise ValueError(f"it is not a Parquet file, as the Data Lake's {kind} table is")
        try:
            with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as table:
                if missing := [name for name in needed if name not in table.schema_arrow.names]:
                    raise ValueError(f"it is no {kind} table: it lacks the column {missing[-1]}")
                yield table
        except pyarrow.ArrowException as error:
            raise ValueError(f"the file is truncated or damaged ({error})") from error


def _numbers(batch: Any, name: str) -> np.ndarray:
    column = batch.column(name)
    if column.null_count:
        raise ValueError(f"its column {name} has empty cells")
    values: np.ndarray = column.to_numpy(zero_copy_only=False)
    if values.dtype.kind == "M":
        return values.astype("datetime64[ns]").view(np.int64)
    if values.dtype.kind not in "iufb":
        raise ValueError(f"its column {name} must hold numbers, not {column.type}")
    return values


def _set_bits(mask: int) -> list[int]:
    return [bit for bit in range(16) if mask >> bit & 1]


class DataLake(Recording):
    format = "Aerial Data Lake"

    def __init__(self, grids: Path, grants: Path) -> None:
        super().__init__([grids, grants])
        with _table(grids, _GRID_COLUMNS, "fh") as table:
            self.total = table.metadata.num_rows
        with _table(grants, _GRANT_COLUMNS, "fapi") as table:
            names = [*_GRANT_COLUMNS, *set(_OPTIONAL).intersection(table.schema_arrow.names)]
            whole = table.read(names, use_threads=False)
            columns = {name: _numbers(whole, name) for name in names}
        order = np.argsort(columns["TsTaiNs"], kind="stable")
        self._grants = {name: values[order] for name, values in columns.items()}
        self._rates: dict[tuple[int, int], float] = {}

    def slots(self) -> Iterator[Slot]:
        seen = np.zeros(len(self._grants["rnti"]), bool)
        refused: Counter[str] = Counter()
        with _table(self.paths[0], _GRID_COLUMNS, "fh") as table:
            for batch in table.iter_batches(1, columns=list(_GRID_COLUMNS), use_threads=False):
                place = {name: int(_numbers(batch, name)[0]) for name in _SLOT_COLUMNS}
                rows = self._rows_of(place)
                seen[rows] = True
                if not len(rows):
                    continue
                spacing = 15e3 * 2 ** int(self._grants["SubcarrierSpacing"][rows[0]])
                carrier = Carrier(spacing, _BLOCKS, place["CellId"] % 1008)
                if users := self._users(carrier, rows, refused):
                    number, time = place["Slot"], place["TsTaiNs"] / 1e9
                    yield Slot(carrier, _grid(batch), users, number, place["SFN"], number, time)
        self.notes += [
            f"{count} grants were left out: {why}" for why, count in refused.most_common(5)
        ]
        if not seen.all():
            cells = ", ".join(map(str, np.unique(self._grants["CellId"][~seen])[:8]))
            self.notes.append(f"{np.sum(~seen)} grants of cell {cells} have no samples")

    def _rows_of(self, place: dict[str, int]) -> np.ndarray:
        times, time = self._grants["TsTaiNs"], place["TsTaiNs"]
        rows = np.arange(times.searchsorted(time), times.searchsorted(time, "right"))
        for name in _SLOT_COLUMNS[1:]:
            rows = rows[self._grants[name][rows] == place[name]]
        return rows

    def _users(self, carrier: Carrier, rows: np.ndarray, refused: Counter[str]) -> list[Pusch]:
        users: list[Pusch] = []
        for row in rows:
            try:
                user = self._user({name: int(values[row]) for name, values in self._grants.items()})
                carrier._bound.check([each._bound for each in (*users, user)], 0)
                users.append(user)
            except (ValueError, TypeError) as error:
                refused[str(error)] += 1
        return users

    def _user(self, row: dict[str, int]) -> Pusch:
        """What was not recorded is -1 or 0. So TransformPrecoding, where 0 is on, is no use."""
        if row.get("CyclicPrefix", 0) > 0:
            raise ValueError("the extended cyclic prefix is not supported")
        parts, symbols = row.get("pduBitmap", 1), _set_bits(row["ulDmrsSymbPos"])
        process = (row["rnti"], row["harqProcessID"])
        rate = row.get("targetCodeRate", 0) / 10240
        if row["newDataIndicator"]:
            self._rates[process] = rate
        rate = self._rates.get(process, rate)
        fields: dict[str, Any] = {ours: row[theirs] for ours, theirs in _SAME.items()}
        return Pusch(
            **fields,
            first_block=row["rbStart"] + max(0, row.get("BWPStart", 0)),
            mcs_table=row["mcsTable"] + 1,
            ports=tuple(_set_bits(row["dmrsPorts"])) or (0,),
            dmrs_symbols=tuple(symbols),
            dmrs_type=row["dmrsConfigType"] + 1,
            dmrs_length=2 if symbols[1:2] == [each + 1 for each in symbols[:1]] else 1,
            tb_size=8 * row["TBSize"] if row.get("TBSize", 0) > 0 else None,
            code_rate=rate if rate > 0 else None,
            uci=bool(parts & 2),
            ptrs=bool(parts & 4),
            transform_precoding=bool(parts & 8) or row["mcsTable"] > 2,
            frequency_hopping=row.get("FrequencyHopping", 0) > 0,
        )


def _grid(batch: Any) -> np.ndarray:
    antennas = int(_numbers(batch, "nRxAnt")[0])
    if "int16" not in str(kind := batch.column("fhData").type):
        raise ValueError(f"its column fhData must hold lists of int16, not {kind}")
    values = batch.column("fhData").flatten().to_numpy(zero_copy_only=False)
    each = 2 * SYMBOLS * TONES_PER_BLOCK * _BLOCKS
    if values.itemsize != 2 or len(values) % each or not 0 < antennas * each <= len(values):
        raise ValueError(f"its fhData has {len(values)} numbers, not {antennas} antennas of {each}")
    # The bits of the integers are half-precision floats.
    floats = values[: antennas * each].view(np.float16).astype(np.float32)
    grid: np.ndarray = floats.view(np.complex64).reshape(antennas, SYMBOLS, -1)
    return grid
