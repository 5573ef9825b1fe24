"""A command on a folder gives what it gives on each file."""

import csv
import shutil

import pytest

from tests.helpers import CASES, cli
from torch_pyramid.cli import files
from torch_pyramid.recordings import folders

NAMES = ["=1+1.txt", "a/euler_range.bvh", "a/b/motive.csv", "bags/ros2_foxy_marker"]


@pytest.fixture
def folder(tmp_path):
    for name in NAMES:
        source, path = (
            CASES / name.replace("=1+1", "negative_w").split("/")[-1],
            tmp_path / "in" / name,
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if source.is_dir() else shutil.copy)(source, path)
    (tmp_path / "in" / "README.txt").write_text("About these")
    return tmp_path / "in"


def tree(path):
    files = [path] if path.is_file() else path.rglob("*")
    return {str(file.relative_to(path)): file.read_bytes() for file in files if file.is_file()}


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    "command",
    [["denoise"], ["resample", "--rate=20", "--only-motion"], ["compress", "--max-angle=0.1"]],
    ids=lambda c: c[0],
)
def test_each_output_is_that_of_the_single_command(folder, tmp_path, command):
    assert cli(*command, folder, "-o", out := tmp_path / "out") == 0
    for name in NAMES:
        name_out = name + {"compress": ".pyr", "resample": ".csv" * ("bags" in name)}.get(
            command[0], ""
        )
        single = tmp_path / name_out.split("/")[-1]
        assert cli(*command, folder / name, "-o", single) == 0
        assert tree(out / name_out) == tree(single)
    if command[0] == "compress":
        assert cli("decompress", out, "-o", tmp_path / "back") == 0
        assert tree(tmp_path / "back").keys() == tree(folder).keys() - {"README.txt"}


def test_a_bad_file_stops_no_other_and_is_in_the_report(folder, capsys):
    (folder / "a" / "broken.txt").write_text("nothing")
    for _ in range(2):  # the second time, the output and the report lie in the input
        assert cli("denoise", folder, "-o", folder / "out", "--report", folder / "report.csv") == 1
        assert "broken.txt" in capsys.readouterr().err
        rows = rows_of(folder / "report.csv")
        assert rows.keys() == {"./=1+1.txt", *NAMES[1:3], f"./{NAMES[3]}", "a/broken.txt"}
        assert "no rows" in rows.pop("a/broken.txt")["error"]
        assert all(
            row["status"] == "done" and float(row["largest_degrees"]) >= 0 for row in rows.values()
        )
    assert not (folder / "out" / "out").exists()


def test_an_interrupted_run_goes_on(folder, tmp_path, monkeypatch):
    written, write = [], files.write_checked

    def interrupted_once(path, *rest):
        if len(written) == 2:
            written.append(None)
            raise KeyboardInterrupt
        write(path, *rest)
        written.append(path.name)

    monkeypatch.setattr(files, "write_checked", interrupted_once)
    before, command = (
        tree(folder),
        ["denoise", folder, "-o", tmp_path / "out", "--report", tmp_path / "r.csv"],
    )
    assert (cli(*command), cli(*command)) == (130, 0)
    assert len(written) == len({*written}) == 1 + len(rows_of(tmp_path / "r.csv")) == 5
    assert cli("denoise", folder, "-o", folder, "--force") == 1
    assert tree(folder) == before


def test_no_file_is_passed_over_and_no_loss_is_hidden(folder, tmp_path, capsys):
    (storage,) = (folder / NAMES[3]).glob("*.db3")
    shutil.copy(storage, folder / "a" / "take_0.db3")
    (folder / "earlier.csv").write_text(",".join(folders.COLUMNS) + "\n")
    out, report = tmp_path / "out", tmp_path / "report.csv"
    assert cli("resample", folder, "-o", out, "--rate=20", "--only-motion", "--report", report) == 0
    assert {"a/take_0.db3.csv", *NAMES[:3]} <= tree(out).keys()
    assert "leaves out" in rows_of(report)["a/b/motive.csv"]["warnings"]
    assert "leaves out" in capsys.readouterr().err


def test_a_file_that_was_compressed_alone_gets_its_suffix_back(folder, tmp_path):
    (packed := tmp_path / "packed").mkdir()
    assert cli("compress", folder / NAMES[1], "-o", packed / "dance.pyr", "--max-angle=1") == 0
    assert cli("decompress", packed, "-o", tmp_path / "back") == 0
    assert tree(tmp_path / "back").keys() == {"dance.bvh"}
