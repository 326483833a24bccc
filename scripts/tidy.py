# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs clang-tidy on every source of the build, or on the named ones.

A pass is remembered by the content of the source and of our headers that it includes, because a
run over the whole tree takes minutes.
"""

import hashlib
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-langevin/tidy"
TIDY = ROOT / ".venv/bin/clang-tidy"
# One SIMD target shows all of a kernel's code.
OPTIONS = ["--quiet", "-p", "build", "--extra-arg=-DHWY_COMPILE_ONLY_STATIC"]


def with_headers(source: Path) -> list[Path]:
    files = [source]
    for file in files:
        for name in re.findall(r'#include [<"](.+?)[>"]', file.read_text()):
            candidates = (folder / name for folder in (file.parent, ROOT / "lib", ROOT / "include"))
            files += [path for path in candidates if path.is_file() and path not in files][:1]
    return files


def passes(source: Path, command: str, setup: bytes) -> bool:
    digest = hashlib.sha256(setup + command.replace(str(ROOT), "").encode())
    for file in with_headers(source):
        digest.update(file.read_bytes())
    record = CACHE / digest.hexdigest()
    if record.exists():
        return True
    result = subprocess.run([TIDY, *OPTIONS, source], cwd=ROOT, capture_output=True, text=True)
    if result.returncode == 0:
        record.touch()
    else:
        print(result.stdout or result.stderr, flush=True)
    return result.returncode == 0


def main() -> int:
    entries = json.loads((ROOT / "build/compile_commands.json").read_text())
    commands = {Path(entry["file"]).resolve(): entry["command"] for entry in entries}
    sources = [Path(name).resolve() for name in sys.argv[1:]] or list(commands)
    setup = subprocess.check_output([TIDY, "--version"]) + " ".join(OPTIONS).encode()
    setup += (ROOT / ".clang-tidy").read_bytes()
    CACHE.mkdir(parents=True, exist_ok=True)
    jobs = int(os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or len(os.sched_getaffinity(0)))
    with ThreadPoolExecutor(jobs) as pool:
        results = list(pool.map(lambda source: passes(source, commands[source], setup), sources))
    print(f"clang-tidy: {sum(results)} of {len(results)} sources are clean")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
