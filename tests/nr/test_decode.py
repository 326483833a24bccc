# SPDX-License-Identifier: GPL-3.0-or-later
import json
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.langevin import nr
from gnuradio.langevin.nr._waveform import symbol_starts
from gnuradio.langevin.simulation._cell import Cell, gaussian, random_payloads, sharing_blocks

CARRIER = nr.Carrier(30e3, 12)


def payloads_of(results):
    assert all(each.ok == (each.payload is not None) for each in results)
    return [each.payload for each in results]


def slot_of(rng, users, snr_db, antennas=4, slot=0, profile="B100"):
    sent = random_payloads(rng, users)
    return Cell(CARRIER, antennas, profile).receive(rng, users, sent, snr_db, slot), sent


def unfaded(rng, user, payload, snr_db, slot=0):
    grid = nr.transmit(CARRIER, user, payload, slot)
    return grid + 10 ** (-snr_db / 20) * gaussian(rng, grid.shape)


def test_the_reference_slots_decode(test_data):
    with np.load(test_data / "nr-pusch/slots.npz") as file:
        for name, case in json.loads((test_data / "nr-pusch/slots.json").read_text()).items():
            grid = file[f"grid_{name}"]
            receiver = nr.Receiver(nr.Carrier(**case["carrier"]), len(grid))
            (out,) = receiver.decode(grid, [nr.Pusch(**case["user"])], case["slot"])
            assert out.payload == file[f"payload_{name}"].tobytes(), name


def random_grants(rng, carrier):
    """Up to three that overlap in part, with the DM-RS that a cell would give them all."""
    kind, length = rng.integers(1, 3, 2)
    groups = rng.integers(1, kind + 2)
    ports = [port for port in range(2 * (kind + 1) * length) if port // 2 % (kind + 1) < groups]
    ports = rng.permutation(ports)[: rng.integers(1, 6)]
    fronts = rng.integers(4) + np.array(
        [[0], [0, 8], [0, 4, 8], [0, 3, 6, 9]][rng.integers(4 // length)]
    )
    symbols = (fronts[:, None] + np.arange(length)).ravel()
    for index, own in enumerate(
        np.array_split(ports, max(rng.integers(1, 4), len(ports) // 3 + 1))
    ):
        first_block, first = rng.integers(carrier.resource_blocks), rng.integers(symbols[0] + 1)
        if len(own):
            yield nr.Pusch(
                rnti=rng.integers(1, 20000) + 20000 * index,
                mcs=rng.integers(28),
                mcs_table=rng.integers(1, 4),
                first_block=first_block,
                blocks=rng.integers(1, carrier.resource_blocks - first_block + 1),
                first_symbol=first,
                symbols=rng.integers(max(symbols[-1] + 1, first + 6), 15) - first,
                ports=own,
                dmrs_symbols=symbols,
                dmrs_type=kind,
                dmrs_length=length,
                cdm_groups=groups,
                dmrs_id=1000 * groups,
                data_id=rng.integers(1024),
                n_scid=kind % 2,
                tbs_lbrm=rng.choice([None, 250_000]),
            )


@pytest.mark.parametrize("seed", range(60))
def test_random_legal_grants_come_through(seed):
    rng = np.random.default_rng(seed)
    carrier = nr.Carrier(15e3 * 2 ** (seed % 4), rng.integers(1, 33), rng.integers(1008), 3.5e9)
    users, slot = list(random_grants(rng, carrier)), rng.integers(carrier.slots_per_frame)
    sent = random_payloads(rng, users)
    grid = Cell(carrier, 8, "A30", doppler=0).receive(rng, users, sent, 45, slot)
    samples = nr.modulate(carrier, grid * 10 ** rng.uniform(-9, 9), slot)
    out = nr.Receiver(carrier, 8).decode(nr.demodulate(carrier, samples, slot), users, slot)
    assert payloads_of(out) == sent


def test_a_payload_of_zeros_decodes(simd_target):
    user = nr.Pusch(17, 16, 12, ports=(0, 1))
    grid = nr.transmit(CARRIER, user, zeros := bytes(nr.tb_size(user) // 8), 3)
    assert payloads_of(nr.Receiver(CARRIER, 2).decode(grid, [user], 3)) == [zeros]


def test_six_users_on_four_antennas_where_mmse_fails(rng):
    users, lost = sharing_blocks(6, 10, 12), {"langevin": 0, "mmse": 0}
    for slot in range(5):
        grid, sent = slot_of(rng, users, 15, slot=slot)
        for method in lost:
            out = nr.Receiver(CARRIER, 4, method=method).decode(grid, users, slot)
            lost[method] += sum(a != b for a, b in zip(payloads_of(out), sent, strict=True))
    assert lost["langevin"] <= 1
    assert lost["mmse"] >= 12


def test_twelve_layers_on_any_number_of_threads(rng):
    users = sharing_blocks(12, 16, 6)
    grid, sent = slot_of(rng, users, 16, antennas=16)
    alone, shared = (nr.Receiver(CARRIER, 16, threads=n).decode(grid, users) for n in (1, 3))
    assert payloads_of(alone) == payloads_of(shared) == sent


def test_each_users_snr_timing_and_offset_are_measured(rng):
    users = sharing_blocks(3, 5, 12)
    truth = [(20, 500e-9, 300), (12, -300e-9, -450), (16, 0, 0)]
    times = symbol_starts(CARRIER, 0)[:, None] / (30e3 * CARRIER.fft_size)
    grid, sent = gaussian(rng, (4, 14, 144)), random_payloads(rng, users)
    for user, payload, (snr_db, late, offset) in zip(users, sent, truth, strict=True):
        turn = np.exp(2j * np.pi * (offset * times - late * 30e3 * np.arange(144)))
        gains = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random((4, 1, 1)))
        grid += gains * turn * nr.transmit(CARRIER, user, payload)
    out = nr.Receiver(CARRIER, 4).decode(grid, users)
    assert payloads_of(out) == sent
    measured = [(each.snr_db, each.timing_offset, each.frequency_offset) for each in out]
    assert np.all(abs(np.subtract(measured, truth)) < [1, 40e-9, 20])


@pytest.mark.parametrize("tbs_lbrm", [None, 9000])
def test_retransmissions_add_up_by_process(rng, tbs_lbrm):
    first = nr.Pusch(5, 20, 12, harq_process=3, tbs_lbrm=tbs_lbrm)
    other, again = replace(first, harq_process=4), replace(first, rv=2, new_data=False)
    (payload, other_payload), receiver = (
        random_payloads(rng, [first, other]),
        nr.Receiver(CARRIER, 1),
    )
    grids = [unfaded(rng, user, payload, 9.5) for user in (first, again)]
    assert not receiver.decode(grids[0], [first])[0].ok
    assert not receiver.decode(unfaded(rng, other, other_payload, 9.5), [other])[0].ok
    assert receiver.decode(grids[1], [again])[0].payload == payload
    # The block may come once more, but not out of the memory alone.
    assert not receiver.decode(gaussian(rng, grids[0].shape), [again])[0].ok
    assert receiver.decode(grids[1], [again])[0].payload == payload
    assert not receiver.decode(grids[1], [replace(again, new_data=True)])[0].ok


def test_a_retransmission_may_have_another_size_and_modulation(rng):
    first = nr.Pusch(5, 27, 12, mcs_table=2)
    again = nr.Pusch(
        5,
        30,
        10,
        mcs_table=2,
        rv=2,
        new_data=False,
        tb_size=nr.tb_size(first),
        code_rate=948 / 1024,
    )
    (payload,), receiver = random_payloads(rng, [first]), nr.Receiver(CARRIER, 1)
    assert not receiver.decode(unfaded(rng, first, payload, 20), [first])[0].ok
    assert receiver.decode(unfaded(rng, again, payload, 20), [again])[0].payload == payload


def test_the_oldest_soft_bits_make_room(rng):
    users = [nr.Pusch(rnti, 20, 12) for rnti in range(1, 9)]
    sent, receiver = random_payloads(rng, users), nr.Receiver(CARRIER, 1, harq_memory=200_000)
    for user, payload in zip(users, sent, strict=True):
        assert not receiver.decode(unfaded(rng, user, payload, 9.5), [user])[0].ok

    def completes(index):
        again = replace(users[index], rv=2, new_data=False)
        return receiver.decode(unfaded(rng, again, sent[index], 9.5), [again])[0].ok

    assert completes(7)
    assert not completes(0)
    receiver.reset()
    assert not completes(7)


def test_nothing_comes_of_noise_silence_and_wrong_grants(rng):
    carrier = nr.Carrier(30e3, 2)
    receiver, cell = nr.Receiver(carrier, 2, threads=1), Cell(carrier, 2)
    mistakes = [{"rnti": 7}, {"data_id": 9}, {"n_scid": 1, "rnti": 8}, {"mcs_table": 3, "rv": 1}]
    for slot in range(600):
        users = sharing_blocks(1 + slot % 2, rng.integers(28), 1 + slot % 5 // 3)
        grid = gaussian(rng, (2, 14, 24)) * (slot % 6 > 0)
        if slot % 3 == 2:
            grid = cell.receive(rng, users, random_payloads(rng, users), 30, slot)
            users = [replace(users[0], **mistakes[slot % 4])]
        users = [replace(user, new_data=slot % 7 < 4) for user in users]
        for out in receiver.decode(grid, users, slot):
            assert not out.ok, slot
            assert np.isfinite([out.snr_db, out.timing_offset, out.frequency_offset]).all()


def test_a_faint_narrow_grant_is_tried(rng):
    user, receiver = nr.Pusch(1, 0, 1, mcs_table=3), nr.Receiver(CARRIER, 1)
    sent = random_payloads(rng, [user] * 20)
    out = [receiver.decode(unfaded(rng, user, payload, 3), [user])[0] for payload in sent]
    assert sum(a == b for a, b in zip(payloads_of(out), sent, strict=True)) >= 17


def test_a_granted_user_may_be_silent(rng):
    users = sharing_blocks(4, 16, 12)
    grid, sent = slot_of(rng, users[1:], 18)
    out = nr.Receiver(CARRIER, 4).decode(grid, users)
    assert payloads_of(out) == [None, *sent]
    assert out[0].snr_db < -5


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize(
    "where", [np.s_[1], np.s_[2, 2], np.s_[:, 5], np.s_[0, :, ::29], np.s_[:, 11, 7]]
)
def test_corrupt_values_cost_only_what_they_touch(rng, bad, where):
    users = [*sharing_blocks(2, 10, 8), nr.Pusch(9, 10, 4, first_block=8)]
    grid, sent = slot_of(rng, users, 25)
    grid[where] = bad
    receiver = nr.Receiver(CARRIER, 4)
    assert payloads_of(receiver.decode(grid, users)) == sent
    grid[..., 96:] = bad
    assert payloads_of(receiver.decode(grid, users))[2] is None
    grid[..., 96:] = np.nan
    assert payloads_of(receiver.decode(grid, users)) == [*sent[:2], None]


def test_a_spur_at_dc_is_left_out(rng):
    users = sharing_blocks(2, 24, 12)
    grid, sent = slot_of(rng, users, 28)
    grid[..., 72] += 300
    assert (
        payloads_of(nr.Receiver(replace(CARRIER, dc_subcarrier=72), 4).decode(grid, users)) == sent
    )


def test_a_deadline_leaves_the_first_pass(rng):
    users = [*sharing_blocks(4, 20, 8), nr.Pusch(9, 0, 4, first_block=8)]
    grid, sent = slot_of(rng, users, 8)
    out = nr.Receiver(CARRIER, 4, deadline=1e-9).decode(grid, users)
    assert payloads_of(out) == [None] * 4 + sent[4:]
    assert [each.cut_short for each in out] == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"first_block": 3}, "rnti 1 and 2 collide: their ports 0 and 0 .* in block 3"),
        ({"ports": (4,), "dmrs_length": 2, "dmrs_symbols": (2, 3)}, "their ports 0 and 4"),
        ({"rnti": 1, "first_block": 6}, "two grants at one time have rnti 1"),
        ({"first_block": 9}, "rnti 2: first_block 9 and blocks 4 do not fit"),
    ],
)
def test_grants_that_collide_are_refused(fields, message):
    users = [nr.Pusch(1, 5, 4), nr.Pusch(**{"rnti": 2, "mcs": 5, "blocks": 4, **fields})]
    with pytest.raises(ValueError, match=message):
        nr.Receiver(CARRIER, 1).decode(np.ones((1, 14, 144)), users)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"= \[2, 14, 144\], not \[14, 144\]"):
        nr.Receiver(CARRIER, 2).decode(np.ones((14, 144)), [])
    with pytest.raises(ValueError, match="antennas must be from 1"):
        nr.Receiver(CARRIER, 0)
    with pytest.raises(ValueError, match="deadline must be a positive"):
        nr.Receiver(CARRIER, 1, deadline=0)
    with pytest.raises(ValueError, match="passes must be from 1"):
        nr.Receiver(CARRIER, 1, passes=0)
    assert nr.Receiver(CARRIER, 1).decode(np.ones((1, 14, 144)), []) == []
