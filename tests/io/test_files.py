import dataclasses
import random
import re
import warnings
from io import BytesIO

import bvhio
import numpy as np
import pytest
import torch
from evo.tools import file_interface
from scipy.spatial.transform import Rotation

from tests.files import BVH, POSITIONS, ROTATIONS, TABLES, TIMES, saved
from tests.helpers import angles, smooth
from torch_pyramid import io
from torch_pyramid.io import files

EVERY_FILE = [*TABLES, "clip.bvh"]


def assert_same(first, second):
    for name in ("times", "rotations", "positions"):
        torch.testing.assert_close(
            getattr(first, name), getattr(second, name), atol=1e-9, rtol=0, equal_nan=True
        )


def turned(recording):
    change = Rotation.from_rotvec([0.3, 0, 0]) * Rotation.from_quat(
        recording.rotations.reshape(-1, 4)
    )
    moved = None if recording.positions is None else recording.positions + 0
    return dataclasses.replace(
        recording, rotations=change.as_quat().reshape(recording.rotations.shape), positions=moved
    )


@pytest.mark.parametrize("name", TABLES)
def test_a_quarter_turn_goes_through_every_reader(tmp_path, name):
    recording = io.read(saved(tmp_path, name))
    assert angles(recording.rotations, torch.from_numpy(ROTATIONS)).max() < 1e-8
    assert (recording.positions is None) == (name in ("xsens.txt", "ximu.csv", "phone.csv"))
    if recording.positions is not None:
        np.testing.assert_allclose(recording.positions, POSITIONS, rtol=0, atol=1e-9)
    if name != "kitti.txt":
        np.testing.assert_allclose(recording.times.diff(), 0.01, atol=1e-6)
    if name in ("tum.txt", "euroc.csv", "ros.csv"):
        np.testing.assert_allclose(recording.times, TIMES, rtol=0, atol=1e-6)


def test_bvh_has_an_order_for_each_joint_and_positions_anywhere(tmp_path):
    recording = io.read(saved(tmp_path, "clip.bvh"))
    assert recording.names == ["rig:Hips", "Left Knee", "Toe"]
    assert angles(recording.rotations[0], torch.from_numpy(ROTATIONS)).max() < 1e-7
    knee = (
        Rotation.from_euler("y", 173, True)
        * Rotation.from_euler("x", 20, True)
        * Rotation.from_euler("z", -5, True)
    )
    assert angles(recording.rotations[1, 1], torch.from_numpy(knee.as_quat())) < 1e-12
    assert recording.positions[:, 3].tolist() == [[3, 9.5, 0], [1.5, -4, 0], [0, -2, 0.5]]


@pytest.mark.parametrize("name", EVERY_FILE)
def test_writing_back_changes_only_the_motion(tmp_path, name):
    path, out = saved(tmp_path, name), tmp_path / f"out_{name}"
    recording = io.read(path)
    io.write(out, recording)
    assert out.read_bytes() == path.read_bytes()
    io.write(out, turned(recording))
    again = io.read(out)
    assert angles(again.rotations, turned(recording).rotations).max() < 1e-10
    for kept in ('"=café, 007"', "0.10,0.2,0.3", "1305031907250000001", "world", "OFFSET 1.5 -4 0"):
        assert out.read_text().count(kept) == path.read_text().count(kept)


def test_bvh_angles_stay_near_the_originals(tmp_path):
    recording = io.read(saved(tmp_path, "clip.bvh"))
    io.write(tmp_path / "out.bvh", dataclasses.replace(recording, rotations=-recording.rotations))
    before, after = (
        np.loadtxt(text.splitlines()[-12:]) for text in (BVH, (tmp_path / "out.bvh").read_text())
    )
    np.testing.assert_allclose(after, before, atol=1e-9)


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


HABITS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "decimal commas": decimal_commas,
    "upper case": str.upper,
    "lower case": str.lower,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n") + "  \n",
    "a title": lambda text: "Session 3, left wrist\n\n" + text,
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("name", EVERY_FILE)
def test_files_as_people_save_them(tmp_path, name, habit):
    clean = io.read(saved(tmp_path, name))
    path = saved(tmp_path, f"as_saved_{name}", HABITS[habit](TABLES.get(name, BVH)))
    assert_same(recording := io.read(path), clean)
    io.write(path, turned(recording))
    assert angles(io.read(path).rotations, turned(clean).rotations).max() < 1e-9


def test_empty_and_nan_cells_are_missing_samples(tmp_path):
    path = saved(
        tmp_path,
        "log.csv",
        "t,qw,qx,qy,qz\n0.0,,,,\n0.1,1,0,0,0\n0.2,NaN,nan,NAN,\n,,,,\n0.3,1,0,0,0\n",
    )
    recording = io.read(path)
    assert recording.valid.tolist() == [False, True, False, True]
    io.write(tmp_path / "new.tsv", recording)
    assert_same(io.read(tmp_path / "new.tsv"), recording)


def test_segments_end_at_gaps_and_backward_stamps():
    times = torch.tensor([0, 1, 2, 2, 3, 6, 7, 90, 91, 50, 51])
    segments = io.Recording(times=times, rotations=smooth("quaternion", 11)).segments()
    assert segments == [slice(0, 7), slice(7, 9), slice(9, 11)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("just words\n", "no rows of numbers"),
        (b"\x00\x01\x02\xff" * 99 + b"\0\0\0", "not a text file"),
        ("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 1\n2 0 0 0 0 0 0 1\n", "line 2: expected 8 values, found 7"),
        ("0 0 0 0 0 0 0 1\n1 0 abc 0 0 0 0 1\n", "line 2: column 3 is 'abc'"),
        ("0 0 abc 0 0 0 0 1\n1 0 0 0 0 0 0 1\n", "line 1: column 3 is 'abc'"),
        ("0 0 0 0 0 0 0 1\n\n1 inf 0 0 0 0 0 1\n", "line 3.*finite"),
        ("t,w,x,y,z\n0,1,0,0,0\n1,2,0,0,0\n", "line 3: the quaternion has length 2"),
        ('t,a,w,x,y,z\n0,"b\nc",1,0,0,0\n1,d,2,0,0,0\n', "line 4: the quaternion has length 2"),
        ("1 0 0 5\n0 1 0 6\n0 0 1 7\n0 0 0 1\n", "no sequence"),
        (
            "t,w,x,y,z\n" + "".join(f"{k // 2 / 10},{k % 2},{1 - k % 2},0,0\n" for k in range(20)),
            "take turns between several bodies",
        ),
        ("# Image list with two lines of data per image:\n1 1 0 0 0 0 0 0 1 a.png\n", "COLMAP"),
        ('{"camera_angle_x": 0.7, "frames": []}', "nerfstudio"),
        ('{"asset": {"version": "2.0"}}', "glTF"),
        (b"ULog\x01\x125\x01", "ULog"),
        (b"Kaydara FBX Binary  \0", "FBX"),
        (b"\x02\x50\x1a\0\0\0", "C3D"),
        ("1 0 0 0 0 1 0 0 0 0 -1 0\n", "line 1: the matrix is a reflection"),
        ("0,1,0,0,0\n", "ambiguous.*--columns"),
        ("t,q1,q2,q3,q4\n0,1,0,0,0\n", "line 1.*scalar part.*--columns"),
        ("a,b,c,d,e,f,g,h\n0,0,0,0,1,0,0,0\n", "line 1.*no quaternion.*--columns"),
        (BVH.replace("1 Xrotation", "1 Wrotation"), "line 13: unknown or repeated channel"),
        (BVH.replace("3 9.5 0", "3 9.5"), "line 27: expected 13 values, found 12"),
        (BVH[:150], "ends before"),
    ],
)
def test_a_bad_file_is_reported_with_its_line_and_cause(tmp_path, content, message):
    with pytest.raises(io.FileFormatError, match=f"bad.txt.*{message}"):
        io.read(saved(tmp_path, "bad.txt", content))


def test_options_settle_what_is_ambiguous(tmp_path):
    path = saved(tmp_path, "log.csv", "0,7,0.6,0.8,0,0\n20,7,0.6,0.8,0,0\n")
    recording = io.read(path, columns="t,_,qw,qx,qy,qz", time_unit="ms")
    assert (recording.rotations[0].tolist(), recording.times.tolist()) == (
        [0.8, 0, 0, 0.6],
        [0, 0.02],
    )
    with pytest.warns(UserWarning, match="taken as ms.*--time-unit"):
        io.read(path, columns="t,_,qw,qx,qy,qz")


@pytest.mark.parametrize("suffix", [".txt", ".kitti", ".euroc", ".csv", ".tsv", ".npy", ".npz"])
def test_new_files_read_back_and_evo_agrees(tmp_path, suffix):
    recording = io.Recording(
        times=None if suffix == ".kitti" else TIMES,
        rotations=smooth("quaternion", 12, speed=1),
        positions=POSITIONS,
    )
    io.write(path := tmp_path / f"new{suffix}", recording)
    again = io.read(path)
    assert angles(again.rotations, recording.rotations).max() < 1e-12
    assert_same(
        dataclasses.replace(again, rotations=recording.rotations, times=recording.times), recording
    )
    assert suffix == ".kitti" or (again.times - recording.times).abs().max() < 1e-6
    readers = {
        ".txt": file_interface.read_tum_trajectory_file,
        ".kitti": file_interface.read_kitti_poses_file,
        ".euroc": file_interface.read_euroc_csv_trajectory,
    }
    if suffix in readers:
        theirs = readers[suffix](path)
        assert (
            angles(
                torch.from_numpy(np.roll(theirs.orientations_quat_wxyz, -1, -1)),
                recording.rotations,
            ).max()
            < 1e-9
        )
        np.testing.assert_array_equal(theirs.positions_xyz, POSITIONS)


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".npz"])
def test_a_skeleton_converts(tmp_path, suffix):
    recording = io.read(saved(tmp_path, "clip.bvh"))
    io.write(tmp_path / f"new{suffix}", recording)
    assert_same(io.read(tmp_path / f"new{suffix}"), recording)


@pytest.mark.parametrize("name", ["so3", "se3", "quaternion", "pose"])
def test_arrays_keep_their_shape_and_their_neighbours(tmp_path, name):
    np.savez(
        path := tmp_path / "arrays.npz", poses=smooth(name, 4, 9), labels=np.array(["a", "007"])
    )
    io.write(path, edited := turned(io.read(path)))
    assert angles(io.read(path).rotations, edited.rotations).max() < 1e-12
    assert (np.load(path)["poses"].shape, np.load(path)["labels"].tolist()) == (
        smooth(name, 4, 9).shape,
        ["a", "007"],
    )


def test_pickles_are_refused_and_a_failed_write_leaves_the_old_file(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(io.FileFormatError, match="pickle"):
        io.read(tmp_path / "objects.npy")
    path = saved(tmp_path, "tum.txt")
    with pytest.raises(ValueError, match="one pose for each sample"):
        io.write(path, io.Recording(rotations=ROTATIONS))
    assert path.read_text() == TABLES["tum.txt"]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", [*EVERY_FILE, "npy", "npz"])
def test_mutated_files_are_read_or_refused(tmp_path, name):
    original = TABLES.get(name, BVH).encode()
    if name in ("npy", "npz"):
        original = io.read(saved(tmp_path, "tum.txt"))
        io.write(tmp_path / f"a.{name}", original)
        original = (tmp_path / f"a.{name}").read_bytes()
    dice, outcomes = random.Random(name), set()
    pieces = [
        b"",
        b",",
        b" ",
        b"\n",
        b'"',
        b"-",
        b"{",
        b"}",
        b"e999",
        b"nan",
        b"\xff",
        b"9" * 30,
        b"\t",
        b";",
    ]
    for _ in range(150):
        data = bytearray(original)
        for _ in range(dice.randint(1, 3)):
            place = dice.randrange(len(data))
            data[place : place + dice.choice([0, 1, 1, 9, 200])] = dice.choice(pieces)
        try:
            with warnings.catch_warnings(action="ignore"):
                recording = files.parse(BytesIO(data), name)
        except io.FileFormatError:
            outcomes.add("refused")
        else:
            recording.source.save(recording, again := BytesIO())
            assert name in ("npy", "npz") or again.getvalue() == data
    assert outcomes == {"refused"}


def test_every_real_file_reads_and_is_written_back_unchanged(data, tmp_path):
    paths = [path for path in data.rglob("*.*") if path.suffix != ".md"]
    assert len(paths) > 50
    for path in paths:
        recording = io.read(path)
        assert recording.valid.all()
        if path.parent.name == "formats":
            io.write(out := tmp_path / path.name, recording)
            assert out.read_bytes() == path.read_bytes()


def test_an_independent_bvh_library_sees_what_we_write(data, tmp_path):
    for path in [*sorted((data / "formats").glob("*.bvh")), data / "cmu" / "val" / "08_01.bvh"]:
        io.write(tmp_path / "out.bvh", edited := turned(io.read(path)))
        joints = [joint for joint, *_ in bvhio.readAsBvh(str(tmp_path / "out.bvh")).Root.layout()]
        theirs = [
            [[q.x, q.y, q.z, q.w] for q in (key.Rotation for key in joint.Keyframes)]
            for joint in joints
        ]
        assert angles(torch.tensor(theirs), edited.rotations).max() < 1e-5


@pytest.mark.parametrize("delimiter", ["\t", ";", ","])
def test_numbers_in_a_text_cell_do_not_shift_the_columns(tmp_path, delimiter):
    text = "t|note|qx|qy|qz|qw\n0|take 0 of 1|0|0|0|1\n1|take 0 of 1|0|0|0|1\n"
    recording = io.read(saved(tmp_path, "log.txt", text.replace("|", delimiter)))
    assert recording.rotations.tolist() == [[0, 0, 0, 1]] * 2


def test_a_spreadsheet_error_is_no_comment(tmp_path):
    with pytest.raises(io.FileFormatError, match=r"line 3.*#DIV/0!"):
        io.read(saved(tmp_path, "log.csv", "t,qx,qy,qz,qw\n0,0,0,0,1\n#DIV/0!,0,0,0,1\n"))


def test_missing_times_carry_on_at_the_usual_step(tmp_path):
    rows = "".join(f"{time},0,0,0,1\n" for time in ("", 1, "", 2, ""))
    recording = io.read(saved(tmp_path, "log.csv", "t,qx,qy,qz,qw\n" + rows))
    assert recording.times.tolist() == [0.5, 1, 1.5, 2, 2.5]


@pytest.mark.parametrize("stamp", ["10:04:07.{:03d}", "2024-05-01T10:04:07.{:03d}"])
def test_a_first_row_with_bad_cells_is_not_taken_for_a_header(tmp_path, stamp):
    def read(first):
        cells = [first, *["1,0,0,0"] * 9]
        rows = [f"{stamp.format(20 * k)},{row}" for k, row in enumerate(cells)]
        (tmp_path / "log.csv").write_text("\n".join(["time,qw,qx,qy,qz", *rows, ""]))
        return io.read(tmp_path / "log.csv")

    assert read(",,,").valid.tolist() == [False] + [True] * 9
    with pytest.raises(io.FileFormatError, match=r"line 2.*not a number"):
        read("1,0,#DIV/0!,0")
