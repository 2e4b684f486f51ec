"""One country's rows out of WHO's raw files, which are too large to hold as tables."""

import io
import re

from bayesmort.data.readers import limits
from bayesmort.data.readers.files import File, encoding_of
from bayesmort.data.readers.sheets import Sheet, split_rows
from bayesmort.data.readers.table import Table, table_under
from bayesmort.errors import DataError

_HEADER = re.compile(r'\s*"?country"? *([,;\t]) *"?admin1\b[^\n]*?\b(deaths|pop)1\b', re.IGNORECASE)
_COUNTRY = re.compile(r'[ "]*(\d{4})[ "]*[,;\t]')
_CHUNK = 1 << 22


def streamed_content(head: str) -> str | None:
    """Deaths or exposure, if a file starts with the header of one of WHO's."""
    found = _HEADER.match(head)
    return found and {"deaths": "deaths", "pop": "exposure"}[found[2].lower()]


def country_rows(
    file: File, code: str | None, decimal: str | None
) -> tuple[Table | None, set[str]]:
    """The rows of a country, by default the file's first, and the codes of all its countries."""
    numbers: list[int] = []
    kept: list[str] = []
    codes: set[str] = set()
    count, size, rest = 0, 0, ""
    encoding = encoding_of(file.head())
    with file.open() as stream:
        text = io.TextIOWrapper(stream, encoding, errors="replace")
        while (chunk := text.read(_CHUNK)) or rest:
            size += len(chunk)
            limits.check_limit(file.name, size, limits.FILE_BYTES, "or more bytes unpacked")
            *lines, rest = (rest + (chunk or "\n")).split("\n")
            limits.check_limit(file.name, len(rest), _CHUNK, "or more characters in one line")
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
            count += len(lines)
            cut = not chunk
    joined = "\n".join(kept)
    header = _HEADER.match(joined)
    assert header
    rows = [(numbers[line - 1], cells) for line, cells in split_rows(joined, header[1], file.name)]
    if cut and lines[-1].count(header[1]) < len(rows[0][1]) - 1 and lines[-1][:1].isdigit():
        raise DataError(f"{file.name}, line {count}: the file was cut short. Download it again.")
    if not any(re.fullmatch(r"\d\D?\d{3}", cells[0]) for _, cells in rows):
        return None, codes
    return table_under(Sheet(file.name, rows, delimiter=header[1]), 0, decimal), codes
