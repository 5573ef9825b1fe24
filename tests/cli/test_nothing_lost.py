"""Whatever a command does not edit comes back, and no other file changes."""

import csv
import lzma
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.cli.kept import arrays_in, files_in
from tests.helpers import CASES, angles, cli, noisy_pair
from tests.io.test_cases import flags, read
from torch_pyramid import io
from torch_pyramid.pyr.columns import as_columns, as_text

COUNT = 120
EDITS = [["denoise"], ["enhance"], ["compress", "--max-angle=0.1"]]
WORDS = ["", "", "left", "café", '"a, ""b""; c"', '"two\nlines"', "=1+1", "007", "-0.0", "1e-05"]
pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, source, target, *options):
    """The command, and `decompress` after `compress`. It may write nothing but its output."""
    Path("bystander.txt").write_text("mine")
    before, packs = files_in(Path()), command[0] == "compress"
    assert cli(*command, source, "-o", "a.pyr" if packs else target, *options) == 0
    if packs:
        assert cli("decompress", "a.pyr", "-o", target) == 0
        Path("a.pyr").unlink()
    after = files_in(Path())
    assert {path: after[path] for path in after if not path.is_relative_to(target)} == before
    assert not [path for path in Path().iterdir() if path.name.startswith(".")]


def random_log(dice):
    """Its lines as lists of cells or as text, how it is saved, and the columns of its motion."""
    poses = noisy_pair("pose", COUNT)[0].numpy()
    turns = Rotation.from_quat(poses[:, 3:])
    names, numbers = dice.choice(
        [
            (["qw", "qx", "qy", "qz"], turns.as_quat(scalar_first=True)),
            (["yaw (deg)", "pitch (deg)", "roll (deg)"], turns.as_euler("ZYX", True)),
            (["x", "y", "z", "qx", "qy", "qz", "qw"], poses),
        ]
    )
    delimiter, mark = dice.choice([(",", "."), (";", ","), ("\t", ".")])
    lines = ["# Messung für März", ["label", "time (s)", *names, "load", "id"]]
    for k, row in enumerate(numbers):
        motion = [""] * len(row) if k in (50, 51) else [f"{value:.6f}" for value in row]
        cells = [f"{k / 50:.2f}", *motion, repr(dice.gauss(0, 1)), str(2**62 + dice.randrange(99))]
        lines.append([dice.choice(WORDS) or "-", *(cell.replace(".", mark) for cell in cells)])
    lines.insert(dice.randrange(5, COUNT), "Trial two starts here")
    encoding = dice.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    ending = dice.choice(["\n", "\r\n"])
    text = ending.join(x if isinstance(x, str) else delimiter.join(x) for x in lines)
    Path("in.csv").write_bytes((text + ending * dice.randrange(3)).encode(encoding))
    return delimiter, encoding, range(2, 2 + len(names))


def cells_of(path, delimiter=",", encoding="utf-8"):
    with Path(path).open(encoding=encoding, newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("seed", range(12))
def test_a_log_keeps_every_byte_that_is_no_motion(seed):
    delimiter, encoding, motion = random_log(random.Random(seed))
    run(EDITS[seed % 3], "in.csv", "out.csv")
    old, new = (cells_of(name, delimiter, encoding) for name in ("in.csv", "out.csv"))
    expected = Path("in.csv").read_bytes().decode(encoding)
    for before, after in zip(old, new, strict=True):
        ours, theirs = (delimiter.join(row[1 : motion.stop]) for row in (before, after))
        assert before[:2] == after[:2]
        expected = expected.replace(delimiter + ours + delimiter, delimiter + theirs + delimiter)
    assert Path("out.csv").read_bytes() == expected.encode(encoding)
    assert old != new


@pytest.mark.parametrize("seed", range(12, 16))
def test_a_conversion_takes_other_columns_and_notes_along(seed):
    delimiter, encoding, _ = random_log(random.Random(seed))
    old = [row for row in cells_of("in.csv", delimiter, encoding) if len(row) > 3][1:]
    labels, loads, ids = ([row[k] for row in old] for k in (0, -2, -1))
    loads = [float(load.replace(",", ".")) for load in loads]
    run(["denoise"], "in.csv", "out.tsv")
    new = cells_of("out.tsv", "\t")
    assert [row for row in new if len(row) == 1] == [
        ["# Messung für März"],
        ["# Trial two starts here"],
    ]
    found = [(row[-3], float(row[-2]), row[-1]) for row in new[2:] if len(row) > 1]
    assert found == [*zip(labels, loads, ids, strict=True)]
    run(["denoise"], "in.csv", "out.npz")
    arrays = arrays_in("out.npz")
    assert [arrays[key].tolist() for key in ("label", "load", "id")] == [labels, loads, ids]
    assert "Trial two" in arrays["notes"][1]
    assert cli("denoise", "in.csv", "-o", "out.npy") == 1
    assert cli("denoise", "in.csv", "-o", "out.npy", "--only-motion") == 0


@pytest.mark.parametrize("command", EDITS, ids=lambda command: command[0])
@pytest.mark.parametrize("kind", ["plain", "smpl"])
def test_an_archive_keeps_its_other_arrays(command, kind):
    dice = np.random.default_rng(0)
    others = {"plate": dice.normal(size=(COUNT, 2, 3)), "who": "Ann", "notes": np.array({"a": 1})}
    motion = {
        "rotations": noisy_pair("quaternion", COUNT)[0].float(),
        "times": np.arange(COUNT) / 50,
    }
    if kind == "smpl":
        poses = noisy_pair("rotvec", 22, COUNT)[0].transpose(0, 1).flatten(1).float()
        motion = {"poses": poses, "trans": np.zeros((COUNT, 3)), "mocap_framerate": 60}
    np.savez_compressed("in.npz", **motion, **others)
    run(command, "in.npz", "out.npz")
    with np.load("in.npz", allow_pickle=True) as old, np.load("out.npz", allow_pickle=True) as new:
        assert [(k, new[k].dtype, new[k].shape) for k in new] == [
            (k, old[k].dtype, old[k].shape) for k in old
        ]
        assert [key for key in old if not np.array_equal(old[key], new[key])] == [*motion][:1]


@pytest.mark.parametrize("command", EDITS[::2], ids=lambda command: command[0])
def test_a_bag_keeps_the_other_files_of_its_folder(command):
    shutil.copytree(CASES / "ros2_foxy_marker", "bag")
    Path("bag/calibration").mkdir()
    Path("bag/calibration/camera.yaml").write_text("fx: 500")
    run(command, "bag", "out")
    old, new = ({p.relative_to(n): d for p, d in files_in(Path(n)).items()} for n in ("bag", "out"))
    assert {path.suffix for path in old if old[path] != new[path]} <= {".db3"}
    assert old.keys() == new.keys()


def test_force_replaces_a_bag_and_nothing_else(capsys):
    for name in ("bag", "study/raw", "older"):
        shutil.copytree(CASES / "ros2_foxy_marker", name)
    mine = {"bag/notes/a.txt": "1", "study/metadata.yaml": "title: x", "older/mine.db3.txt": "2"}
    for name, text in mine.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    assert cli("denoise", "bag", "-o", "bag", "--force") == 0
    assert cli("denoise", "bag", "-o", "older", "--force") == 0
    Path("older/notes/a.txt").write_text("changed")
    before = files_in(Path())
    assert cli("denoise", "bag", "-o", "older", "--force") == 1
    (part,) = Path("bag").glob("*.db3")
    assert cli("compress", "bag", "-o", part, "--force", "--max-angle=1") == 1
    assert cli("denoise", "study/raw", "-o", "study", "--force") == 1
    assert cli("denoise", "bag", "-o", "a.svg", "--plot", "a.svg") == 1
    assert "no ROS 2 bag" in capsys.readouterr().err
    assert files_in(Path()) == before
    assert {name: Path(name).read_text() for name in mine} == mine


@pytest.mark.parametrize(
    ("name", "command", "target", "option"),
    [
        ("orb_slam3_ns.txt", ["denoise"], "out.csv", {"order": "xyzw"}),
        ("robot_body_quat.npz", ["enhance"], "out.csv", {"order": "wxyz"}),
        ("poses_flat_6d.npz", ["denoise", "--only-motion"], "out.csv", {"order": "columns"}),
        ("ms_at_1khz.csv", ["resample", "--rate=200"], "out.csv", {"time_unit": "ms"}),
        ("ardupilot_two_cores.csv", ["denoise"], "out.csv", {"body_column": "C"}),
    ],
)
def test_a_guess_passes_through_but_becomes_no_fact(capsys, name, command, target, option):
    assert cli(*command, CASES / name, "-o", target) == 1
    assert flags(option)[0].partition("=")[0] in capsys.readouterr().err.partition("error:")[2]
    run(command, CASES / name, target, *flags(option), "--only-motion")
    run(EDITS[2], CASES / name, name)
    before, after = (read(path, **option)[0].rotations for path in (CASES / name, name))
    assert angles(before, after).rad2deg().max() <= 0.1


def test_6d_columns_are_read_as_such():
    turns = Rotation.from_quat(noisy_pair("quaternion", 30)[0])
    np.save("a.npy", turns.as_matrix()[..., :2].swapaxes(1, 2).reshape(-1, 6))
    found = io.read("a.npy", order="columns").rotations
    assert angles(found, torch.from_numpy(turns.as_quat())).max() < 1e-9


@pytest.mark.parametrize("rate", [40, 333])
@pytest.mark.parametrize("lost", ["", "0", None], ids=["empty", "zeros", "no rows"])
def test_resample_invents_no_motion_and_loses_no_event(rate, lost):
    lines = ["time,qx,qy,qz,qw,index,event,shake,heading"]
    for k in range(1200):
        t, is_lost = k / 200, 400 <= k < 800
        turn = [lost] * 4 if is_lost else [0, 0, np.sin(t / 4), np.cos(t / 4)]
        event = "strike" * (k % 97 == 5 and not is_lost)
        cells = [t, *turn, k, event, np.sin(2 * np.pi * 41 * t), (300.5 + 90 * t) % 360]
        lines += [",".join(map(str, cells))] * (lost is not None or not is_lost)
    Path("in.csv").write_text("\n".join([*lines[:100], "the nurse came in", *lines[100:], ""]))
    run(["resample", f"--rate={rate}"], "in.csv", "out.csv")
    new, rows = read("out.csv")[0], [row for row in cells_of("out.csv")[1:] if len(row) > 1]
    assert not new.valid[(new.times > 2.001) & (new.times < 3.999)].any()
    assert new.valid[(new.times < 1.99) | (new.times > 4)].all()
    assert [row[6] for row in rows].count("strike") == "".join(lines).count("strike")
    assert cells_of("out.csv").index(["the nurse came in"]) == pytest.approx(rate / 2 + 1, abs=3)
    times, index, shake, heading = (np.array([float(r[k]) for r in rows]) for k in (0, 5, 7, 8))
    inner = (times > 4.4) & (times < 5.5)
    assert (np.abs(shake[inner]).max() < 0.01) == (rate == 40)
    assert np.abs((heading - 300.5 - 90 * times + 180) % 360 - 180).max() < 0.5
    assert (np.diff(index)[inner[1:]] == 1).all()


def test_resample_treats_each_kind_of_array_as_what_it_is():
    rows = np.arange(400)
    times, turns = rows / 100 + 3 * (rows >= 200), noisy_pair("quaternion", 400)[0].numpy()
    others = {
        "level": (300 * np.sin(rows / 9) + 100).clip(0, 255).astype(np.uint8),
        "gps": np.where(rows % 4 == 1, rows / 7, np.nan),
        "marker": 100 + 7 * (rows // 10),
        "warmth": times + 0.01,
        "truth": turns * np.where(rows % 3, 1, -1)[:, None],
        "force": (900 * np.sin(rows / 10) * (rows % 200 < 30)).astype(int),
        "parents": [0, 0, 1],
    }
    np.savez("in.npz", rotations=turns, times=times, **others)
    with zipfile.ZipFile("in.npz", "a") as archive:
        archive.writestr("__MACOSX/._times.npy", "no array")
    run(["resample", "--rate=25"], "in.npz", "out.npz")
    new = arrays_in("out.npz")
    assert np.abs(new["level"] - others["level"][::4].astype(float)).max() < 20
    assert np.isfinite(new["gps"]).sum() == 100
    assert set(new["marker"]) == set(others["marker"])
    np.testing.assert_allclose(new["warmth"], new["times"] + 0.01, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(new["truth"], axis=1), 1)


@pytest.mark.parametrize("command", [["denoise"], ["resample", "--rate=20"], EDITS[2]])
def test_a_note_among_the_frames_of_a_skeleton_stays(command):
    lines = (CASES / "euler_range.bvh").read_text().splitlines()
    Path("in.bvh").write_text("\n".join([*lines[:-9], "dropped here", *lines[-9:], "# by me"]))
    run(command, "in.bvh", "out.bvh")
    assert {"dropped here", "# by me"} <= {*Path("out.bvh").read_text().splitlines()}


def test_events_that_cannot_all_stay_are_refused(capsys):
    rows = [f"{k / 100},0,0,0,1,{'abc'[k % 3] * (k in range(50, 59))}\n" for k in range(200)]
    Path("in.csv").write_text("".join(["time,qx,qy,qz,qw,key\n", *rows]))
    assert cli("resample", "in.csv", "-o", "out.csv", "--rate=10") == 1
    assert "key has events" in capsys.readouterr().err
    assert cli("resample", "in.csv", "-o", "out.csv", "--rate=10", "--only-motion") == 0


def test_any_text_comes_back_from_its_columns():
    dice = random.Random(0)
    pieces = [*WORDS, "0", "-0", "1.50", "-3.125", "12", "00.5", " ", "  ", "x", "\udc80", "٣"]
    for _ in range(200):
        width, pool = dice.randrange(1, 4), dice.sample(pieces, 3)
        lines = [dice.choice(",; ").join(dice.choices(pool, k=width)) + "\n" for _ in range(30)]
        assert as_text(as_columns(lines, [False] * 30), 10**6) == "".join(lines)
    lines = [f"{k * 0.37 - 30:.{2 + k % 2}f},-0.00{k % 2}\n" for k in range(500)]
    block = as_columns(lines, [False] * 500)
    assert (len(block["tables"][0][0]), as_text(block, 10**6)) == (2, "".join(lines))


def test_a_real_log_gets_smaller_than_its_xz(data):
    for path in (data / "formats").glob("euroc*"):
        assert cli("compress", path, "-o", "a.pyr", "--max-angle=0.1", "--force") == 0
        assert Path("a.pyr").stat().st_size < len(lzma.compress(path.read_bytes()))
    assert Path("a.pyr").exists()
