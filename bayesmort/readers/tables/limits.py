"""How much input is accepted. Each limit lies well above the full WHO download."""

from bayesmort.errors import DataError

#: A file on disk, and the unpacked contents of one archive. WHO's files are read as a stream.
FILE_BYTES = 4_000_000_000
#: Files in one folder or archive.
FILES = 1_000
#: From this size, only the rows of the country or of `where` are taken from a text file.
STREAMED_FROM = 10_000_000
#: A table that is held in memory.
TABLE_BYTES = 200_000_000
#: Reading takes up to 400 bytes a cell.
TABLE_CELLS = 10_000_000
#: Rows of one country in one of WHO's files.
COUNTRY_ROWS = 500_000
#: Years times age groups times causes.
GRID_CELLS = 10_000_000


def check_limit(subject: str, amount: int, limit: int, unit: str) -> None:
    """Refuse an `amount` above `limit`."""
    if amount > limit:
        raise DataError(
            f"{subject} has {amount:,} {unit}, above the limit of {limit:,}. Keep only the part "
            "that you need; in a text file, --country or --where does that."
        )
