# SPDX-License-Identifier: GPL-3.0-or-later
import struct

import numpy as np
import pytest
from gnuradio.langevin.coding import Ldpc, PacketFormat


def bits_of(labels, width):
    return np.unpackbits(labels[..., None], axis=-1)[..., 8 - width :]


def clean_llr(labels, width):
    """From [user, vector] to one frame's LLRs."""
    return (16.0 * bits_of(labels.T, width) - 8).reshape(1, labels.shape[1], -1)


def crc24(data):
    """By long division."""
    value = int.from_bytes(data, "big") << 24
    while value.bit_length() > 24:
        value ^= 0x1864CFB << value.bit_length() - 25
    return value


def gold_sequence(seed, count):
    first, second = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for i in range(1600 + count):
        first.append(first[i + 3] ^ first[i])
        second.append(second[i + 3] ^ second[i + 2] ^ second[i + 1] ^ second[i])
    return (np.array(first) ^ second)[1600 : 1600 + count]


def test_a_pdu_is_laid_out_as_the_manual_says():
    packets = PacketFormat.pdu(480, 4, 0.5)
    body = (struct.pack("<H", 5) + b"hello").ljust(117, b"\0")
    plain = np.frombuffer(body + crc24(body).to_bytes(3, "big"), np.uint8)
    scrambled = plain ^ np.packbits(gold_sequence(3 << 15, 960), bitorder="little")
    expected = Ldpc(960, 1920, 4).encode(np.unpackbits(scrambled))
    assert packets.max_payload == 115
    assert np.array_equal(bits_of(packets.encode([b"hello"], 3, 480), 4).ravel(), expected)


def test_an_agora_packet_is_its_header_and_payload_scrambled():
    payload = bytes(range(39))
    packet = struct.pack("<5H", 0, 1, 2, 39, crc24(payload) & 0xFFFF) + payload
    sent = {}
    for scrambled in (False, True):
        labels = PacketFormat.agora(304, 10, scrambled=scrambled).encode([b"", payload], 2, 608)
        assert not labels[304 + 297 :].any()
        bits = np.r_[np.zeros(36, np.uint8), bits_of(labels[304:], 4).ravel()[:356]]
        sent[scrambled] = np.packbits(bits, bitorder="little")[5:]  # after the punctured bits
    assert sent[False].tobytes() == packet[5:]
    assert (sent[True] ^ sent[False])[:3].tobytes() == bytes.fromhex("55f4a3")


@pytest.mark.parametrize(
    ("subcarriers", "mcs", "size"),
    [
        (1200, 17, 352),
        (1200, {"modulation": "64QAM", "code_rate": 0.333}, 352),
        (1200, {}, 198),
        (304, {"mcs_index": 10}, 49),
        (336, 17, 99),
        (704, 15, 198),
    ],
)
def test_agoras_packet_sizes(subcarriers, mcs, size):
    assert PacketFormat.agora(subcarriers, mcs).max_payload == size - 10


@pytest.mark.parametrize(
    ("packets", "vectors", "count"),
    [
        (PacketFormat.pdu(480, 4, 0.75), 480, 1),
        (PacketFormat.pdu(5000, 6, 0.8), 5000, 3),
        (PacketFormat.pdu(9001, 2, 0.25), 9001, 2),
        (PacketFormat.agora(336, 17), 1008, 3),
        (PacketFormat.agora(300, 12, base_graph=2, scrambled=False), 600, 2),
    ],
)
def test_packets_come_back_and_a_silent_user_has_none(packets, vectors, count, rng):
    sent = [[rng.bytes(size) for _ in range(count)] for size in (packets.max_payload, 7, 0)]
    labels = [packets.encode(own, user, vectors) for user, own in enumerate(sent)]
    labels.append(np.zeros(vectors, np.uint8))
    out = packets.decode(clean_llr(np.array(labels), packets.bits_per_symbol))
    assert out.ok.tolist() == [[True, True, True, False]] * count
    for user, own in enumerate(sent):
        for index, payload in enumerate(own):
            assert out.payloads[index, user, : out.lengths[index, user]].tobytes() == payload


@pytest.mark.parametrize(
    ("mcs", "version", "information_bits"),
    [
        ({"mcs_index": 10, "base_graph": 2}, "1.2.2", 10 * 144),
        ({"modulation": "64QAM", "code_rate": 0.333}, "1.2.1", 22 * 104),
        ({"mcs_index": 16}, "1.2.1", 22 * 72),
    ],
)
def test_the_code_of_each_of_agoras_branches(mcs, version, information_bits):
    assert PacketFormat.agora(1200, mcs, version=version).max_payload == information_bits // 8 - 10


@pytest.mark.parametrize("packets", [PacketFormat.pdu(480, 4, 0.5), PacketFormat.agora(480, 13)])
def test_the_packet_of_another_user_is_bad(packets):
    swapped = np.array([packets.encode([b"data"], user, 480) for user in (1, 0)])
    out = packets.decode(clean_llr(swapped, 4))
    assert not out.ok.any()
    assert not out.payloads.any()


def test_what_does_not_fit_is_named():
    with pytest.raises(ValueError, match="115, not 116"):
        PacketFormat.pdu(480, 4, 0.5).encode([bytes(116)], 0, 480)
    with pytest.raises(ValueError, match="1 packets, not 2"):
        PacketFormat.pdu(480, 4, 0.5).encode([b"", b""], 0, 480)
    with pytest.raises(ValueError, match="20 symbols of 2 bits"):
        PacketFormat.pdu(20, 2, 0.5)
    with pytest.raises(ValueError, match="120/1024"):
        PacketFormat.agora(1200, 0)
    with pytest.raises(ValueError, match="not 32"):
        PacketFormat.agora(1200, 32)
