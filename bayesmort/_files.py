"""Writing files so that a reader never sees half of one, and naming them to others."""

import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bayesmort.errors import OutputError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends without an error."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.partial{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OutputError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def paths_among(*values: object) -> Iterator[Path]:
    """Yield the paths among `values`, including those inside lists and mappings."""
    for value in values:
        if isinstance(value, str | os.PathLike):
            yield Path(value)
        elif isinstance(value, Mapping | list | tuple):
            yield from paths_among(*(value.values() if isinstance(value, Mapping) else value))


def without_folders(text: str, paths: Iterable[PathLike]) -> str:
    """`text` with each of `paths` cut to its name, for results that are passed on to others."""
    given = {Path(path) for path in paths}
    given |= {Path(os.path.expanduser(path)) for path in given}  # noqa: PTH111 (Path's can raise)
    for path in sorted(given, key=lambda path: -len(str(path))):
        text = text.replace(str(path), path.name) if path.name else text
    return text
