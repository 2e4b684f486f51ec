"""The files behind a path, which may be a folder or an archive, and their text."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from bayesmort._files import PathLike
from bayesmort.errors import DataError
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.layout import unclear

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CHUNK = 2**22
# The lines at each end of a large file that may be its title, header or notes.
_EDGE = 100
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


@dataclass(frozen=True)
class File:
    """A file on disk, or a member of a zip archive."""

    path: Path
    member: str | None = None

    @property
    def name(self) -> str:
        """What messages call the file."""
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes of the file, unpacked."""
        with _readable(self.name), self.path.open("rb") as stream:
            if self.member:
                with zipfile.ZipFile(stream) as archive:
                    if archive.getinfo(self.member).flag_bits & 1:
                        raise DataError(f"{self.name} needs a password. Unpack it first.")
                    with archive.open(self.member) as member:
                        yield member
            elif stream.peek(2)[:2] == b"\x1f\x8b":
                with gzip.open(stream) as unpacked:
                    yield cast(IO[bytes], unpacked)
            else:
                yield stream

    def head(self) -> bytes:
        """Enough of the file to tell its format."""
        with self.open() as stream:
            return stream.read(16_384)

    def is_large(self) -> bool:
        """Whether it is worth choosing rows before they are split into cells."""
        with self.open() as stream:
            return len(stream.read(limits.STREAMED_FROM + 1)) > limits.STREAMED_FROM

    def content(self) -> bytes:
        """The whole file, if it is small enough to hold as a table."""
        limits.check_limit(self.name, self.path.stat().st_size, limits.TABLE_BYTES, "bytes")
        with self.open() as stream:
            content = stream.read(limits.TABLE_BYTES + 1)
        limits.check_limit(self.name, len(content), limits.TABLE_BYTES, "or more bytes unpacked")
        return content


def files_in(path: PathLike) -> list[File]:
    """The file at `path`, or every file in the folder or archive there, in order of name."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    root = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser can raise)
    with _readable(str(root)):
        found = _walk(root) if root.is_dir() else [root]
        files = [file for each in found for file in _members(each)]
    if not files:
        raise DataError(f"{root} holds no files.")
    return files


def encoding_of(content: bytes, name: str, given: str | None = None) -> str:
    """Unicode, or else the `given` encoding, which by default is Windows' for Western Europe."""
    import chardet

    try:
        other = codecs.lookup(given or "cp1252").name
        found = chardet.detect(
            content,
            max_bytes=len(content) + 1,
            include_encodings=[*_UNICODE, other],
            no_match_encoding=other,
            compat_names=False,
        )
    except (LookupError, ValueError):
        raise DataError(f"Unknown encoding {given!r}. Use a name such as cp1250.") from None
    if found["encoding"] is None:
        raise DataError(f"{name} is not a table. Save it as CSV, TSV, Excel or Parquet.")
    return found["encoding"]


def decoded(content: bytes, name: str, given: str | None) -> tuple[str, str]:
    """The text of a file, and its encoding."""
    try:
        return content.decode(encoding := encoding_of(content, name, given)), encoding
    except UnicodeError as error:
        raise unclear(
            f"{name} is not {encoding} text, or is damaged: {error}.", "encoding"
        ) from None


def batches_of_lines(file: File, encoding: str | None = None) -> Iterator[list[str]]:
    """The lines of a file of any size, some megabytes at a time. The last may be unfinished."""
    size, rest = 0, ""
    with file.open() as stream:
        text = io.TextIOWrapper(stream, encoding_of(file.head(), file.name, encoding), "replace")
        while chunk := text.read(_CHUNK):
            size += len(chunk)
            limits.check_limit(file.name, size, limits.FILE_BYTES, "or more bytes unpacked")
            *lines, rest = (rest + chunk).split("\n")
            limits.check_limit(file.name, len(rest), _CHUNK, "or more characters in one line")
            yield lines
    yield [rest] if rest else []


def lines_with(file: File, labels: Collection[str], encoding: str | None) -> dict[int, str]:
    """By their numbers, the lines that have one of `labels`, and the first and the last few."""
    wanted = [label.casefold() for label in labels]
    whole = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, wanted))})(?![^\W_])")
    kept: dict[int, str] = {}
    last: deque[tuple[int, str]] = deque(maxlen=_EDGE)
    count = size = 0
    for lines in batches_of_lines(file, encoding):
        own, folded = list(enumerate(lines, count + 1)), "\n".join(lines).casefold()
        found = own[: max(_EDGE - count, 0)]
        if any(label in folded for label in wanted):
            found += [row for row in own if whole.search(row[1].casefold())]
        kept.update(found)
        last.extend(own[-_EDGE:])
        count, size = count + len(lines), size + sum(len(line) for _, line in found)
        limits.check_limit(file.name, size, limits.TABLE_BYTES, "or more bytes of chosen rows")
    return dict(sorted({**kept, **dict(last)}.items()))


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise DataError(f"{name} is damaged ({error}). Download or save it again.") from error
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}.") from error


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _walk(folder: Path) -> list[Path]:
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not _hidden(name)]
        found += [Path(parent, name) for name in names if not _hidden(name)]
        limits.check_limit(str(folder), len(found), limits.FILES, "or more files")
    return sorted(found)


def _members(path: Path) -> list[File]:
    limits.check_limit(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes")
    if not path.is_file():
        raise DataError(f"{path} is not a regular file. Save the data to a file first.")
    with _readable(str(path)), path.open("rb") as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [File(path)]
        with zipfile.ZipFile(stream) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    unpacked = sum(entry.file_size for entry in entries)
    limits.check_limit(str(path), unpacked, limits.FILE_BYTES, "bytes unpacked")
    names = sorted(entry.filename for entry in entries)
    if _WORKBOOK_PARTS.intersection(names):
        return [File(path)]
    limits.check_limit(str(path), len(names), limits.FILES, "files")
    return [File(path, name) for name in names if not any(map(_hidden, PurePosixPath(name).parts))]
