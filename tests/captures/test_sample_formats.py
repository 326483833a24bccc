# SPDX-License-Identifier: GPL-3.0-or-later
"""Each format's samples come back as they were written, on the right antenna at the right time."""

import gzip
import io
import json
import shutil
import struct
import tarfile
import wave
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from capture_files import gaussian, save_sigmf
from gnuradio.langevin.captures._open import group_parts
from gnuradio.langevin.captures._samples import open_samples

RNG = np.random.default_rng(0)
# Whole numbers over 128, which every sample type holds exactly.
X = (np.rint(12 * gaussian(RNG, 4, 1) * gaussian(RNG, 3000) * RNG.random(3000)) / 128).astype("c8")
PAIRS = np.ascontiguousarray(X.T).view(np.float32)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(paths, expected=X, notes="", **options):
    samples = open_samples(paths, **options)
    np.testing.assert_array_equal(samples.read(0, samples.length), expected)
    assert notes in " ".join(samples.notes) if notes else not samples.notes
    return samples


def sigmf(name, samples, captures=(), **keys):
    samples = np.atleast_2d(samples)
    Path(name).parent.mkdir(exist_ok=True)
    return save_sigmf(Path(name), samples.T.tobytes(), "cf32_le", len(samples), captures, **keys)


def collection(name, streams):
    listed = [{"name": stream, "hash": ""} for stream in streams]
    Path(f"{name}.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": listed}})
    )


def packed(name="all.sigmf", mode="w"):
    """Moves everything into an archive, each file after a member of macOS's."""
    files = sorted((path for path in Path().rglob("*") if path.is_file()), reverse=True)
    with tarfile.open(name, mode) as archive:
        for path in files:
            member = tarfile.TarInfo(str(path.with_name(f"._{path.name}")))
            member.size = 4
            archive.addfile(member, io.BytesIO(b"\0\5\26\7"))
            archive.add(path)
            path.unlink()
    return name


@pytest.mark.parametrize("name", ["ant{r}_part{n}", "part{n}_ant{r}"])
@pytest.mark.parametrize("counts_offset", [True, False])
def test_sigmf_that_rolls_over(name, counts_offset):
    cuts = [0, 700, 1900, 3000]
    parts = [
        sigmf(
            name.format(r=r, n=n),
            X[r, cuts[n] : cuts[n + 1]],
            [{"sample_start": cuts[n] * counts_offset}],
            offset=cuts[n],
        )
        for n, antennas in [(2, (2, 0, 3, 1)), (0, range(4)), (1, (3, 2, 1, 0))]
        for r in antennas
    ]
    assert group_parts(parts, has_layout=True) == [parts]
    check(parts)


def test_the_parts_of_an_array_are_one_capture_and_a_missing_one_is_noted():
    parts = [sigmf(f"p{at}", X[:, at : at + 1000], offset=at) for at in (0, 1000, 2000)]
    assert group_parts([*parts, other := sigmf("other", X)], has_layout=True) == [parts, [other]]
    check(parts)
    check(parts[::2], X * (np.arange(3000) // 1000 != 1), "starts 1000 samples late")


LEADS = [0, 200, 450, 3]
LATE = X * (np.arange(3000) >= np.c_[LEADS])


def test_antennas_that_start_apart_by_their_offset():
    check([sigmf(str(r), X[r, at:], offset=10**9 + at) for r, at in enumerate(LEADS)], LATE)


def test_dates_count_only_if_the_samples_agree():
    dates = [[{"datetime": f"2024-02-29T23:59:59.{200 * at:09}Z"}] for at in LEADS]
    dates[0] = [{"datetime": "2024-03-01T05:29:59+05:30"}]
    check([sigmf(str(r), X[r, at:], dates[r]) for r, at in enumerate(LEADS)], LATE, "aligned")
    check([sigmf(str(r), X[r], dates[r]) for r in range(4)], X, "so it was ignored")


@pytest.mark.parametrize("mode", ["", "w", "w:gz", "w:xz"])
def test_a_collection_chooses_and_orders_the_antennas(mode):
    for name, row in zip(["c", "a", "d", "b", "reference"], [*X, X[0]], strict=True):
        sigmf(f"{name}/{name}", row)
    collection("array", "cadb")
    check(packed(mode=mode) if mode else "array.sigmf-collection")


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package_with_a_dataset_of_another_name(suffix):
    package = pytest.importorskip("sigmf")
    X.T.tofile("rx.fc32")
    facts = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:dataset": "rx.fc32"}
    file = package.SigMFFile(data_file="rx.fc32", global_info=facts)
    file.add_capture(0)
    file.archive(f"a{suffix}")
    Path("rx.fc32").unlink()
    check(f"a{suffix}")


@pytest.mark.parametrize("form", ["arrays", "folders", "collections"])
def test_takes_in_one_archive_are_not_joined(form):
    for take, samples in {"one": X, "two": -X}.items():
        if form == "arrays":
            sigmf(f"{take}/{take}", samples)
            continue
        names = [f"{take}/{3 - r}" if form == "folders" else f"{take}{r}" for r in range(4)]
        for name, row in zip(names, samples, strict=True):
            sigmf(name, row)
        if form == "collections":
            collection(take, names)
    with pytest.raises(ValueError, match=r"2 take\(s\), two, one; name one as all.sigmf/two"):
        open_samples(packed())
    check("all.sigmf/one")
    check("all.sigmf/two", -X)


def test_a_wildcard_names_no_antenna_twice():
    for r, row in enumerate(X):
        sigmf(str(r), row, dataset=f"{r}.fc32", metadata_only=True)
        Path(f"{r}.sigmf-data").rename(f"{r}.fc32")
    check(sorted(Path().iterdir()))
    collection("array", "3210")
    check(sorted(Path().iterdir()), X[::-1])


@pytest.mark.parametrize("data", ["A.SIGMF-DATA", "A.sigmf-data", "a.Sigmf-Data"])
def test_sigmf_in_any_letter_case(data):
    sigmf("a", X).rename("A.SIGMF-META")
    Path("a.sigmf-data").rename(data)
    check("A.SIGMF-META")
    check(data)
    check(packed("ALL.SIGMF"))


@pytest.mark.parametrize("label", ["cf64_le", "cf32_be", "ci32_le", "ci16_le", "cu8"])
def test_floats_under_another_name(label):
    floats = gaussian(RNG, 4, 3000).astype("c8")
    meta = save_sigmf(Path("a"), floats.T.tobytes(), label)
    with pytest.raises(ValueError, match="give --sample-type cf32_le"):
        open_samples(meta)
    check(meta, floats, f"overrules core:datatype {label}", sample_type="fc32", channels=4)


def test_doubles_of_few_digits_are_not_taken_for_floats():
    check(save_sigmf(Path("a"), X.T.astype("c16").tobytes(), "cf64_le", 4))


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4", "u1", ">i2"])
def test_wav_files_of_scipy(dtype):
    kind = np.dtype(dtype)
    scale = 1 if kind.kind == "f" else 2 ** (8 * kind.itemsize - 1)
    values = ((PAIRS.astype(float) + (kind.kind == "u")) * scale).astype(dtype)
    scipy.io.wavfile.write("a.dat", 5_000_000, values)
    assert check("a.dat").sample_rate == 5e6


def test_wav_of_24_bits():
    with wave.open("a.wav", "wb") as file:
        file.setparams((8, 3, 48000, 0, "NONE", ""))
        file.writeframes((PAIRS * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    check("a.wav")


def chunk(name, content, size=None):
    size = len(content) if size is None else size
    return name + struct.pack("<I", size) + content + bytes(len(content) % 2)


def test_rf64_with_other_chunks_and_a_wav_that_was_never_closed():
    form = struct.pack("<2H2I4HII12x", 0xFFFE, 8, 1000, 32000, 32, 32, 22, 32, 0, 3)
    header = chunk(b"fmt ", form) + chunk(b"auxi", b"odd")
    sizes = chunk(b"ds64", struct.pack("<3QI", 0, PAIRS.nbytes, 0, 0))
    data = chunk(b"data", PAIRS.tobytes(), 2**32 - 1) + chunk(b"LIST", bytes(100))
    Path("a.wav").write_bytes(b"RF64\xff\xff\xff\xffWAVE" + sizes + header + data)
    check("a.wav")
    Path("a.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + header + chunk(b"data", PAIRS.tobytes(), 0))
    check("a.wav", notes="never closed")


def meta_sink(run_flowgraph, name, samples, detached, times=(), shorts=False):
    import pmt
    from gnuradio import blocks, gr

    def tag(at, key, value):
        return gr.tag_utils.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F))

    tags = [tag(0, "rx_freq", pmt.from_double(3.6e9))]
    for at, time in times:
        stamp = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(time / 5e6))
        tags.append(tag(at, "rx_time", stamp))
    samples, top = np.atleast_2d(samples), gr.top_block()
    chain = [blocks.vector_source_c(samples.T.ravel(), False, len(samples), tags)]
    chain += [blocks.complex_to_interleaved_short(True, 32768)] if shorts else []
    kind, size = (blocks.GR_FILE_SHORT, 4) if shorts else (blocks.GR_FILE_FLOAT, 8 * len(samples))
    sink = blocks.file_meta_sink(size, name, 5e6, 1, kind, True, 700, pmt.make_dict(), detached)
    top.connect(*chain, sink)
    run_flowgraph(top)
    sink.close()


@pytest.mark.radio
@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sinks_are_aligned_by_rx_time(run_flowgraph, detached):
    for r, at in enumerate(LEADS):
        kept, times = np.delete(X[r], range(1500, 1600))[at:], [(0, at), (1500 - at, 1600)]
        meta_sink(run_flowgraph, f"{r}.dat", kept, detached, times, shorts=r == 1)
    samples = check(sorted(Path().iterdir()), LATE * (np.arange(3000) // 100 != 15))
    assert (samples.sample_rate, samples.carrier) == (5e6, 3.6e9)


@pytest.mark.radio
def test_a_file_meta_sink_of_vectors_that_was_killed(run_flowgraph):
    meta_sink(run_flowgraph, "a.fc32", X, False)
    check("a.fc32")
    before, key, after = Path("a.fc32").read_bytes().rpartition(b"\5bytes\x0b")
    Path("a.fc32").write_bytes(before + key + bytes(8) + after[8:-5])
    check("a.fc32", X[:, :-1])


AS_INT16 = (32768 * X).view(np.float32).reshape(4, -1, 2).astype(np.int16)
ARRAYS = {
    "by antenna": X,
    "by time": np.ascontiguousarray(X.T),
    "transposed": X.T,
    "Fortran": np.asfortranarray(X),
    "doubles": X.astype(">c16")[None],
    "pairs": AS_INT16,
    "halves": (AS_INT16 / 32768).astype(np.float16),
    "fields": AS_INT16.view([("re", "i2"), ("im", "i2")])[..., 0],
}


@pytest.mark.parametrize("form", ARRAYS)
def test_numpy_arrays(form):
    np.save("a.npy", ARRAYS[form])
    check("a.npy")


def test_one_long_variable_among_others():
    np.savez_compressed("a.npz", rx=X.T, tx=X[0], rate=5e6)
    scipy.io.savemat("a.mat", {"samples": X, "rate": 5e6})
    check("a.npz")
    check("a.mat")


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.fc32", X.tobytes())


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        (lambda f: np.save(f, X.real), {}, r"float32 \[4, 3000\]; samples are"),
        (lambda f: np.save(f, X.reshape(2, 2, -1)), {}, "too many axes"),
        (lambda f: np.save(f, X), {"channels": 2}, "--channels 2 contradicts its NumPy header"),
        (lambda f: np.save(f, X), {"sample_type": "sc16"}, "--sample-type sc16 contradicts"),
        (lambda f: (np.save(f, X), f.truncate(999)), {}, "cut off"),
        (lambda f: scipy.io.wavfile.write(f, 8000, X[0].real), {}, "1 channel"),
        (lambda f: f.write(gzip.compress(X.tobytes())), {}, "gzip file is no SigMF archive"),
        (zipped, {}, "one array of samples"),
        (lambda f: np.savetxt(f, PAIRS), {}, "its content is text"),
        (lambda f: f.write(b"fLaC" + X.tobytes()), {}, "its content is FLAC"),
    ],
)
def test_content_is_not_taken_for_raw_samples(write, options, cause):
    with open("a.fc32", "wb") as file:
        write(file)
    with pytest.raises(ValueError, match=f"a.fc32: .*{cause}"):
        open_samples("a.fc32", **options)


def test_an_archive_that_unpacks_without_end_is_refused(monkeypatch):
    monkeypatch.setattr("gnuradio.langevin.captures._limits._FREE_BYTES", 0)
    sigmf("a", np.zeros(10**6, "c8"))
    shutil.move(packed(mode="w:gz"), "a.sigmf.gz")
    with pytest.raises(ValueError, match="bytes for its content"):
        open_samples("a.sigmf.gz")
