import base64
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmort import __version__
from bayesmort.report.figures import figure, panels
from bayesmort.report.page import Bullets, Facts, Heading, Notice, Section, Table, write_page
from bayesmort.report.plots.style import label
from bayesmort.report.words import listed, number

MARKUP = '<blink x="1">R&D\'s</blink>'


def texts(picture):
    svg = ElementTree.fromstring(base64.b64decode(picture.source.split(",")[1]))
    found = svg.iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()).replace("\u200b", "") for text in found]


def line_called(name):
    def draw(ax):
        ax.plot([0, 1], label=label(name))
        ax.legend()

    return figure(draw, alt=name, caption=name)


def test_labels_show_as_text_in_every_block(tmp_path, browse):
    frame = pd.DataFrame({MARKUP: [MARKUP]})
    blocks = [MARKUP, None, Heading(MARKUP), Notice(MARKUP), Bullets([MARKUP])]
    blocks += [Facts({MARKUP: MARKUP}), line_called(MARKUP), Table(frame, MARKUP)]
    blocks += [Table(frame, MARKUP, folded=True)]
    path = tmp_path / "page.html"
    sections = [Section(MARKUP, blocks), None]
    write_page(path, MARKUP, sections, subtitle=MARKUP, arguments=[], inputs={MARKUP: MARKUP})
    page = browse(path)
    assert "blink" not in page.tags
    assert page.title == page.pictures[0]["alt"] == MARKUP
    assert page.text.count(MARKUP) == 17
    assert "None" not in page.text


def test_page_closes_with_a_command_that_a_shell_reads_back(tmp_path, browse):
    write_page(tmp_path / "page.html", "Title", [], arguments=["run", "my file.csv"], seed=0)
    text = browse(tmp_path / "page.html").text
    assert "bayesmort run 'my file.csv'" in text
    assert "Seed\n0" in text
    assert f"bayesmort\xa0{__version__}" in text


def test_table_cells():
    frame = pd.DataFrame(
        {"year": [1999, 2000], "x": [12345.678, np.nan], "share": [0.5, 1], "ok": [True, False]}
    )
    table = Table(frame, "", formats={"share": ".0%"})
    assert table.rows == [["1999", "12,346", "50%", "yes"], ["2000", "–", "100%", "no"]]
    assert table.numeric == [True, True, True, False]


@given(st.floats(-1e18, 1e18))
def test_numbers_keep_four_figures(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-4)


def test_lists_read_as_sentences():
    assert [listed("abc"[:n]) for n in range(4)] == ["", "a", "a and b", "a, b and c"]


@pytest.mark.parametrize("name", ["_private", r"$\frac$ and $5", r"a\$b", "悪性新生物", "a<b&c"])
def test_labels_reach_the_drawing_as_they_are(name):
    assert name in texts(line_called(name))


def test_control_characters_do_not_break_the_drawing():
    assert "a b" in texts(line_called("a\x01b"))


def test_panels_share_their_labels_and_legend():
    def draw(name, ax):
        ax.plot([0, 1], label="line")
        ax.set(title=name, xlabel="across", ylabel="up")
        ax.legend()

    shown = texts(panels("abcde", draw, alt="", caption=""))
    assert [shown.count(text) for text in ("across", "up", "line", "e")] == [3, 2, 1, 1]


def test_figures_neither_read_nor_change_the_users_settings():
    plain = line_called("x")
    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9}):
        before = matplotlib.rcParams.copy()
        assert line_called("x") == plain
        assert dict.__eq__(matplotlib.rcParams, before)


@pytest.mark.slow
def test_figures_do_not_import_pyplot():
    code = (
        "import sys; from bayesmort.report.figures import figure;"
        "figure(lambda ax: ax.plot([1]), alt='', caption='');"
        "print('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
