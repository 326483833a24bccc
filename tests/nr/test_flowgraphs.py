# SPDX-License-Identifier: GPL-3.0-or-later
import re
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.langevin import nr
from gnuradio.langevin.simulation._cell import Cell, random_payloads

pytestmark = pytest.mark.radio
CARRIER = nr.Carrier(30e3, 8)
USERS = [nr.Pusch(1, 10, 8), nr.Pusch(2, 4, 5, ports=(2, 3))]


def received(run_flowgraph, receiver, samples):
    import pmt
    from gnuradio import blocks, gr

    graph, sink = gr.top_block(), blocks.message_debug()
    for antenna, row in enumerate(samples):
        graph.connect(blocks.vector_source_c(row), (receiver, antenna))
    graph.msg_connect(receiver, "blocks", sink, "store")
    run_flowgraph(graph)
    pdus = [pmt.to_python(sink.get_message(index)) for index in range(sink.num_messages())]
    return {(facts["slot"], facts["rnti"]): payload.tobytes() for facts, payload in pdus}


def test_the_receiver_takes_grants_as_messages_and_outlives_bad_input(run_flowgraph, rng):
    import pmt

    cell, sent, parts = Cell(CARRIER, 4), {}, [np.zeros((4, 777))]
    for slot in range(12):
        users = USERS[: 1 + (slot in (3, 8))]
        payloads = random_payloads(rng, users)
        sent |= {(slot, user.rnti): each for user, each in zip(users, payloads, strict=True)}
        grid = cell.receive(rng, users, payloads, 25, 15 + slot)
        parts.append(nr.modulate(CARRIER, grid * (np.nan if slot == 5 else 1), 15 + slot))
    samples = np.concatenate(parts, 1)
    samples = samples * np.exp(2j * np.pi * 9e3 / 3.84e6 * np.arange(samples.shape[1]))
    receiver = nr.pusch_receiver(CARRIER, 4, USERS[:1], first_slot=15)
    grant = {"slots": [3, 8], "rnti": 2, "mcs": 4, "blocks": 5, "ports": [2, 3]}
    for message in (grant | {"ports": [0]}, "what", grant | {"mcs": 40}, grant):
        receiver._post(pmt.intern("grants"), pmt.to_pmt(message))
    del sent[5, 1]
    assert received(run_flowgraph, receiver, samples) == sent
    assert receiver.totals() == {
        "blocks": {1: 12, 2: 2},
        "blocks_ok": {1: 11, 2: 2},
        "rejected": 3,
        "skipped": 0,
    }


def test_the_transmitter_sends_pdus_in_its_slots(run_flowgraph):
    import pmt
    from gnuradio import blocks, gr

    user = USERS[1]
    graph, phone = gr.top_block(), nr.pusch_transmitter(CARRIER, user, slots=[1, 3], amplitude=0.1)
    sinks = [blocks.vector_sink_c() for _ in user.ports]
    for layer, sink in enumerate(sinks):
        graph.connect((phone, layer), blocks.head(gr.sizeof_gr_complex, 5 * 1920), sink)
    for payload in (b"one", bytes(9999), b"two"):
        phone._post(
            pmt.intern("blocks"),
            pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload))),
        )
    run_flowgraph(graph)
    slots = np.array([sink.data() for sink in sinks]).reshape(2, 5, 1920).swapaxes(0, 1)
    assert not slots[::2].any()
    assert slots[1].std() == pytest.approx(0.1, rel=0.1)
    for slot, payload in ((1, b"one"), (3, b"two")):
        (out,) = nr.Receiver(CARRIER, 2).decode(
            nr.demodulate(CARRIER, slots[slot], slot), [user], slot
        )
        assert out.payload == payload.ljust(nr.tb_size(user) // 8, b"\0")
    assert phone.totals()["rejected"] == 1


def test_the_example_separates_six_phones_and_mmse_does_not(compile_grc):
    command = [sys.executable, compile_grc("six_phones"), "--slots=6"]
    text = subprocess.check_output(command, text=True, timeout=300)
    counts = {name: int(good) for name, good in re.findall(r"(\w+): (\d+) of 36 transport", text)}
    assert counts["langevin"] == 36
    assert counts["mmse"] < 27
