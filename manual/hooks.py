"""What MkDocs does for this site besides its usual work. CONTRIBUTING.md lists the comments.

The site has the repository's own layout, so that a link works in both.
"""

import os
import re
import sys
from html import escape, unescape
from importlib import resources
from itertools import count
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from loky import ProcessPoolExecutor
from mkdocs.structure.files import File, Files
from mkdocs.utils import get_relative_url

sys.path.insert(0, str(Path(__file__).parents[1]))

from manual.options import options_table
from manual.pages import BLOCK, MARK, ROOT, Shown, run_page

_SOURCES = "*.md", "LICENSE", "CITATION.cff", "docs/**/*.*", "examples/*.py", "examples/*.toml"
_shown: dict[str, list[Shown]] = {}


def on_files(files: Files, config: Any) -> Files:
    """Add the repository's pages, and run those that have code, one a core."""
    paths = {x.relative_to(ROOT).as_posix(): x for own in _SOURCES for x in ROOT.glob(own)}
    for name, path in paths.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    # Browsers set MathML well only in a font that is made for it. This one is under the OFL.
    font = resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf"
    files.append(File.generated(config, "math.ttf", content=font.read_bytes()))
    pages = {k: x for k, x in paths.items() if x.suffix == ".md" and MARK in x.read_text("utf-8")}
    if not os.environ.get("QUICK"):
        with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            _shown.update(zip(pages, pool.map(run_page, pages.values()), strict=True))
    for name, blocks in _shown.items():
        for path, content in (x for block in blocks for x in block.reports.items()):
            files.append(File.generated(config, _report_path(name, path), content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Fill in the tables and options, and mark the place of each block's output."""
    folder, numbers = (ROOT / page.file.src_uri).parent, count()
    markdown = re.sub(r"<!-- table: (\S+)#(\S+) -->", lambda x: _table(folder, x), markdown)
    markdown = re.sub(r"<!-- options: (\w+) -->", lambda x: options_table(x[1]), markdown)
    if page.file.src_uri in _shown:
        markdown = BLOCK.sub(lambda x: f"{x[0]}\n\n<!-- output {next(numbers)} -->", markdown)
    return markdown


def on_page_content(html: str, page: Any, **_: Any) -> str:
    """Typeset the equations as MathML, which needs no script, and add the output."""

    def typeset(found: re.Match[str]) -> str:
        # The converter leaves no space after a logarithm, and takes a tilde for a letter.
        source = re.sub(r"\\(log|ln) ", r"\\\1\\, ", unescape(found[2]))
        mathml = convert(source, display="block" if found[1] == "div" else "inline")
        mathml = re.sub("<m[io]>(~|&#x0*7E;)</m[io]>", "<mo>∼</mo>", mathml)
        return f'<{found[1]} class="equation">{mathml}</{found[1]}>'

    def output(found: re.Match[str]) -> str:
        block, name = _shown[page.file.src_uri][int(found[1])], page.file.src_uri
        links = [
            f'<p><a href="{get_relative_url(_report_path(name, path), page.url)}">Open the report '
            f"that this wrote, {escape(path)}</a></p>"
            for path in block.reports
        ]
        return f'<div class="output">{block.html}{"".join(links)}</div>' * bool(block.html)

    equation = r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>'
    return re.sub(r"<!-- output (\d+) -->", output, re.sub(equation, typeset, html, flags=re.S))


def _report_path(page: str, report: str) -> str:
    return f"reports/{Path(page).stem}/{report}"


def _table(folder: Path, asked: re.Match[str]) -> str:
    """The first table under a heading of another page, with the footnotes that follow it."""
    text, heading = (folder / asked[1]).read_text("utf-8"), asked[2].replace("-", " ")
    found = re.search(rf"(?ims)^#+ {heading}$.*?^(\|.*?\n\n(?:(?:\\\*|†).*?\n\n)*)", f"{text}\n")
    assert found, f"{asked[1]} has no table under {heading!r}."
    return found[1]
