"""Results replace earlier results, and never a file of the user's."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bayesmort import OutputError
from bayesmort.cli.main import main
from bayesmort.studies.folder import RECORD, Output

CASES = Path(__file__).parents[1] / "cases"
NAMES = ("a.csv", "b.csv")
RUN = ["run", "deaths.csv", "--model", "lee-carter-ml", "--holdout", "0", "--paths", "50"]
RESERVE = ["reserve", "fit.nc", "book.csv", "--interest", "0.02", "--draws", "200"]
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and /proc")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != RECORD}


def write(folder, names=NAMES, text="new", then=None, command="run", **options):
    with Output(command, folder, names, outdated=NAMES, **options).staged() as scratch:
        for name in names:
            (scratch / name).write_text(text)
        if then:
            then()


@pytest.fixture
def earlier(tmp_path):
    write(tmp_path, text="old")
    (tmp_path / "notes.txt").write_text("mine")
    return contents(tmp_path)


@pytest.fixture
def own_files(tmp_path, monkeypatch):
    """A working folder with the user's scores.csv, experience.csv, scales.csv and policies.csv."""
    shutil.copytree(CASES / "out-folder", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return contents(tmp_path)


def test_results_replace_those_of_an_earlier_run_and_nothing_else(tmp_path, earlier):
    write(tmp_path, ["a.csv"])
    assert contents(tmp_path) == {"a.csv": b"new", "notes.txt": b"mine"}


def test_a_result_that_was_edited_is_the_users(tmp_path, earlier):
    (tmp_path / "b.csv").write_text("odd")
    with pytest.raises(OutputError, match=r"b\.csv, which bayesmort did not write.*--out"):
        Output("run", tmp_path, NAMES)
    write(tmp_path, ["a.csv"])
    assert contents(tmp_path)["b.csv"] == b"odd"


def test_a_file_that_is_saved_during_the_run_is_kept(tmp_path):
    with pytest.raises(OutputError, match=r"b\.csv"):
        write(tmp_path, then=lambda: (tmp_path / "b.csv").write_text("mine"))
    assert contents(tmp_path) == {"b.csv": b"mine"}


def test_an_input_or_another_commands_result_is_not_cleared_away(tmp_path, earlier):
    write(tmp_path, ["a.csv"], inputs=[tmp_path / "b.csv"])
    write(tmp_path, ["a.csv"], command="backtest")
    assert contents(tmp_path)["b.csv"] == b"old"


def test_an_input_is_never_replaced_under_any_of_its_names(tmp_path, earlier):
    os.link(tmp_path / "b.csv", tmp_path / "same.csv")
    for given in (tmp_path / "b.csv", tmp_path / "same.csv", tmp_path):
        with pytest.raises(OutputError, match="would replace the input"):
            Output("run", tmp_path, NAMES, inputs=[None, given])


@pytest.mark.parametrize("record", ["", "[1]", '{"a.csv": 1}'])
def test_a_damaged_record_vouches_for_nothing(tmp_path, earlier, record):
    (tmp_path / RECORD).write_text(record)
    with pytest.raises(OutputError, match="did not write"):
        write(tmp_path)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failure_while_writing_changes_nothing(tmp_path, earlier, error):
    def fail():
        raise error

    with pytest.raises(error):
        write(tmp_path, then=fail)
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("failing_move", range(5))
def test_a_file_that_cannot_be_moved_changes_nothing(tmp_path, earlier, monkeypatch, failing_move):
    moves, replace = iter(range(99)), Path.replace

    def locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(OutputError, match="Permission denied"):
        write(tmp_path)
    assert contents(tmp_path) == earlier
    write(tmp_path)
    assert contents(tmp_path)["b.csv"] == b"new"


def test_unusable_folders_are_refused_and_none_is_made(tmp_path, earlier):
    Output("run", tmp_path / "new" / "deep", NAMES)
    assert contents(tmp_path) == earlier
    with pytest.raises(OutputError, match="is not a folder"):
        Output("run", tmp_path / "a.csv" / "deep", NAMES)
    (tmp_path / "out" / "a.csv").mkdir(parents=True)
    with pytest.raises(OutputError, match="it is a folder"):
        Output("run", tmp_path / "out", NAMES)


@pytest.mark.slow
def test_commands_in_a_folder_of_the_users_files(tmp_path, own_files, capsys):
    assert main([*RUN, "--out", "."]) == 0
    assert main([*RESERVE, "--out", "."]) == 2
    assert "policies.csv, which bayesmort did not write" in capsys.readouterr().err
    assert own_files.items() <= contents(tmp_path).items()
    del own_files["policies.csv"]
    Path("policies.csv").rename("mine.csv")
    for command in (RESERVE, RUN, RESERVE):
        assert main([*command, "--out", "."]) == 0
    assert own_files.items() <= contents(tmp_path).items()


@pytest.mark.slow
def test_a_single_file_is_guarded_as_a_folder_is(tmp_path, own_files):
    assert main([*RUN, "--out", "."]) == 0
    for command in (["check", "deaths.csv", "--to"], ["scenarios", "fit.nc", "--draws=5", "--out"]):
        assert [main([*command, x]) for x in ("scores.csv", "new.csv", "new.csv")] == [2, 0, 0]
    assert own_files.items() <= contents(tmp_path).items()


@pytest.mark.slow
def test_reports_name_their_inputs_without_their_folders(tmp_path, own_files):
    Path("book.csv").write_text("contract,age,amount,town\nannuity,65,9000,Ely\n")
    Path("q.csv").write_text("age,q\n60,0.007\n61,0.008\n")
    here = tmp_path.as_posix()
    assert main([RUN[0], f"{here}/deaths.csv", *RUN[2:], f"--out={here}/out"]) == 0
    files = [f"{here}/out/fit.nc", f"{here}/book.csv", f"--table=female={here}/q.csv"]
    assert (
        main([RESERVE[0], *files, *RESERVE[3:], "--table-year", "2019", "--out", f"{here}/r"]) == 0
    )
    for path in (*Path("out").iterdir(), *Path("r").iterdir()):
        assert tmp_path.name.encode() not in path.read_bytes(), path
    page = Path("r/report.html").read_text()
    assert "reserve fit.nc book.csv --table=female=q.csv" in page
    assert "book.csv: these columns are not used" in page


@posix
@pytest.mark.parametrize(
    "command",
    [
        [*RUN, "--out", "."],
        ["scenarios", "fit.nc", "--draws", "500", "--out", "s.nc"],
        ["tables", "fit.nc", "--draws", "20", "--horizon", "2", "--out", "."],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_a_full_disk_is_an_error_that_leaves_earlier_results_whole(tmp_path, own_files, command):
    import resource

    assert main([*RUN, "--out", "."]) == main(command) == 0
    before, most = contents(tmp_path), 60_000 if command[0] == "tables" else 12_000
    done = subprocess.run(
        [sys.executable, "-B", "-m", "bayesmort", *command],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "Error: Cannot write to .: File too large" in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(tmp_path) == before


KILLED = """
import functools, os, pathlib, time
from bayesmort.studies.folder import Output
from bayesmort.evaluation.workers import meanwhile

def work():
    print(os.getpid(), flush=True)
    time.sleep(100)

with Output("run", pathlib.Path(), ["a.csv"]).staged(), meanwhile(work) as result:
    result()
"""


@posix
@pytest.mark.slow
def test_a_killed_run_leaves_no_worker_and_the_next_clears_its_partial_folder(tmp_path):
    (tmp_path / ".partial-mine").mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", KILLED], cwd=tmp_path, stdout=subprocess.PIPE
    ) as run:
        worker = Path(f"/proc/{int(run.stdout.readline())}/cmdline")
        Output("run", tmp_path, NAMES)
        assert len(list(tmp_path.iterdir())) == 2, "A live run keeps its folder."
        run.send_signal(signal.SIGKILL)
    for _ in range(300):
        if not (alive := worker.exists() and worker.read_bytes()):
            break
        time.sleep(0.1)
    assert not alive
    Output("run", tmp_path, NAMES)
    assert [path.name for path in tmp_path.iterdir()] == [".partial-mine"]
