"""One country's rows out of WHO's raw files, which are too large to hold as tables."""

import io
import re

import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.files import File, batches_of_lines
from bayesmort.readers.tables.layout import Layout
from bayesmort.readers.tables.opening import table_under
from bayesmort.readers.tables.sheets import text_sheet
from bayesmort.readers.tables.table import Table

_HEADER = re.compile(r'\s*"?country"? *([,;\t]) *"?admin1\b[^\n]*?\b(deaths|pop)1\b', re.IGNORECASE)
_COUNTRY = re.compile(r'[ "]*(\d{4})[ "]*[,;\t]')
#: A whole row of the population file, which is the narrower, has at least this many.
_FEWEST_DELIMITERS = 31


def streamed_content(head: str) -> str | None:
    """Deaths or exposure, if a file starts with the header of one of WHO's."""
    found = _HEADER.match(head)
    return found and {"deaths": "deaths", "pop": "exposure"}[found[2].lower()]


def country_rows(file: File, code: str | None, layout: Layout) -> tuple[Table | None, set[str]]:
    """The rows of a country, by default one of the first, and the codes of all the countries."""
    numbers: list[int] = []
    kept: list[str] = []
    codes: set[str] = set()
    count, last = 0, ""
    for lines in batches_of_lines(file):
        starts = {start: _COUNTRY.match(start) for start in {line[:9] for line in lines}}
        found = {start: match[1] for start, match in starts.items() if match}
        codes.update(found.values())
        code = code or min(codes, default=None)
        foreign = {start for start in found if found[start] != code}
        if len(foreign) < len(starts):
            own = [i for i, line in enumerate(lines) if line[:9] not in foreign]
            numbers += [count + i + 1 for i in own]
            kept += [lines[i] for i in own]
            limits.check_limit(
                file.name, len(kept), limits.COUNTRY_ROWS, "or more rows of one country"
            )
        count, last = count + len(lines), lines[-1] if lines else ""
    if last[:1].isdigit() and sum(map(last.count, ",;\t")) < _FEWEST_DELIMITERS:
        raise DataError(f"{file.name} was cut short in its last line. Download it again.")
    return _table(file.name, kept, numbers, layout), codes


def _table(name: str, lines: list[str], numbers: list[int], layout: Layout) -> Table | None:
    text = "\n".join(lines)
    header = _HEADER.match(text)
    if not header or not any(re.match(r'[ "]*\d', line) for line in lines):
        return None
    layout = Layout(delimiter=(delimiter := header[1]), decimal=layout.decimal)
    untouched = (
        re.fullmatch(rf"[\w\n.+*{delimiter}]+", text, re.ASCII)
        and len({line.count(delimiter) for line in lines}) == 1
        and all(line[0].isdigit() for line in lines[1:])
    )
    if untouched:
        # Several times faster and smaller than the reader that copes with edited files.
        cells = pd.read_csv(io.BytesIO(text.encode()), sep=delimiter, dtype=object, na_filter=False)
        return Table(name, cells.set_axis(numbers[1:]), layout)
    return table_under(text_sheet(f"{text}\n", name, layout, numbers), 0, 0)
