# SPDX-License-Identifier: GPL-3.0-or-later
import errno
import os
import signal
import subprocess
import sys

import pytest
from gnuradio.langevin._files import atomic_output


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("old")
    return path


def write_in_a_process(target, statements):
    code = (
        "import os, resource, sys\n"
        "from gnuradio.langevin._files import atomic_output\n"
        f"with atomic_output(sys.argv[1]) as partial: {statements}"
    )
    return subprocess.run([sys.executable, "-c", code, target], capture_output=True, text=True)


def test_replaces_the_file_at_the_end_and_keeps_its_mode(target):
    target.chmod(0o640)
    with atomic_output(target) as partial:
        partial.write_text("new")
        assert partial.suffix == ".csv" and target.read_text() == "old"
    assert target.read_text() == "new" and target.stat().st_mode & 0o777 == 0o640
    assert list(target.parent.iterdir()) == [target]


def test_writes_through_a_link(target):
    link = target.with_name("link.csv")
    link.symlink_to(target)
    with atomic_output(link) as partial:
        partial.write_text("new")
    assert link.is_symlink() and target.read_text() == "new"


def test_an_interruption_leaves_only_the_old_file(target):
    with pytest.raises(KeyboardInterrupt), atomic_output(target) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old" and list(target.parent.iterdir()) == [target]


def test_a_kill_leaves_the_old_file(target):
    result = write_in_a_process(target, "partial.write_text('half'); os.kill(os.getpid(), 9)")
    assert result.returncode == -signal.SIGKILL
    assert target.read_text() == "old"


def test_running_out_of_room_names_the_file_and_leaves_the_old_one(target):
    result = write_in_a_process(
        target,
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); partial.write_text('x' * 9999)",
    )
    assert result.stderr.endswith(f"File too large: '{target}'\n")
    assert target.read_text() == "old" and list(target.parent.iterdir()) == [target]


def test_a_disk_found_full_only_when_flushing(target, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*result\.csv"), atomic_output(target) as partial:
        partial.write_text("new")
    assert target.read_text() == "old" and list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize(
    "name, cause",
    [("absent/file", "no folder"), (".", "a folder"), ("pipe", "regular"), ("twin", "an input")],
)
def test_refuses_what_it_should_not_replace(target, name, cause):
    os.mkfifo(target.with_name("pipe"))
    os.link(target, target.with_name("twin"))
    with pytest.raises(ValueError, match=cause), atomic_output(target.parent / name, [target]):
        pytest.fail("not refused")
