# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses
import json
import pickle

import numpy as np
import pytest
from gnuradio.langevin import Constellation, nr
from gnuradio.langevin.coding import Ldpc

CARRIER = nr.Carrier(30e3, 24, cell_id=7)


def gold(seed, length):
    first, second = [1] + [0] * 30, [seed >> bit & 1 for bit in range(31)]
    for n in range(1600 + length):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return (np.array(first) ^ second)[1600 : 1600 + length]


def qpsk_bits(user, payload):
    """What a one-layer QPSK grant sends, in the order of its circular buffer."""
    grid = nr.transmit(CARRIER, user, payload)[0, :, : 12 * user.blocks]
    data = np.delete(grid, user.dmrs_symbols, 0).ravel()
    bits = (data.view(np.float32) < 0) ^ gold((user.rnti << 15) + 7, 2 * data.size)
    return bits.reshape(-1, 2).T.ravel()


def test_the_reference_slots_are_sent_alike(test_data):
    cases = json.loads((test_data / "nr-pusch/slots.json").read_text())
    assert cases
    with np.load(test_data / "nr-pusch/slots.npz") as file:
        for name, case in cases.items():
            carrier, user = nr.Carrier(**case["carrier"]), nr.Pusch(**case["user"])
            layers = nr.transmit(carrier, user, file[f"payload_{name}"].tobytes(), case["slot"])
            sent, ports = (x.reshape(len(x), -1).T for x in (layers, file[f"grid_{name}"]))
            precoder = np.linalg.lstsq(sent.astype(complex), ports, rcond=None)[0]
            assert np.allclose(sent @ precoder, ports, atol=1e-4), name


@pytest.mark.parametrize(
    ("fields", "size"),
    [
        # As a base station logged them, and the largest that there is.
        ({"mcs": 9, "blocks": 5, "symbols": 13, "dmrs_symbols": (0, 5, 10)}, 185),
        ({"mcs": 20, "blocks": 248, "symbols": 13, "dmrs_symbols": (0, 5, 10)}, 19985),
        ({"mcs": 27, "blocks": 273, "ports": (0, 1, 2, 3), "dmrs_symbols": (2,)}, 159749),
    ],
)
def test_known_transport_block_sizes(fields, size):
    assert nr.tb_size(nr.Pusch(1, mcs_table=2, **fields)) == 8 * size


def test_the_graph_follows_the_rate_of_the_mcs(rng):
    user = nr.Pusch(9, mcs=9, blocks=6)
    payload = rng.bytes(nr.tb_size(user) // 8)
    assert 8 * len(payload) == 1160
    rest = int.from_bytes(payload, "big") << 16
    while rest >> 16:
        rest ^= 0x11021 << rest.bit_length() - 17
    bits = np.unpackbits(np.frombuffer(payload + rest.to_bytes(2, "big"), np.uint8))
    assert Ldpc(1176, 1728).graph == 1
    code = pickle.loads(pickle.dumps(Ldpc(1176, 1728, graph=2)))
    assert np.array_equal(code.encode(bits)[:500], bits[2 * 120 :][:500])
    assert np.array_equal(qpsk_bits(user, payload), code.encode(bits))
    with pytest.raises(ValueError, match="graph 2 takes at most 3840 bits, not k = 4000"):
        Ldpc(4000, 8000, graph=2)


@pytest.mark.parametrize("tbs_lbrm", [None, 2400])
@pytest.mark.parametrize("rv", range(4))
def test_each_redundancy_version_reads_the_circular_buffer(rng, rv, tbs_lbrm):
    user, payload, z = nr.Pusch(9, mcs=9, blocks=6, rv=rv, tbs_lbrm=tbs_lbrm), rng.bytes(145), 120
    whole = qpsk_bits(nr.Pusch(9, 9, 24, tb_size=1160), payload)
    places = np.setdiff1d(np.arange(50 * z), np.arange(1176 - 2 * z, 8 * z))
    length = 3600 if tbs_lbrm else 50 * z
    start = (0, 13, 25, 43)[rv] * length // (50 * z) * z
    ring = np.roll(whole[: np.sum(places < length)], -np.sum(places < start))
    assert np.array_equal(qpsk_bits(user, payload), np.resize(ring, 1728))


@pytest.mark.parametrize("port", range(12))
def test_dmrs_of_twelve_ports(port):
    fields = {"dmrs_type": 2, "dmrs_length": 2, "cdm_groups": 3, "dmrs_id": 60000, "n_scid": 1}
    user = nr.Pusch(1, 27, 2, 3, 2, ports=(port,), dmrs_symbols=(3, 4), **fields)
    carrier = dataclasses.replace(CARRIER, offset_to_carrier=5)
    grid = nr.transmit(carrier, user, bytes(nr.tb_size(user) // 8), slot=19)[0]
    for second, symbol in enumerate((3, 4)):
        seed = (2**17 * (14 * 19 + symbol + 1) * 120001 + 120001) % 2**31
        sequence = (1 - 2.0 * gold(seed, 80)).view(complex)[32:].reshape(4, 2) * 1.5**0.5
        expected = np.zeros((4, 3, 2), complex)
        expected[:, port % 6 // 2] = sequence * [1, (-1) ** port] * (-1) ** (second * (port > 5))
        assert np.allclose(grid[symbol, 36:60], expected.ravel())
    assert not grid[:, :36].any()
    assert not grid[:, 60:].any()
    assert np.isin(grid[5, 36:60], Constellation("256qam", "nr").points).all()


@pytest.mark.parametrize(
    ("spacing", "rate"), [(15e3, None), (30e3, 11.52e6), (60e3, None), (120e3, None)]
)
def test_samples_are_the_standards_sum_of_tones(rng, spacing, rate):
    carrier = nr.Carrier(spacing, 4, frequency=3.4567e9, sample_rate=rate)
    slots, size = carrier.slots_per_frame // 10, carrier.fft_size
    grids = rng.normal(size=(slots, 2, 14, 96)).view(complex)
    parts = [nr.modulate(carrier, grid, slots + slot) for slot, grid in enumerate(grids)]
    samples, time = np.concatenate(parts, -1), 0
    assert samples.shape == (2, round(size * spacing / 1000))
    for symbol in range(14 * slots):
        prefix = (144 + 16 * slots * (symbol % (7 * slots) == 0)) * size // 2048
        tones = np.exp(2j * np.pi * np.outer(np.arange(-24, 24), np.arange(-prefix, size)) / size)
        turn = np.exp(-2j * np.pi * carrier.frequency * (time + prefix) / (size * spacing))
        expected = grids[symbol // 14, :, symbol % 14] @ tones * turn / size**0.5
        assert np.allclose(samples[:, time : time + prefix + size], expected, atol=1e-4)
        time += prefix + size
    for slot, part in enumerate(parts):
        assert np.allclose(nr.demodulate(carrier, part, slot), grids[slot], atol=1e-4)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rnti": 0}, "rnti must be from 1 to 65535, not 0"),
        ({"mcs": 29}, "mcs 29 of mcs_table 1 is kept for retransmissions"),
        ({"mcs": 28, "mcs_table": 2, "new_data": False}, "tb_size and code_rate"),
        ({"mcs": 32}, "mcs must be"),
        ({"mcs": 2.5}, "mcs must be an integer, not 2.5"),
        ({"mcs_table": 0}, "mcs_table must be"),
        ({"blocks": 0}, "blocks must be"),
        ({"first_block": -1}, "first_block is negative"),
        ({"first_symbol": 2}, "symbols must be from 1 to 12 after first_symbol 2, not 14"),
        ({"symbols": 10}, "dmrs_symbols holds 11"),
        ({"dmrs_symbols": ()}, "number of dmrs_symbols"),
        ({"dmrs_symbols": (2, 2)}, "dmrs_symbols must rise"),
        ({"dmrs_length": 2}, "dmrs_symbols must hold 3 after 2"),
        ({"symbols": 1, "dmrs_symbols": (0,)}, "no data"),
        ({"ports": (4,)}, "ports holds 4, but dmrs_type 1 with dmrs_length 1 has only 0 to 3"),
        ({"ports": (1, 1)}, "ports holds 1 twice"),
        ({"ports": 1}, "ports must be a list"),
        ({"ports": range(5), "dmrs_type": 2}, "number of ports"),
        ({"ports": (2,), "cdm_groups": 1}, "needs cdm_groups of at least 2"),
        ({"cdm_groups": 3}, "cdm_groups must be from 1 to 2"),
        ({"data_id": 1024}, "data_id must be"),
        ({"rv": 4}, "rv must be"),
        ({"new_data": "no"}, "new_data must be true or false"),
        ({"tb_size": 1001}, "tb_size 1001 is not a size"),
        ({"tbs_lbrm": 100}, "tbs_lbrm 100 is too small"),
        ({"uci": True}, "UCI on PUSCH is not supported"),
        ({"transform_precoding": True}, "transform precoding"),
        ({"ptrs": True}, "PT-RS"),
        ({"frequency_hopping": True}, "frequency hopping"),
    ],
)
def test_a_forbidden_grant_is_refused_by_its_field(fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nr.Pusch(**{"rnti": 1, "mcs": 5, "blocks": 4, **fields})


def test_other_refusals():
    user = nr.Pusch(1, 5, 4, first_block=21)
    with pytest.raises(ValueError, match="first_block 21 and blocks 4 do not fit"):
        nr.transmit(CARRIER, user, bytes(nr.tb_size(user) // 8))
    with pytest.raises(ValueError, match="the grant's 54 bytes, not 3"):
        nr.transmit(nr.Carrier(), user, b"abc")
    with pytest.raises(ValueError, match="subcarrier_spacing must be"):
        nr.Carrier(30)
    with pytest.raises(ValueError, match=r"sample_rate must be a multiple of 3\.84 MHz"):
        nr.Carrier(sample_rate=25e6)
    with pytest.raises(ValueError, match=r"samples must be \[\.\.\., 7680\]"):
        nr.demodulate(CARRIER, np.zeros(7000))
    assert pickle.loads(pickle.dumps(user)) == nr.Pusch(**vars(user)) == user
