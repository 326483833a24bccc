# SPDX-License-Identifier: GPL-3.0-or-later
"""Combs and known symbols of slotted layouts, and the layout's JSON file."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from gnuradio.langevin.receiver import FrameLayout, TonePlan

DATA = Path(__file__).with_name("data")
TYPED = '{\n "format_version": 1,\n "schedule": "BGPPUG",\n "cp_len": 8\n}\n'


def comb_layout():
    tones = TonePlan.from_centred(
        1j ** np.arange(16) * (np.arange(16) >= 4), range(5, 16), [4], [-1]
    )
    known = np.arange(3 * 16).reshape(1, 3, 16) * (0.5 - 0.25j)
    timing = {"cp_len": 4, "prefix": 2, "postfix": 3, "slot_len": 25}
    return FrameLayout.slotted("PPPGUUU", tones, comb=2, num_users=3, known_values=known, **timing)


def grid_layout():
    known, data = np.zeros((2, 3, 9), complex), np.zeros((3, 9), bool)
    known[:, :2, 1:] = np.array([[1, 1], [1j, -1j]])[..., None] * 1j ** np.arange(8) ** 2
    known[:, 2, 3], data[2, 4:] = [0.5, -0.25j], True
    return FrameLayout.from_grid(known, data, cp_len=2, guard=5)


def assert_same(one, other):
    np.testing.assert_equal(asdict(one), asdict(other))


def test_users_share_pilot_slots_on_combs_which_then_start_again():
    layout = comb_layout()
    assert layout.pilots == [(0, 6), (0, 6), (1, 6)]
    assert (layout.known_symbols, layout.symbols) == ([(2, 6), (3, 6)], [(4, 6), (5, 6)])
    centred = np.fft.fftshift(layout.pilot_values, axes=-1)
    assert [np.flatnonzero(row)[:2].tolist() for row in centred] == [[4, 6], [5, 7], [4, 6]]
    np.testing.assert_allclose(layout.pilot_values[:2].sum(axis=0), layout.tones.training)
    np.testing.assert_array_equal(layout.known_values[0], layout.pilot_values * [[1], [1], [0]])
    with pytest.raises(ValueError, match="5 users cannot be separated in 2 P slots"):
        FrameLayout.slotted("PPU", comb=2, num_users=5)
    with pytest.raises(ValueError, match=r"known_values must be \[fewer than 10, 2, 64\]"):
        FrameLayout.slotted("PPU", known_values=np.ones((1, 64)))


@pytest.mark.parametrize(
    "layout", [comb_layout(), FrameLayout.burst(2, 5), FrameLayout.slotted("PU"), grid_layout()]
)
def test_what_is_saved_is_loaded(tmp_path, layout):
    layout.save(tmp_path / "a.json")
    assert_same(FrameLayout.load(tmp_path / "a.json"), layout)


def test_version_1_opens():
    assert_same(FrameLayout.load(DATA / "layout-v1.json"), comb_layout())


def test_version_2_opens():
    assert_same(FrameLayout.load(DATA / "layout-v2.json"), grid_layout())


def test_only_a_grid_needs_version_2(tmp_path):
    comb_layout().save(tmp_path / "a.json")
    saved, sample = (
        json.loads(p.read_text()) for p in (tmp_path / "a.json", DATA / "layout-v1.json")
    )
    assert saved == sample


def test_a_grid_typed_by_hand(tmp_path):
    known, data = [[[1] * 8, [0] * 8]], [[0] * 8, [1, True, 0, 1, 1, 1, False, 1]]
    path = tmp_path / "a.json"
    path.write_text(json.dumps({"format_version": 2, "known": known, "data": data, "cp_len": 2}))
    assert_same(FrameLayout.load(path), FrameLayout.from_grid(known, data, cp_len=2))
    path.write_text(json.dumps({"known": known, "data": [[2] * 8] * 2}))
    with pytest.raises(ValueError, match=r"a\.json: data must hold true and false"):
        FrameLayout.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_layout_typed_on_windows(tmp_path, encoding):
    text = TYPED.replace("\n", "\r\n").replace("BGPPUG", "bg pp u g").replace("8", "8.0")
    (tmp_path / "a.json").write_bytes(text.encode(encoding))
    assert_same(FrameLayout.load(tmp_path / "a.json"), FrameLayout.slotted("BGPPUG", cp_len=8))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("8", "8,", "not JSON at line [45]"),
        ('"BGPPUG"', "“BGPPUG”", "line 3.*straight double quotes"),
        ("cp_len", "CP_length", "unknown key 'CP_length'; is it cp_len"),
        ("8", '"8"', "cp_len must be a whole number from 0 up, not '8'"),
        ("8", '8, "cp_len": 9', "'cp_len' is given twice"),
        ("BGPPUG", "BG-PP-UG", "schedule must be slot letters"),
        (": 1", ": 3", "format_version is 3"),
        ('"schedule": "BGPPUG",', "", "it lacks schedule"),
        ("8", '8, "slot_len": 1e12', "too large a frame"),
        ("8", '8, "tones": {"training": [1, 1], "data_bins": [2]}', "data_bins must lie below 2"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, cause):
    (tmp_path / "a.json").write_text(TYPED.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"a.json: .*{cause}"):
        FrameLayout.load(tmp_path / "a.json")
