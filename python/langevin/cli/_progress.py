# SPDX-License-Identifier: GPL-3.0-or-later
"""The progress bar of long commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from .._text import rich_text


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, int], None]]:
    """Yields update(done, total). The bar is on standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(rich_text(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
