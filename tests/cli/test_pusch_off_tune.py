# SPDX-License-Identifier: GPL-3.0-or-later
"""pusch on a recording whose radio was tuned many subcarriers away."""

import json

import numpy as np
import pytest
from gnuradio.langevin import nr
from gnuradio.langevin.cli.main import main


@pytest.mark.parametrize("offset", [0.02, -0.095])
def test_the_payloads_come_back(offset, rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cell = {"subcarrier_spacing": 30e3, "resource_blocks": 24, "cell_id": 1}
    grant = {"rnti": 17, "mcs": 10, "first_block": 3, "blocks": 12, "ports": (0,)}
    carrier, user = nr.Carrier(**cell), nr.Pusch(**grant)
    sent = [rng.bytes(nr.tb_size(user) // 8) for _ in range(2)]
    waves = [
        nr.modulate(carrier, nr.transmit(carrier, user, payload, slot=slot), slot=slot)
        for slot, payload in enumerate(sent)
    ]
    wave = np.pad(np.hstack(waves) / np.std(waves[0]), [(0, 0), (300, 500)])
    heard = [[1], [1j]] * wave + 0.05 * rng.normal(size=(2, wave.size, 2)) @ [1, 1j]
    np.save("a.npy", heard * np.exp(2j * np.pi * offset * np.arange(wave.size)))
    grants = {"format_version": 1, "carrier": cell, "grants": [{"slots": [0, 1], **grant}]}
    (tmp_path / "grants.json").write_text(json.dumps(grants))
    assert main(["pusch", "a.npy", "--grants", "grants.json", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [block["payload"] for block in report["blocks"]] == [each.hex() for each in sent]
    assert "retuned" in report["notes"][0]
