# SPDX-License-Identifier: GPL-3.0-or-later
import time

import numpy as np
import pmt
import pytest
from air_link import gaussian
from gnuradio import blocks, gr, langevin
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


def test_formats_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match="user must be from 0 to 2, not 3"):
        receiver.uplink_client(LAYOUT, 3, FORMAT)
    with pytest.raises(ValueError, match=r"of 4 bits do not fit .*\[2\] bits"):
        receiver.uplink_client(LAYOUT, 0, FORMAT, "qpsk")
    with pytest.raises(TypeError, match="PacketFormat"):
        receiver.uplink_receiver(LAYOUT, 4, packets=0.75)
    with pytest.raises(ValueError, match="bits"):
        receiver.uplink_receiver(LAYOUT, 4, packets=FORMAT).set_modulation("qpsk")
