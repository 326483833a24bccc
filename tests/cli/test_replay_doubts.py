# SPDX-License-Identifier: GPL-3.0-or-later
"""With no truth at hand, a capture decodes, is refused, or gets a note. Clean ones get none."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from capture_files import SAMPLES, agora, arrays, edit, editing, rewrite_samples, sounder
from gnuradio import langevin
from gnuradio.langevin._replay import diagnosis
from gnuradio.langevin.cli.main import main

PATH = Path("capture.hdf5")


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def replay(capfd):
    """The report, and the decided points unless the capture was refused."""

    def run(path=PATH, *options):
        status = main(["replay", str(path), "--json", "--threads=1", "--out=out.h5", *options])
        (report,) = json.loads(capfd.readouterr().out)["captures"]
        assert status == int("error" in report)
        if status:
            return report, None
        with h5py.File("out.h5") as file:
            return report, file["symbols"][()]

    return run


def without_truth(**settings):
    sent = sounder(PATH, **{"antennas": 12, "users": 3, "snr_db": 28, **settings}).payloads
    for side_file in Path().glob("ul_data_*"):
        side_file.unlink()
    edit(PATH, TX_FD_DATA_FILENAMES=None)
    return sent


def complex_samples(change, datasets=SAMPLES):
    """`change` takes complex [frame, slot, antenna, sample]."""

    def spoil():
        with editing(PATH) as group:
            for name in datasets:
                changed = change(group[name][:, 0].astype(float).view(complex))
                values = np.ascontiguousarray(changed).view(float)
                group[name][:, 0] = np.rint(values).clip(-32768, 32767)

    return spoil


def attributes(**values):
    return lambda: edit(PATH, **values)


def other_bin_order():
    with editing(PATH) as group:
        shifted = np.fft.fftshift(group.attrs["OFDM_PILOT_F"])
    edit(PATH, OFDM_PILOT_F=shifted, OFDM_DATA_SC=None, OFDM_PILOT_SC=None)


def pilots_mixed(*rows):
    return complex_samples(lambda x: np.einsum("pq,fqas->fpas", rows, x), SAMPLES[:1])


def as_half_floats(samples):
    return (samples / 32768).astype(np.float16).view(np.int16)


NOISE = np.random.default_rng(0).normal(size=(3, 1, 12, 1120))
SPOILS = {
    "called QPSK": attributes(CL_MODULATION="QPSK"),
    "called 64-QAM": attributes(CL_MODULATION="64QAM"),
    "I and Q swapped": complex_samples(lambda x: 1j * x.conj()),
    "Q negated": complex_samples(np.conj),
    "Q lost": complex_samples(lambda x: x.real + 0j),
    "half a band off": complex_samples(lambda x: x * (-1) ** np.arange(1120)),
    "a subcarrier off": complex_samples(lambda x: x * np.exp(2j * np.pi * np.arange(1120) / 64)),
    "other bin order": other_bin_order,
    "short cyclic prefix": attributes(CP_LEN=8),
    "no cyclic prefix": attributes(CP_LEN=0),
    "wrong padding": attributes(PREFIX_LEN=80, POSTFIX_LEN=240),
    "wrong schedule": attributes(BS_FRAME_SCHED="UGGGGGGGGGGGGGGGGPPP"),
    "byte order": lambda: rewrite_samples(PATH, lambda x: x.byteswap()),
    "half floats": lambda: rewrite_samples(PATH, as_half_floats),
    "off by one value": lambda: rewrite_samples(PATH, lambda x: np.roll(x, 1, axis=-1)),
    "antennas shuffled": complex_samples(lambda x: np.roll(x, 1, axis=2), SAMPLES[1:]),
    "data of another frame": complex_samples(lambda x: np.roll(x, 1, axis=0), SAMPLES[1:]),
    "data a symbol late": complex_samples(lambda x: np.roll(x, 80, axis=3), SAMPLES[1:]),
    "data at half gain": complex_samples(lambda x: x / 2, SAMPLES[1:]),
    "only noise for data": complex_samples(lambda x: 3000 * NOISE + 0j, SAMPLES[1:]),
    "clipped": complex_samples(lambda x: 40 * x),
    "pilots collide": pilots_mixed([1, 1, 0], [0, 0, 0], [0, 0, 1]),
    "a pilot twice": pilots_mixed([1, 0, 0], [1, 0, 0], [0, 0, 1]),
    "a pilot missing": pilots_mixed([1, 0, 0], [0, 1, 0], [0, 0, 0]),
    "all zero": complex_samples(lambda x: 0 * x),
}


@pytest.mark.parametrize("name", SPOILS)
def test_a_spoilt_capture_decodes_or_says_so(replay, name):
    sent = without_truth(cfo_spread=200)
    SPOILS[name]()
    report, decided = replay()
    if "error" not in report and not report["notes"]:
        assert decided.shape[1:] == sent.shape[1:]
        assert np.mean(abs(decided - sent) > 1e-3) < 1e-3


@pytest.mark.parametrize(
    ("sent", "stated"),
    [("qpsk", "16qam"), ("qpsk", "64qam"), ("16qam", "qpsk"), ("16qam", "64qam")],
)
def test_a_wrong_modulation_is_named(replay, sent, stated):
    without_truth(modulation=sent)
    report, _ = replay(PATH, "--modulation", stated)
    assert f"look like {sent}, not {stated}" in report["notes"][0]


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "qpsk", "snr_db": 12},
        {"modulation": "64qam", "snr_db": 32, "cfo_spread": 300, "timing_spread": 4},
        {"antennas": 2, "users": 1, "snr_db": 35},
        {"antennas": 32, "users": 12, "correlation": 0.6, "distortion_db": -28},
        {"snr_db": 60},
    ],
    ids=str,
)
def test_a_clean_capture_gets_no_note(replay, settings):
    without_truth(**settings)
    report, _ = replay()
    assert (report["notes"], set(report["left_out"].values())) == ([], {0})
    assert all(user["estimated_ser"] < 1e-3 for user in report["users"])


@pytest.mark.parametrize("snr_db", [8, 11])
def test_the_estimated_error_rate_is_near_the_true_one(replay, snr_db):
    sent = without_truth(snr_db=snr_db, frames=6)
    report, decided = replay()
    true = np.mean(abs(decided - sent) > 1e-3, axis=(0, 1, 2))
    estimated = np.array([user["estimated_ser"] for user in report["users"]])
    assert (abs(np.log2(estimated / true)) < 1).all()
    assert any("likely wrong" in note for note in report["notes"]) == (estimated.max() > 0.01)


def test_losses_are_counted(replay):
    sent = without_truth(frames=4)
    with editing(PATH) as group:
        for name in SAMPLES:
            group[name][:, 0, :, 7] = group[name][3] = 0
        group["Pilot_Samples"][0, 0, 1, 2] = group["UplinkData"][1, 0, 0, 4] = 0
    report, decided = replay()
    np.testing.assert_array_equal(decided[:3], sent.repeat(3, axis=0))
    counts = report["left_out"]
    assert (counts["lost_packets"], counts["empty_frames"]) == (2, 1)
    assert (counts["dropped_antennas"], counts["unheard_symbols"]) == (3, sent.size)
    assert "users 0-2: not heard in up to 1 of 4 frames" in report["notes"][-1]


def test_a_capture_of_noise_is_a_failure(replay):
    without_truth(snr_db=-40)
    assert "no user was heard" in replay()[0]["error"]


def test_users_who_take_turns_are_counted_and_no_alarm(replay):
    agora(PATH, "PPPUU", users=3, spatial_streams=1)
    report, _ = replay()
    assert (report["notes"], report["left_out"]["silent_users"]) == ([], 1)


@pytest.mark.parametrize(
    ("noted", "frames", "told"), [(1, 1, 1), (1, 20, 0), (2, 20, 1), (9, 900, 0)]
)
def test_a_stray_frame_is_no_alarm(noted, frames, told):
    findings = {"notes": {"odd": "It is odd."}, "noted_frames": {"odd": noted}}
    assert len(diagnosis._recurring({"frames": frames}, findings)) == told


@pytest.mark.parametrize("method", ["langevin", "zf"])
@pytest.mark.parametrize("stated", [{}, {"noise_var": 0.5}], ids=str)
def test_ready_made_arrays_get_an_estimate_too(replay, method, stated):
    given = arrays(frames=300, symbols=8, antennas=6, users=4, noise=0.5)
    np.savez("a.npz", **given, **stated)
    report, _ = replay("a.npz", "--method", method)
    assert report["estimated_ser"] == pytest.approx(report["detectors"][0]["ser"], rel=0.3)
    assert not any("unexplained" in note for note in report["notes"])


def test_ready_made_arrays_that_do_not_fit(replay):
    given = arrays(frames=40)
    np.savez("a.npz", **{**given, "H": given["H"].conj()}, noise_var=0.005)
    report, _ = replay("a.npz")
    assert any("unexplained" in note for note in report["notes"])
    assert report["estimated_ser"] > 0.3


@pytest.mark.parametrize("antennas", [3, 8])
@pytest.mark.parametrize(
    ("modulation", "scale"), [("qpsk", 2**0.5), ("64qam", 42**0.5), ("16qam", 0.1)]
)
@pytest.mark.parametrize("scaled_truth", [False, True])
def test_points_of_another_scale(replay, rng, antennas, modulation, scale, scaled_truth):
    H = arrays(frames=30, antennas=antennas)["H"]
    x = rng.choice(langevin.Constellation(modulation).points, (30, 6, 3))
    y = scale * (x @ H.swapaxes(1, 2) + 0.003 * rng.normal(size=(30, 6, antennas)))
    np.savez("a.npz", H=H, y=y, x=x * scale**scaled_truth)
    report, _ = replay("a.npz")
    assert (report["modulation"], report["detectors"][0]["ser"]) == (modulation, 0)
    assert f"at {scale:.3g} times the scale" in report["notes"][-1]
