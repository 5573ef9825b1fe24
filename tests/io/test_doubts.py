"""Tables and arrays that are known by general rules, and the check of what is written."""

import dataclasses
import pickle

import numpy as np
import pytest
import torch

from tests.helpers import CASES, cli, gap, noisy_pair, smooth
from tests.io.test_cases import read
from torch_pyramid import io
from torch_pyramid.io.forms import to_matrices
from torch_pyramid.io.tables.source import TableSource

TIMES = np.arange(40)[:, None] / 50


def table(path, header, *columns, delimiter=","):
    np.savetxt(path, np.hstack(columns), "%.9f", delimiter, header=header, comments="")
    return path


@pytest.fixture
def poses():
    return smooth("pose", 40).numpy()


def same_rotations(recording, expected):
    return gap("quaternion", recording.rotations, torch.as_tensor(expected)) < 1e-6


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("quatI,quatJ,quatK,quatReal", "xyzw"),
        ("qr,qi,qj,qk", "wxyz"),
        ("rot x,rot y,rot z,rot scalar", "xyzw"),
        ("Att.s,Att.x,Att.y,Att.z", "wxyz"),
    ],
)
def test_a_scalar_and_three_axes_are_a_quaternion(tmp_path, poses, names, order):
    q = np.roll(poses[:, 3:], order == "wxyz", 1)
    recording, said = read(table(tmp_path / "a.csv", f"time,{names}", TIMES, q))
    assert same_rotations(recording, poses[:, 3:])
    assert not said


@pytest.mark.parametrize(
    "header", ["time,q1,q2,q3,q4", "time,Element 1,Element 2,Element 3,Element 4", ""]
)
@pytest.mark.parametrize("order", ["wxyz", "xyzw"])
def test_a_doubt_of_the_order_alone_is_a_warning(tmp_path, poses, header, order):
    path = table(tmp_path / "a.csv", header, TIMES, np.roll(poses[:, 3:], order == "wxyz", 1))
    recording, said = read(path)
    assert len(recording) == 40
    assert "--order" in said
    recording, said = read(path, order=order)
    assert same_rotations(recording, poses[:, 3:])
    assert not said
    assert cli("compress", path, "-o", tmp_path / "a.pyr", "--max-angle=0.1") == 0


def test_a_position_that_lacks_an_axis_is_named(tmp_path, poses):
    path = table(tmp_path / "a.csv", "time,tx,ty,qx,qy,qz,qw", TIMES, np.delete(poses, 2, 1))
    assert "tx, ty look like motion" in read(path)[1]


def test_columns_are_picked_by_their_names():
    said = read(CASES / "ur_tcp_pose.csv")[1]
    assert read(CASES / "ur_tcp_pose.csv", columns=said.split()[-1])[0].positions[0, 0] == 1.5
    assert "0 columns are named 'A'" in read(CASES / "ur_tcp_pose.csv", columns="qw=A")[1]


@pytest.mark.parametrize(
    ("name", "row", "delimiter"), [("vicon_quat.csv", 2, ","), ("qualisys_6d.tsv", 5, "\t")]
)
def test_an_exporters_columns_may_come_in_another_order(tmp_path, name, row, delimiter):
    lines = (CASES / name).read_text().splitlines()
    cells = [line.split(delimiter) for line in lines[row:]]
    moved = [delimiter.join(row[2:] + row[:2]) for row in cells]
    (tmp_path / name).write_text("\n".join([*lines[:row], *moved, ""]))
    found, expected = io.read(tmp_path / name), io.read(CASES / name)
    torch.testing.assert_close((found.times, found.points), (expected.times, expected.points))


@pytest.mark.parametrize("lost", [[], [5, 20, 21]])
def test_rows_of_several_bodies_are_denoised_apart(tmp_path, lost):
    noisy, clean = noisy_pair("quaternion", 3, 80, noise=0.01)
    rows = [
        [body + 7, sample / 50 + body / 500, *noisy[body, sample].tolist()]
        for sample in range(80)
        for body in range(3)
        if body != 1 or sample not in lost
    ]
    path = table(tmp_path / "a.csv", "id,time,qx,qy,qz,qw", np.array(rows))
    assert "--body-column" in read(path)[1]
    assert cli("denoise", path, "-o", tmp_path / "b.csv", "--body-column=id") == 0
    found = io.read(tmp_path / "b.csv", body_column="1")
    assert (~found.valid).nonzero().tolist() == [[1, sample] for sample in lost]
    assert gap("quaternion", found.rotations[found.valid], clean[found.valid]) < 0.02


@pytest.mark.parametrize("form", ["matrices", "rows", "columns", "xyzw", "wxyz"])
@pytest.mark.parametrize("key", ["poses", "anything"])
def test_flat_arrays_are_known_by_their_values(tmp_path, form, key):
    q = smooth("quaternion", 24, 40).numpy()
    m = to_matrices(q)
    forms = {
        "matrices": m,
        "rows": m[..., :2, :],
        "columns": m[..., :2],
        "xyzw": q,
        "wxyz": np.roll(q, 1, -1),
    }
    np.savez(tmp_path / "a.npz", **{key: forms[form].swapaxes(0, 1).reshape(40, -1)}, fps=30)
    order = {"order": form} if "w" in form and "x" in form else {}
    assert same_rotations(read(tmp_path / "a.npz", **order)[0], q)
    assert cli("compress", tmp_path / "a.npz", "-o", tmp_path / "a.pyr", "--max-angle=0.001") == 0
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / "b.npz") == 0
    before, after = (np.load(tmp_path / name)[key] for name in ("a.npz", "b.npz"))
    np.testing.assert_allclose(after, before, atol=1e-4)


def test_several_arrays_of_rotations_are_asked_about(tmp_path):
    left, right = smooth("quaternion", 2, 40).numpy()
    np.savez(tmp_path / "a.npz", left_xyzw=left, right_xyzw=right)
    assert "--array (array= in Python): left_xyzw, right_xyzw" in read(tmp_path / "a.npz")[1]
    assert same_rotations(io.read(tmp_path / "a.npz", array="right_xyzw"), right)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (bytes(512) + b"\x89HDF\r\n\x1a\n", "HDF5"),
        *((pickle.dumps({"poses": np.eye(3)}, protocol), "pickle") for protocol in (0, 1, 5)),
    ],
)
def test_other_kinds_are_refused_by_name(tmp_path, start, name):
    (tmp_path / "a").write_bytes(start + bytes(50))
    assert name in read(tmp_path / "a")[1]


@pytest.mark.parametrize("damage", ["values", "cut", "nonsense"])
@pytest.mark.parametrize("command", [["denoise"], ["enhance"]])
def test_a_file_that_reads_back_otherwise_replaces_nothing(
    tmp_path, monkeypatch, capsys, damage, command
):
    save = TableSource.save

    def faulty(self, recording, file):
        moved = dataclasses.replace(recording, positions=recording.positions + 1e-5)
        save(self, moved if damage == "values" else recording, file)
        file.truncate({"values": None, "cut": file.tell() - 300, "nonsense": 5}[damage])

    monkeypatch.setattr(TableSource, "save", faulty)
    (out := tmp_path / "out.txt").write_text("precious")
    assert cli(*command, CASES / "negative_w.txt", "-o", out, "--force") == 1
    assert "was not written: read back" in capsys.readouterr().err
    assert (out.read_text(), list(tmp_path.iterdir())) == ("precious", [out])


def test_a_lack_of_memory_is_called_that(monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(np, "frombuffer", exhausted)
    assert cli("inspect", CASES / "amass_like.npz") == 1
    assert "not enough memory" in capsys.readouterr().err


def test_a_remark_that_puts_w_first_is_followed(tmp_path, poses):
    q = np.roll(poses[:, 3:], 1, 1)
    path = table(tmp_path / "a.txt", "# order: w x y z", TIMES, poses[:, :3], q, delimiter=" ")
    recording, said = read(path)
    assert same_rotations(recording, poses[:, 3:])
    assert not said


def test_a_flag_for_lost_tracking_is_no_reason_to_refuse(tmp_path, poses):
    lost = np.arange(40)[:, None] % 9 == 4
    q = np.where(lost, [0, 0, 0, 1], poses[:, 3:])
    assert len(read(table(tmp_path / "a.csv", "time,lost,qx,qy,qz,qw", TIMES, lost, q))[0]) == 40


def test_smpl_with_only_its_root_turned_is_no_quaternion(tmp_path):
    np.savez(tmp_path / "a.npz", poses=np.eye(72)[[0] * 40])
    assert io.read(tmp_path / "a.npz").rotations.shape == (24, 40, 4)
