from pathlib import Path

import pytest

from bayesmort import OutputError
from bayesmort.cli.folder import check_folder, staged_folder

NAMES = ("a.csv", "b.csv")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    for name in (*NAMES, "notes.txt"):
        (tmp_path / name).write_text("old")
    return contents(tmp_path)


def write(folder, names, then=None):
    with staged_folder(folder, NAMES) as scratch:
        for name in names:
            (scratch / name).write_text("new")
        if then:
            raise then


def test_results_replace_those_of_an_earlier_run_and_nothing_else(tmp_path, earlier):
    write(tmp_path, ["a.csv"])
    assert contents(tmp_path) == {"a.csv": "new", "notes.txt": "old"}


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failure_while_writing_changes_nothing(tmp_path, earlier, error):
    with pytest.raises(error):
        write(tmp_path, NAMES, then=error)
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("failing_move", range(4))
def test_a_file_that_cannot_be_moved_changes_nothing(tmp_path, earlier, monkeypatch, failing_move):
    moves, replace = iter(range(99)), Path.replace

    def locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(OutputError, match="Permission denied"):
        write(tmp_path, NAMES)
    assert contents(tmp_path) == earlier


def test_unusable_folders_are_refused_and_none_is_made(tmp_path, earlier):
    check_folder(tmp_path / "new" / "deep", NAMES)
    assert contents(tmp_path) == earlier
    with pytest.raises(OutputError, match="is not a folder"):
        check_folder(tmp_path / "a.csv" / "deep", NAMES)
    with pytest.raises(OutputError, match="would replace the input"):
        check_folder(tmp_path, NAMES, [None, tmp_path / "b.csv"])
    (tmp_path / "out" / "a.csv").mkdir(parents=True)
    with pytest.raises(OutputError, match="it is a folder"):
        check_folder(tmp_path / "out", NAMES)
