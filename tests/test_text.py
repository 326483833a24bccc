# SPDX-License-Identifier: GPL-3.0-or-later
import io

import pytest
from gnuradio.langevin._text import csv_text, plot_text, printable, rich_text
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from rich.text import Text


@given(st.text() | st.binary())
@example("\x1b]0;title\x07\r\n\u202e")
def test_printable_leaves_no_control_character(text):
    assert printable(text).isprintable()


def test_ordinary_text_is_unchanged():
    for convert in (printable, rich_text, csv_text, plot_text):
        assert convert("Zürich 64×8.h5") == "Zürich 64×8.h5"


def test_rich_shows_markup_as_it_is():
    assert Text.from_markup(rich_text("[link=x]a[/b]")).plain == "[link=x]a[/b]"


@pytest.mark.parametrize("cell", ["=1+1", " @SUM(A1)", "-2+3", "+x"])
def test_formulas_are_quoted(cell):
    assert csv_text(cell) == f"'{cell}"


@pytest.mark.parametrize("label", [r"$\unknown{$", r"\$\unknown{\$"])
def test_dollars_do_not_start_mathematics(label):
    figure, image = Figure(), io.BytesIO()
    figure.suptitle(plot_text(label))
    figure.savefig(image, format="png", dpi=10)
    assert image.getvalue().startswith(b"\x89PNG")
