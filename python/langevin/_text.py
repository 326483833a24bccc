# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps text that came from a file from acting as a command where it is shown."""

from rich.markup import escape


def printable(text: str | bytes) -> str:
    """One line for a terminal, with control and invisible characters spelled out."""
    if isinstance(text, bytes):
        text = text.decode(errors="backslashreplace")
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def rich_text(text: str | bytes) -> str:
    """For Rich's tables and progress bars, which read [brackets] as markup."""
    return escape(printable(text))


def csv_text(text: str | bytes) -> str:
    """For a text cell of a CSV file, which spreadsheets might run as a formula."""
    cell = printable(text)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def plot_text(text: str | bytes) -> str:
    """For a Matplotlib label, which reads $dollars$ as mathematics."""
    return printable(text).replace("$", r"\$")
