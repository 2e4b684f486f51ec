"""Output folders whose files all come from one run."""

import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bayesmort.errors import OutputError


def check_folder(folder: Path, names: Sequence[str], inputs: Sequence[Path | None] = ()) -> None:
    """Refuse, before any long work, a folder that cannot take the files `names`.

    Args:
        inputs: The files that the command reads, which no result may replace.
    """
    remedy = "Choose another folder with --out."
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise OutputError(f"Cannot write to {folder}: {existing} is not a folder. {remedy}")
        tempfile.TemporaryFile(dir=existing).close()
        for target in (folder / name for name in names):
            if target.is_dir():
                raise OutputError(f"Cannot write {target}: it is a folder. {remedy}")
            if any(path and path.resolve() == target.resolve() for path in inputs):
                raise OutputError(f"The results would replace the input {target}. {remedy}")
    except OSError as error:
        raise OutputError(f"Cannot write to {folder}: {error.strerror}. {remedy}") from error


@contextmanager
def staged_folder(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `folder` only if the block ends without an error.

    Any of `names` that the block did not write is removed from `folder`, since it would be left
    from another run. Other files there are not touched.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
            scratch = Path(name)
            yield scratch
            with _uninterrupted():
                _swap(scratch, folder, names)
    except OSError as error:
        raise OutputError(f"Cannot write to {folder}: {error.strerror or error}.") from error


def _swap(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    """Move all the files or none: on Windows, one that is open in a spreadsheet cannot be moved."""
    moves = [(folder / name, scratch / f"{name}.earlier") for name in names]
    moves += [(scratch / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            if source.is_file():
                source.replace(target)
                done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            target.replace(source)
        raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C, which only the main thread receives, for the instant that renaming takes."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
