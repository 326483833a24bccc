# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes flowgraphs as Companion does."""

import yaml


def block(name, kind, **parameters):
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    return {
        "name": name,
        "id": kind,
        "parameters": {k: str(v) for k, v in parameters.items()},
        "states": states,
    }


def repository_with(name, blocks, wires, real, folder):
    """Makes `folder` a repository whose only example is this flowgraph."""
    options = block("", "options", id=name, generate_options="no_gui", output_language="python")
    del options["name"], options["id"]
    flowgraph = {"options": options, "blocks": blocks, "connections": [w.split() for w in wires]}
    (folder / "examples").mkdir()
    (folder / f"examples/{name}.grc").write_text(
        yaml.safe_dump(flowgraph | {"metadata": {"file_format": 1}})
    )
    (folder / "grc").symlink_to(real / "grc")
    return folder
