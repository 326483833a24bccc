# SPDX-License-Identifier: GPL-3.0-or-later
import struct
import time
import zlib

import numpy as np
import pmt
import pytest
from air_link import gaussian
from gnuradio import blocks, digital, gr, langevin
from gnuradio import pdu as pdu_blocks
from gnuradio.langevin import coding, receiver

LAYOUT = receiver.FrameLayout.slotted("PPP" + "U" * 7)
FORMAT = coding.PacketFormat.pdu(LAYOUT.num_vectors, 4, 0.75)
PER_FRAME = LAYOUT.num_vectors // FORMAT.stride


def pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


@pytest.fixture
def transmit(run_flowgraph):
    def run(client, messages, frames, layout=LAYOUT):
        for message in messages:
            client.to_basic_block()._post(pmt.intern("packets"), message)
        top, sink = gr.top_block(), blocks.vector_sink_c()
        top.connect(client, blocks.head(8, frames * layout.frame_len), sink)
        run_flowgraph(top)
        return np.array(sink.data())

    return run


@pytest.mark.parametrize("user", [0, 3])
def test_a_client_sends_its_row_of_modulate(transmit, user):
    known = np.exp(1j * np.arange(4 * 64)).reshape(1, 4, 64)
    layout = receiver.FrameLayout.slotted("PPU", comb=2, known_values=known)
    packets = coding.PacketFormat.pdu(layout.num_vectors, 2, 0.5)
    client = receiver.uplink_client(layout, user, packets, "qpsk", labelling="nr", amplitude=0.5)
    samples = transmit(client, [pdu(b"hello")], 2, layout)
    labels = [packets.encode(each, user, layout.num_vectors) for each in ([b"hello"], [])]
    points = langevin.Constellation("qpsk", "nr").points[np.reshape(labels, (2, -1, 48, 1))]
    expected = receiver.modulate(layout, points.repeat(4, -1))[user]
    np.testing.assert_allclose(samples, 0.5 * expected, atol=1e-6)


def test_only_good_packets_arrive_as_pdus(transmit, run_flowgraph, rng):
    assert PER_FRAME == 2
    sent = [[rng.bytes(size) for size in (1, FORMAT.max_payload, 77)], [b"one"], [b"other code"]]
    formats = [FORMAT, FORMAT, coding.PacketFormat.pdu(LAYOUT.num_vectors, 4, 0.8)]
    waves = [
        transmit(receiver.uplink_client(LAYOUT, user, formats[user]), map(pdu, payloads), 2)
        for user, payloads in enumerate(sent)
    ]
    air = gaussian(rng, 8, 3) @ waves + 0.01 * gaussian(rng, 8, 2 * LAYOUT.frame_len)
    frames = air.reshape(8, 2, -1, LAYOUT.slot_len).transpose(1, 2, 0, 3)

    block = receiver.uplink_receiver(
        LAYOUT, 8, packets=FORMAT, outputs=["packet_ok", "payloads", "lengths"]
    )
    when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5))
    tag = gr.tag_utils.python_to_tag((1, pmt.intern("rx_time"), when, pmt.PMT_F))
    sinks = [blocks.vector_sink_b(6), blocks.vector_sink_b(6 * FORMAT.max_payload, 2)]
    sinks.append(blocks.vector_sink_i(6))
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(blocks.vector_source_c(frames.ravel(), False, frames[0].size, [tag]), block)
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    top.msg_connect(block, "packets", store, "store")
    run_flowgraph(top)

    pdus = [store.get_message(index) for index in range(store.num_messages())]
    assert [
        (pmt.to_python(pmt.car(p)), bytes(pmt.u8vector_elements(pmt.cdr(p)))) for p in pdus
    ] == [
        ({"frame": 0, "packet": 0, "user": 0}, sent[0][0]),
        ({"frame": 0, "packet": 0, "user": 1}, b"one"),
        ({"frame": 0, "packet": 1, "user": 0}, sent[0][1]),
        ({"frame": 1, "packet": 0, "user": 0, "rx_time": (7, 0.5)}, sent[0][2]),
    ]
    assert list(sinks[0].data()) == [1, 1, 0] * 4
    assert bytes(np.reshape(sinks[1].data(), (12, -1))[3].tolist()) == sent[0][1]
    assert list(sinks[2].data()) == [1, 3, 0, FORMAT.max_payload, 0, 0, 77, 0, 0, 0, 0, 0]
    assert (block.totals()["packets"], block.totals()["packets_ok"]) == ([4, 4, 4], [4, 4, 0])


def test_bad_pdus_are_counted_and_the_stream_goes_on(transmit, capfd):
    client = receiver.uplink_client(LAYOUT, 0, FORMAT)
    floats = pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(3, 0))
    bad = [pdu(bytes(FORMAT.max_payload + 1)), floats, pmt.PMT_NIL, pmt.intern("text")]
    assert len(transmit(client, [*bad, pdu(b"good")], 1)) == LAYOUT.frame_len
    assert (client.totals()["rejected"], client.totals()["packets"]) == (4, 1)
    assert f"a packet holds {FORMAT.max_payload}" in "".join(capfd.readouterr())


def test_a_waiting_client_sends_only_full_frames():
    client = receiver.uplink_client(LAYOUT, 0, FORMAT, wait=True)
    top = gr.top_block()
    top.connect(client, blocks.null_sink(8))
    for _ in range(2 * PER_FRAME + 1):
        client.to_basic_block()._post(pmt.intern("packets"), pdu(b"x"))
    top.start()
    deadline = time.monotonic() + 60
    while client.totals()["frames"] < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.1)
    top.stop()
    top.wait()
    assert client.totals() == {"frames": 2, "packets": 2 * PER_FRAME, "queued": 1, "rejected": 0}


def add_receiver(top, clients, rng, packets=FORMAT, modulation="16qam"):
    """Returns it, and a function that gives each user's PDUs."""
    array = blocks.multiply_matrix_cc(gaussian(rng, 4, len(clients)).tolist(), gr.TPP_DONT)
    synchronizer, store = receiver.frame_synchronizer(LAYOUT, 4), blocks.message_debug()
    block = receiver.uplink_receiver(LAYOUT, 4, modulation, packets=packets, threads=1)
    for port, client in enumerate(clients):
        top.connect(client, (array, port))
    for port in range(4):
        top.connect((array, port), (synchronizer, port))
    top.connect(synchronizer, block)
    top.msg_connect(block, "packets", store, "store")

    def received(user):
        pdus = [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]
        return [data.tobytes() for metadata, data in pdus if metadata["user"] == user]

    return block, received


def feed(top, client, payloads):
    starts = np.cumsum([0, *map(len, payloads)]).tolist()
    tags = [
        gr.python_to_tag((start, pmt.intern("length"), pmt.from_long(len(each)), pmt.PMT_F))
        for start, each in zip(starts, payloads, strict=False)
    ]
    cutter = pdu_blocks.tagged_stream_to_pdu(gr.types.byte_t, "length")
    top.connect(blocks.vector_source_b(list(b"".join(payloads)), False, 1, tags), cutter)
    top.msg_connect(cutter, "pdus", client, "packets")


def test_waiting_clients_end_once_the_last_has_sent_all(run_flowgraph, rng):
    sent = [[rng.bytes(50) for _ in range(count)] for count in (1, 13, 4)]
    top, other = gr.top_block(), gr.top_block()
    clients = [receiver.uplink_client(LAYOUT, user, FORMAT, wait=True) for user in range(3)]
    for client, payloads in zip(clients, sent, strict=True):
        feed(top, client, payloads)
    _, received = add_receiver(top, clients, rng)
    stranger = receiver.uplink_client(LAYOUT, 0, FORMAT, wait=True)
    other.connect(stranger, blocks.null_sink(8))
    other.start()
    run_flowgraph(top)
    other.stop()
    other.wait()
    assert [received(user) for user in range(3)] == sent


def test_a_gnu_radio_constellation_carries_packets_at_its_own_scale(transmit, run_flowgraph, rng):
    stock, packets = (
        digital.constellation_qpsk(),
        coding.PacketFormat.pdu(LAYOUT.num_vectors, 2, 0.5),
    )
    wave = transmit(receiver.uplink_client(LAYOUT, 0, packets, stock), [pdu(b"hello")], 1)
    assert np.std(wave[3 * 1120 + 160 : 4 * 1120 - 160]) == pytest.approx(0.2, rel=0.1)
    top = gr.top_block()
    _, received = add_receiver(top, [blocks.vector_source_c(wave)], rng, packets, stock)
    run_flowgraph(top)
    assert received(0) == [b"hello"]


def fragment(number, before, after, share):
    """Version 1 of the format."""
    body = struct.pack(">BIHH", 1, number, before, after) + share
    return body + struct.pack(">I", zlib.crc32(body))


def test_long_pdus_are_joined_beside_a_client_that_does_not_split(run_flowgraph, rng):
    most = FORMAT.max_payload
    sizes = [1, most, most + 1, 2 * (most - 13), 1400, 5000]
    sent = [[*map(rng.bytes, sizes), fragment(1, 0, 0, b"a PDU")], [b"\1" * 40, rng.bytes(most)]]
    top = gr.top_block()
    clients = [receiver.uplink_client(LAYOUT, u, FORMAT, wait=True, split=u == 0) for u in (0, 1)]
    for client, payloads in zip(clients, sent, strict=True):
        feed(top, client, payloads)
    _, received = add_receiver(top, clients, rng)
    run_flowgraph(top)
    assert [received(0), received(1)] == sent


def test_a_pdu_that_lacks_a_fragment_is_counted_and_never_given_out(run_flowgraph, rng):
    pieces = [(1, 0, 2, b"no"), (1, 2, 0, b"middle")]
    pieces += [(2, 0, 1, b"no end"), (3, 1, 1, b"no"), (3, 2, 0, b"start")]
    pieces += [(4, 0, 1, b"who"), (4, 1, 0, b"le"), (4, 1, 0, b"le")]
    top, client = gr.top_block(), receiver.uplink_client(LAYOUT, 0, FORMAT, wait=True)
    feed(top, client, [fragment(*each) for each in pieces])
    block, received = add_receiver(top, [client], rng)
    run_flowgraph(top)
    assert (received(0), block.totals()["incomplete_pdus"]) == ([b"whole"], [4, 0, 0])


def test_formats_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match="user must be from 0 to 2, not 3"):
        receiver.uplink_client(LAYOUT, 3, FORMAT)
    with pytest.raises(ValueError, match=r"of 4 bits do not fit .*\[2\] bits"):
        receiver.uplink_client(LAYOUT, 0, FORMAT, "qpsk")
    with pytest.raises(TypeError, match="PacketFormat"):
        receiver.uplink_receiver(LAYOUT, 4, packets=0.75)
    with pytest.raises(ValueError, match="bits"):
        receiver.uplink_receiver(LAYOUT, 4, packets=FORMAT).set_modulation("qpsk")
