"""The files behind a path, which may be a folder or an archive, and their text."""

import codecs
import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from bayesmort._files import PathLike
from bayesmort.errors import DataError
from bayesmort.readers.tables import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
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


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that the start of a file marks or shows, or else UTF-8."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return name
    return "utf-8"


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    marked = encoding_of(content)
    chosen = encoding if encoding and marked == "utf-8" else marked
    notes = []
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Use a name such as cp1250.") from None
    except UnicodeError as error:
        if encoding or marked != "utf-8":
            raise DataError(f"{name} is not {chosen} text, or is damaged: {error}.") from None
        if isinstance(error, UnicodeDecodeError) and _mostly_utf8(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{name}, line {line}: this line is not UTF-8, though others are. Correct it, or "
                "name the file's encoding."
            ) from None
        text = content.decode("cp1252", errors="replace")
        notes.append(
            f"{name} is not UTF-8 and was read as Windows-1252. If labels look wrong, name its "
            "encoding."
        )
    if "\0" in text:
        raise DataError(f"{name} is not a table. Save it as CSV, TSV, Excel or Parquet.")
    return text, notes


def _mostly_utf8(content: bytes) -> bool:
    """Whether valid accented letters outnumber the bytes that are not UTF-8."""
    text = content.decode("utf-8", errors="replace")
    foreign = len(text) - len(text.encode("ascii", errors="ignore"))
    return foreign > 5 * text.count("\ufffd")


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
