"""Where a command's results go. They replace earlier results together, and nothing else.

A folder's `RECORD` has a checksum of each file that a command wrote there. A file that is not in
it, or has been changed since, is the user's.
"""

import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from bayesmort._files import atomic_path
from bayesmort.errors import OutputError

RECORD = ".bayesmort.json"
_PARTIAL = ".partial-"
#: In a partial folder, and held for as long as the run that writes there lives.
_LOCK = "bayesmort.lock"


@dataclass(frozen=True)
class Output:
    """The files `names` in `folder`. Making one refuses, before any long work, what would fail.

    Attributes:
        command: The command that writes them.
        inputs: The files and folders that it reads.
        outdated: Files that the command writes on other occasions. Those left from such a run are
            removed, as they would pass for results of this one.
        option: That by which the user chooses another place.
    """

    command: str
    folder: Path
    names: Sequence[str]
    _: KW_ONLY
    inputs: Sequence[Path | None] = ()
    outdated: Sequence[str] = ()
    option: str = "--out"

    def __post_init__(self) -> None:
        check_writable(self.folder, self.option)
        with self._reporting():
            self._replaceable(self._record())
            _clear_abandoned(self.folder)

    @property
    def files(self) -> list[Path]:
        """Where they end up."""
        return [self.folder / name for name in self.names]

    def __str__(self) -> str:
        return f"Wrote {', '.join(self.names)} to {self.folder}"

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a scratch folder, whose files move to `folder` if the block ends without error."""
        with self._reporting():
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=self.folder) as name:
                scratch = Path(name)
                with _lock(scratch / _LOCK):
                    yield scratch
                    self._publish(scratch)

    def _publish(self, scratch: Path) -> None:
        new = {x: _checksum(scratch / x) for x in self.names if (scratch / x).exists()}
        # The user may have saved a file here while the command ran.
        earlier = self._replaceable(record := self._record())
        stale = [
            name
            for name in self.outdated
            if name not in new
            and record.get(name, {}).get("command") == self.command
            and self._unchanged(name, record)
            and not self._is_input(name)
        ]
        for name, checksum in new.items():
            # The earlier file stays on record too, in case the run is killed before it is replaced.
            known = [checksum, earlier[name]] if name in earlier else [checksum]
            record[name] = {"command": self.command, "sha256": known}
        with atomic_path(self.folder / RECORD) as path:
            path.write_text(json.dumps(record, indent=1), encoding="utf-8")
        with _uninterrupted():
            _swap(scratch, self.folder, [*new, *stale])

    def _replaceable(self, record: dict[str, Any]) -> dict[str, str | None]:
        """The checksums of the files in the way, or an error if any is not ours to replace."""
        remedy = f"choose another place with {self.option}."
        present = [name for name in self.names if (self.folder / name).exists()]
        for name in present:
            target = self.folder / name
            if target.is_dir():
                raise OutputError(f"Cannot write {target}: it is a folder. Move it, or {remedy}")
            if self._is_input(name):
                raise OutputError(
                    f"The results would replace the input {target}. Move it, or {remedy}"
                )
        found = {name: self._unchanged(name, record) for name in present}
        if others := [str(self.folder / name) for name in present if not found[name]]:
            raise OutputError(
                f"The results would replace {', '.join(others)}, which bayesmort did not write, or "
                f"which changed since. Move or delete what you no longer need, or {remedy}"
            )
        return found

    def _unchanged(self, name: str, record: dict[str, Any]) -> str | None:
        """A file's checksum, if it is one that the record has for it."""
        target, known = self.folder / name, record.get(name, {}).get("sha256", ())
        checksum = _checksum(target) if known and target.is_file() else None
        return checksum if checksum and checksum in known else None

    def _is_input(self, name: str) -> bool:
        """Whether a file is one, under any of its names, or lies in a folder that is."""
        target = (self.folder / name).resolve()
        inputs = [Path(os.path.expanduser(path)) for path in self.inputs if path]  # noqa: PTH111
        return any(x.exists() and x.samefile(y) for x in inputs for y in (target, *target.parents))

    def _record(self) -> dict[str, Any]:
        """By file name. A record that is damaged vouches for nothing."""
        with suppress(FileNotFoundError, ValueError, AttributeError):
            record = json.loads((self.folder / RECORD).read_bytes())
            return {name: entry for name, entry in record.items() if isinstance(entry, dict)}
        return {}

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Name the user's folder in a failure, and not the scratch one."""
        try:
            yield
        except (OSError, OutputError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            if not isinstance(cause, OSError):
                raise
            raise OutputError(
                f"Cannot write to {self.folder}: {cause.strerror or cause}. Any earlier results "
                f"there are as they were. Put that right, or choose another place with "
                f"{self.option}."
            ) from error


def check_writable(folder: Path, option: str = "--out") -> None:
    """Refuse a folder that cannot be made, or written to. None is made."""
    remedy = f"Choose another place with {option}."
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise OutputError(f"Cannot write to {folder}: {existing} is not a folder. {remedy}")
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OutputError(f"Cannot write to {folder}: {error.strerror}. {remedy}") from error


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _lock(path: Path, *, blocking: bool = True) -> Any:
    from filelock import FileLock  # It takes as long to import as the rest of the command line.

    return FileLock(path, blocking=blocking)


def _clear_abandoned(folder: Path) -> None:
    """Remove the partial folders of runs that were killed. A live run still holds its lock."""
    for lock in folder.glob(f"{_PARTIAL}*/{_LOCK}"):
        with suppress(OSError):
            with _lock(lock, blocking=False):
                pass
            shutil.rmtree(lock.parent)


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
    """Ignore requests to stop, which only the main thread receives, while files are renamed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {x: signal.signal(x, signal.SIG_IGN) for x in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
