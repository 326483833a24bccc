# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous recordings: SigMF, and the raw files of File Sinks."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
from capture_files import gaussian, save_sigmf, sounder, stream
from gnuradio import blocks, gr
from gnuradio.langevin.captures import open_capture
from gnuradio.langevin.captures._describe import describe_capture
from gnuradio.langevin.captures._open import group_parts
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.receiver import FrameLayout, Receiver
from grid_layouts import GRIDS

SCHEDULE = "BGPPUG"
LAYOUT = FrameLayout.slotted(SCHEDULE)
SAMPLES, SENT = stream(LAYOUT)
INTERLEAVED = np.ascontiguousarray(SAMPLES.T)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def decided(paths, **options):
    with open_capture(paths, **{"layout": SCHEDULE, "modulation": "16qam", **options}) as capture:
        receiver = Receiver(capture.layout, capture.num_antennas, threads=1)
        return np.array([receiver.detect(capture.read(f)).symbols for f in capture.frames]), capture


def check(paths, **options):
    symbols, capture = decided(paths, **options)
    np.testing.assert_array_equal(symbols, SENT)
    assert (capture.num_antennas, capture.notes) == (4, [])


@pytest.mark.parametrize("name", ["cover", "shifts", "scattered"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_recording_of_a_grid(name, mirrored):
    GRIDS[name].save("grid.json")
    samples, sent = stream(GRIDS[name])
    (1j * samples.conj() if mirrored else samples).T.tofile("array.fc32")
    with open_capture("array.fc32", layout="grid.json", channels=4, modulation="16qam") as capture:
        receiver = Receiver(capture.layout, 4, threads=1)
        symbols = [receiver.detect(capture.read(frame)).symbols for frame in capture.frames]
    np.testing.assert_array_equal(symbols, sent)


def as_int16(samples):
    return np.rint(32768 * samples.view(np.float32)).astype("<i2")


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "middle"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci32_be", ">i4", 2**31, 0),
        ("cu32_le", "<u4", 2**31, 2**31),
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("cu16_le", "<u2", 2**15, 2**15),
        ("ci8", "i1", 2**7, 0),
        ("cu8", "u1", 2**7, 2**7),
    ],
)
def test_every_complex_type_has_full_scale_1(datatype, dtype, scale, middle):
    values = INTERLEAVED.view(np.float32).astype(float) * scale + middle
    content = (values if scale == 1 else np.rint(values)).astype(dtype).tobytes()
    with open_capture(save_sigmf(Path("a"), content, datatype, 4), layout=SCHEDULE) as capture:
        assert (len(capture.frames), capture.modulation) == (4, "16qam")
        frame, start = capture.read(1), capture._starts[1]
    frame = frame @ [1, 1j] / 32768 if frame.dtype == np.int16 else frame
    assert abs(start - (777 + 8 * 1120)) <= 8
    np.testing.assert_allclose(
        frame[0], SAMPLES[:, start:][:, :1120], atol=max(1e-6, scale**-1 * (scale > 1))
    )


@pytest.mark.parametrize("form", ["recording", "archive", "collection"])
def test_files_of_the_sigmf_package(form):
    sigmf = pytest.importorskip("sigmf")
    parts = dict(enumerate(SAMPLES)) if form == "collection" else {0: INTERLEAVED}
    for number, samples in parts.items():
        samples.tofile(f"{number}.sigmf-data")
        facts = {"core:datatype": "cf32_le", "core:num_channels": 4 // len(parts)}
        file = sigmf.SigMFFile(data_file=f"{number}.sigmf-data", global_info=facts)
        file.add_capture(0, metadata={"core:frequency": 3.6e9})
        file.add_annotation(100, 200, metadata={"core:comment": "a beacon"})
        file.tofile(f"{number}.sigmf-meta")
    if form == "archive":
        file.archive("all.sigmf")
    elif form == "collection":
        sigmf.SigMFCollection([f"{number}.sigmf-meta" for number in parts]).tofile("all")
    name = {"archive": "all.sigmf", "collection": "all.sigmf-collection"}.get(form, "0.sigmf-data")
    check(name)
    assert describe_capture(name)["carrier (GHz)"] == 3.6


@pytest.mark.parametrize(
    "sink", ["sigmf", "sigmf int16", "fc32", "sc16", "unnamed", "unnamed int16"]
)
def test_files_of_gnu_radios_sinks(run_flowgraph, capfd, sink):
    top, as_shorts = gr.top_block(), "16" in sink
    for number, samples in enumerate(SAMPLES):
        chain = [blocks.vector_source_c(samples)]
        chain += [blocks.complex_to_interleaved_short(False, 32768)] if as_shorts else []
        size = 2 if as_shorts else 8
        if sink.startswith("sigmf"):
            chain += [blocks.sigmf_sink_minimal(size, f"ant{number}", 5e6, 1e9, "", "", "", True)]
        else:
            chain += [blocks.file_sink(size, f"ant{number}.{sink.split()[0]}")]
        top.connect(*chain)
    run_flowgraph(top)
    names = sorted(map(str, Path().glob("ant*")))
    np.save("sent.npy", SENT)
    LAYOUT.save("frame.json")
    capfd.readouterr()
    options = "--layout frame.json --modulation 16qam --json --threads 1 --truth sent.npy"
    assert main(["replay", *names, *options.split()]) == 0
    (report,) = json.loads(capfd.readouterr().out)["captures"]
    assert (report["antennas"], report["symbols"], report["notes"]) == (4, SENT.size, [])
    assert report["detectors"][0]["errors"] == 0


def test_antennas_interleaved_in_one_raw_file():
    as_int16(INTERLEAVED).tofile("a.dat")
    check("a.dat", channels=4, sample_type="sc16")
    symbols, capture = decided("a.dat", channels=4, antennas=[0, 2, 3], frames=slice(1, 3))
    np.testing.assert_array_equal(symbols, SENT[1:3])
    assert capture.num_frames == 3  # The search stopped there.


def test_headers_between_the_samples_and_bytes_after_them():
    content = b"h" * 13 + INTERLEAVED[:4500].tobytes() + b"h" * 7 + INTERLEAVED[4500:].tobytes()
    captures = [{"sample_start": 50, "header_bytes": 13}, {"sample_start": 4550, "header_bytes": 7}]
    keys = {"dataset": "other.bin", "trailing_bytes": 64, "offset": 50}
    meta = save_sigmf(Path("a"), b"", "cf32_le", 4, captures, **keys)
    Path("other.bin").write_bytes(content + b"t" * 64)
    check(meta)
    assert describe_capture(meta)["samples"] == len(INTERLEAVED)


def test_samples_that_one_radio_dropped_do_not_shift_it():
    metas = [
        save_sigmf(Path(str(n)), each.tobytes(), captures=[{"global_index": 10**12}])
        for n, each in enumerate(SAMPLES)
    ]
    captures = [{"global_index": 10**12}, {"sample_start": 7000, "global_index": 10**12 + 7500}]
    save_sigmf(Path("2"), np.delete(SAMPLES[2], range(7000, 7500)).tobytes(), captures=captures)
    check(metas)


def test_a_pause_of_hours_is_not_searched():
    later = {"sample_start": 14000, "global_index": 14000 + 10**7 * LAYOUT.frame_len}
    meta = save_sigmf(Path("a"), INTERLEAVED.tobytes(), "cf32_le", 4, [{}, later])
    np.testing.assert_array_equal(decided(meta)[0], SENT)


def test_swapped_i_and_q_are_undone():
    meta = save_sigmf(Path("a"), (1j * INTERLEAVED.conj()).tobytes(), "cf32_le", 4)
    symbols, capture = decided(meta)
    np.testing.assert_array_equal(symbols, SENT)
    assert "swapped I and Q" in capture.notes[0]


def test_frames_that_were_not_found_are_counted(rng):
    samples = INTERLEAVED.copy()
    samples[7500:14000] = 0.002 * gaussian(rng, 6500, 4)
    symbols, capture = decided(save_sigmf(Path("a"), samples.tobytes(), "cf32_le", 4))
    np.testing.assert_array_equal(symbols, SENT[[0, 2, 3]])
    assert "no frame was found in 1 periods" in capture.notes[0]


def test_single_antennas_are_joined_and_arrays_are_not():
    one, two = (save_sigmf(Path(name), b"1" * 64) for name in "ab")
    left, right = (save_sigmf(Path(name), b"1" * 64, channels=2) for name in "cd")
    named = [one, one.with_suffix(".sigmf-data"), left, two, right]
    assert group_parts(named, has_layout=True) == [[one, two], [left], [right]]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"datatype": "rf32_le"}, "its samples are real"),
        ({"datatype": "cf24_le"}, "not a sample type"),
        ({"datatype": "cf32_be"}, "read as cf32_be, but looks like cf32_le"),
        ({"datatype": "ci16_le"}, "read as ci16_le, but looks like cf32_le"),
        ({"channels": 10**6}, "1000000 channels"),
        ({"channels": 2.5}, "core:num_channels must be a whole number"),
        ({"channels": 1000}, "samples, and a frame spans 3360"),
        ({"dataset": "../a.sigmf-data"}, "not the name of a file in the same folder"),
        ({"metadata_only": True}, "no samples"),
        ({"trailing_bytes": 10**9}, "hold no sample"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 3}]}, "not in the order"),
        (
            {"captures": [{"sample_start": n, "global_index": n * 6720} for n in range(9999)]},
            "gaps",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(keys, cause):
    meta = save_sigmf(Path("a"), INTERLEAVED.tobytes(), **{"channels": 4, **keys})
    with pytest.raises(ValueError, match=f"a.sigmf-meta: .*{cause}"):
        open_capture(meta, layout=SCHEDULE)


def test_noise_is_refused(rng):
    gaussian(rng, 50_000).astype(np.complex64).tofile("a.fc32")
    with pytest.raises(ValueError, match="no frame was found in its 50000 samples"):
        open_capture("a.fc32", layout=SCHEDULE)


def test_mistakes_in_what_goes_with_a_file():
    meta = save_sigmf(Path("a"), SAMPLES[0].tobytes())
    slower = save_sigmf(Path("b"), SAMPLES[1].tobytes(), sample_rate=1e6)
    with tarfile.open("a.sigmf", "w") as archive:
        archive.add(meta)
    sounder(Path("trace.hdf5"), frames=1)
    for paths, layout, cause in [
        (meta, None, "give --layout"),
        (meta, "frame", "slot letters such as"),
        ([meta, slower], SCHEDULE, "different sample rates"),
        ("a.sigmf", SCHEDULE, "samples of a.sigmf-meta are missing"),
        ("trace.hdf5", SCHEDULE, "describes its own frames"),
    ]:
        with pytest.raises(ValueError, match=cause):
            open_capture(paths, layout=layout)
