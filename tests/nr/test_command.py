# SPDX-License-Identifier: GPL-3.0-or-later
import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio.langevin import nr
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.simulation._cell import Cell, gaussian, random_payloads

SAMPLE = Path(__file__).with_name("grants_v1.json")
CARRIER = nr.Carrier(30e3, 11, 42, 3.6e9)
FIRST = nr.Pusch(17921, 12, 11)
SECOND = nr.Pusch(17922, 7, 8, 3, 2, ports=(2, 3), harq_process=5, tbs_lbrm=1277992)


def simulate(slots=9, snr_db=25, second=True):
    """The grids that the sample describes, and the payloads by slot and RNTI."""
    rng, grids, sent = np.random.default_rng(5), [], {}
    for slot in range(slots):
        users = [FIRST] * (slot in (1, 4)) + [SECOND] * (second and slot % 3 == 1)
        payloads = random_payloads(rng, users)
        sent |= {(slot, user.rnti): each.hex() for user, each in zip(users, payloads, strict=True)}
        noise = 10 ** (-snr_db / 20) * gaussian(rng, (4, 14, 132))
        grids.append(
            Cell(CARRIER, 4).receive(rng, users, payloads, snr_db, 17 + slot) if users else noise
        )
    return np.array(grids, np.complex64), sent


def samples_of(grids, start=0, offset=0):
    parts = [nr.modulate(CARRIER, grid, 17 + slot) for slot, grid in enumerate(grids)]
    samples = np.pad(np.concatenate(parts, 1), ((0, 0), (start, 0)))
    return samples * np.exp(2j * np.pi * offset / 7.68e6 * np.arange(samples.shape[1]))


def write_sigmf(path, samples, rate=7.68e6):
    samples.T.astype(np.complex64).tofile(path.with_suffix(".sigmf-data"))
    facts = {"datatype": "cf32_le", "version": "1.0.0", "sample_rate": rate, "num_channels": 4}
    meta = {"global": {f"core:{key}": value for key, value in facts.items()}, "captures": []}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return path.with_suffix(".sigmf-meta")


def edited(folder, edit):
    document = json.loads(SAMPLE.read_text())
    edit(document)
    (folder / "grants.json").write_text(json.dumps(document))
    return folder / "grants.json"


@pytest.fixture
def pusch(capsys):
    def run(*arguments, grants=SAMPLE, status=0, as_json=True):
        words = ["pusch", *arguments, "--grants", grants, *["--json"] * as_json]
        assert main(list(map(str, words))) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if as_json else out

    return run


def decoded(report):
    return {(b["slot"], b["rnti"]): b["payload"] for b in report["blocks"] if b["ok"]}


@pytest.mark.parametrize(("start", "offset"), [(0, 0), (1234, 4700), (3830, -71e3)])
def test_slots_and_carrier_are_found_in_sigmf(pusch, tmp_path, start, offset):
    grids, sent = simulate()
    report = pusch(write_sigmf(tmp_path / "a", samples_of(grids, start, offset)))
    assert report["format_version"] == 1
    assert decoded(report) == sent
    assert [user["frequency_offset"] for user in report["users"]] == pytest.approx(
        [offset] * 2, abs=60
    )


def test_raw_files_by_antenna_through_a_drift_and_a_loss(pusch, tmp_path):
    grids, sent = simulate(90)
    samples = samples_of(grids, 500, 2000)
    samples = np.delete(samples, np.s_[500::3840], 1)
    samples = np.delete(samples, np.s_[60 * 3840 : 60 * 3840 + 700], 1)
    files = [tmp_path / f"{antenna}.sc16" for antenna in range(4)]
    for file, row in zip(files, samples, strict=True):
        (3000 * np.ascontiguousarray(row).view(float)).astype("<i2").tofile(file)
    found = decoded(pusch(*files))
    assert found.items() <= sent.items()
    assert {slot for slot, _ in sent.keys() - found.keys()} <= {61, 64}


@pytest.mark.parametrize("kept", [range(9), [1, 4, 7], [0, 1, 3, 4, 7, 8]])
def test_srsrans_dump_holds_some_of_the_slots(pusch, tmp_path, kept):
    grids, sent = simulate()
    grids[list(kept)].tofile(tmp_path / "rx_symbols.bin")
    assert decoded(pusch(tmp_path / "rx_symbols.bin", "--channels", 4)) == sent


def test_a_dump_ends_though_a_repeating_grant_never_matches(pusch, tmp_path):
    simulate()[0].tofile(tmp_path / "grids.bin")
    grants = edited(tmp_path, lambda d: d.update(grants=[d["grants"][1] | {"n_scid": 1}]))
    report = pusch(tmp_path / "grids.bin", "--grids", "--channels", 4, grants=grants)
    assert [block["cause"] for block in report["blocks"][:3]] == ["dmrs mismatch"] * 3
    assert not decoded(report)


@pytest.mark.parametrize(
    ("fields", "snr_db", "cause"),
    [
        ({"slots": [2, 3]}, 25, "no energy"),
        ({"n_scid": 1}, 25, "dmrs mismatch"),
        ({"rnti": 5}, 25, "crc"),
        ({}, -6, "weak"),
    ],
)
def test_says_what_it_found_when_nothing_decodes(pusch, tmp_path, fields, snr_db, cause):
    path = write_sigmf(tmp_path / "a", samples_of(simulate(snr_db=snr_db, second=False)[0]))
    grants = edited(tmp_path, lambda d: d.update(grants=[d["grants"][0] | fields]))
    report = pusch(path, grants=grants)
    assert [(b["ok"], b["payload"], b["cause"]) for b in report["blocks"]] == [
        (False, None, cause)
    ] * 2
    assert report["notes"][-1].startswith("in 2 of 2 blocks")


def test_names_the_first_slot_that_would_fit(pusch, tmp_path):
    path = write_sigmf(tmp_path / "a", samples_of(simulate()[0], 99))
    report = pusch(path, grants=edited(tmp_path, lambda d: d.pop("first_slot")))
    assert "if first_slot is 17" in report["notes"][0]


def packets_of(path):
    content, at = path.read_bytes(), 24
    while at < len(content):
        (length,) = struct.unpack_from("<I", content, at + 8)
        yield content[at + 16 : (at := at + 16 + length)]


def test_table_comparison_plot_and_pcap(pusch, tmp_path):
    grids, sent = simulate()
    path, pcap, plot = (
        write_sigmf(tmp_path / "a", samples_of(grids)),
        tmp_path / "a.pcap",
        tmp_path / "a.png",
    )
    text = pusch(path, "--compare", "mmse", "--pcap", pcap, "--plot", plot, as_json=False)
    assert "langevin: 5 of 5 blocks decoded" in text
    assert "mmse: " in text
    assert [line.split()[:3] for line in text.splitlines() if "1792" in line] == [
        ["17921", "2", "2"],
        ["17922", "3", "3"],
    ]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert {packet.split(b"mac-nr", 1)[1][17:].hex() for packet in packets_of(pcap)} == set(
        sent.values()
    )
    assert "it is also an input" in pusch(path, "--pcap", path, status=1)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(format_version=2), "its format_version is 2; this release reads 1"),
        (lambda d: d.pop("carrier"), "the field carrier is missing"),
        (lambda d: d.update(first_slot=20), "first_slot must be from 0 to 19"),
        (lambda d: d["carrier"].update(subcarrier_spacing=30), "carrier: subcarrier_spacing must"),
        (lambda d: d["carrier"].update(sample_rate=11.52e6), "but the recording's is 7.68 MHz"),
        (lambda d: d["grants"][1].update(port=[1]), "grants[1]: 'port' is no field; did you mean"),
        (lambda d: d["grants"][1].update(ports=[0]), "grants[1]: in slot 1, the grants of rnti"),
        (lambda d: d["grants"][0].update(rnti="0x4601"), "rnti must be an integer"),
        (lambda d: d["grants"][0].update(ptrs=True), "PT-RS is not supported"),
        (lambda d: d["grants"][0].pop("slots"), "grants[0]: slots must be a list"),
        (
            lambda d: d.update(grants=[d["grants"][0] | {"slots": [50]}]),
            "1 grants lie past the end",
        ),
    ],
)
def test_a_bad_grants_file_is_refused(pusch, tmp_path, edit, message):
    path = write_sigmf(tmp_path / "a", np.ones((4, 20000)))
    assert message in pusch(path, grants=edited(tmp_path, edit), status=1)


def test_the_data_lake_of_a_simulated_slot(pusch, tmp_path, rng):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    user = nr.Pusch(70, 9, 6, 200, 2, symbols=13, ports=(1, 5), dmrs_symbols=(2, 3), dmrs_length=2)
    sent = random_payloads(rng, [user])
    grid = Cell(nr.Carrier(30e3, 273, 51), 4).receive(rng, [user], sent, 25, 14)
    place = {"TsTaiNs": 10**18, "CellId": 51, "SFN": 3, "Slot": 14}
    bits = np.ascontiguousarray(grid).view(np.float32).astype(np.float16).view(np.int16).ravel()
    fh = arrow.table(
        {key: [value] for key, value in (place | {"nRxAnt": 4, "fhData": bits}).items()}
    )
    grant = place | {
        "rnti": 70,
        "mcsIndex": 9,
        "mcsTable": 1,
        "rbStart": 200,
        "rbSize": 6,
        "StartSymbolIndex": 0,
        "NrOfSymbols": 13,
        "numDmrsCdmGrpsNoData": 2,
        "ulDmrsScramblingId": 51,
        "dataScramblingId": 51,
        "SCID": 0,
        "rvIndex": 0,
        "harqProcessID": 1,
        "newDataIndicator": 1,
        "SubcarrierSpacing": 1,
        "dmrsPorts": 0b100010,
        "ulDmrsSymbPos": 0b1100,
        "dmrsConfigType": 0,
        "pduBitmap": 1,
    }
    rows = [grant, grant | {"rnti": 71, "pduBitmap": 3}, grant | {"CellId": 41}]
    paths = tmp_path / "fh.parquet", tmp_path / "fapi.parquet"
    parquet.write_table(fh, paths[0])
    parquet.write_table(arrow.Table.from_pylist(rows), paths[1])
    report = pusch(paths[0], grants=paths[1])
    assert decoded(report) == {(14, 70): sent[0].hex()}
    assert "UCI on PUSCH is not supported" in report["notes"][0]
    assert report["notes"][1] == "1 grants of cell 41 have no samples"
    assert "it is no fh table" in pusch(paths[1], grants=paths[0], status=1)
    paths[0].write_bytes(paths[0].read_bytes()[:-100])
    assert "truncated or damaged" in pusch(paths[0], grants=paths[1], status=1)


def test_real_phones_decode_to_what_their_base_station_logged(pusch, tmp_path, test_data):
    parquet = pytest.importorskip("pyarrow.parquet")
    fh, fapi = test_data / "nr-air/fh.parquet", test_data / "nr-air/fapi.parquet"
    report = pusch(fh, "--pcap", tmp_path / "air.pcap", grants=fapi)
    rows = parquet.read_table(fapi, columns=["SFN", "rnti", "pduData"]).to_pylist()
    logged = {
        (row["SFN"], row["rnti"]): bytes(row["pduData"]).hex() for row in rows if row["pduData"]
    }
    assert len(logged) == 11
    assert {(b["frame"], b["rnti"]): b["payload"] for b in report["blocks"]} == logged
    if not shutil.which("tshark"):
        pytest.skip("needs tshark for the rest")
    fields = [
        "--enable-heuristic",
        "mac_nr_udp",
        "-Tfields",
        "-emac-nr.sfn",
        "-emac-nr.rnti",
        "-e_ws.malformed",
    ]
    text = subprocess.check_output(["tshark", "-r", tmp_path / "air.pcap", *fields], text=True)
    assert {tuple(int(word, 0) for word in line.split()) for line in text.splitlines()} == set(
        logged
    )


@pytest.mark.radio
def test_the_demo_needs_no_file(tmp_path, capsys):
    assert main(["demo", "--5g", "--frames", "3", "--plot", str(tmp_path / "a.png")]) == 0
    text = capsys.readouterr().out
    assert "langevin: 18 of 18 blocks" in text
    assert "mmse: 18 of" not in text
    assert (tmp_path / "a.png").exists()
