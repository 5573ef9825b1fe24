"""Rotations in any form, clocks, and archives."""

import dataclasses
import itertools
import zipfile

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.files import saved
from tests.helpers import CASES, angles, cli, smooth
from torch_pyramid import io
from torch_pyramid.io.arrays import archive

ORDERS = [
    "".join(axes) for axes in itertools.product("XYZ", repeat=3) if axes[0] != axes[1] != axes[2]
]


def table(path, header, values):
    np.savetxt(
        path,
        np.column_stack([np.arange(len(values)) / 50, values]),
        delimiter=",",
        header=header,
        comments="",
    )
    return path


@pytest.mark.parametrize("unit", ["deg", "rad"])
@pytest.mark.parametrize("order", [*ORDERS, "xyz", "zxz", "rotvec"])
def test_angles_in_any_order_keep_their_range_through_compression(tmp_path, order, unit):
    given = 7 * smooth("euclidean", 200).numpy()
    given[100:] %= 2 * np.pi
    turns = Rotation.from_rotvec(given) if order == "rotvec" else Rotation.from_euler(order, given)
    scale = 180 / np.pi if unit == "deg" else 1
    path = table(tmp_path / "in.csv", "time,angle1,angle2,angle3", given * scale)
    recording = io.read(path, angles=order, angle_unit=unit)
    assert angles(recording.rotations, torch.from_numpy(turns.as_quat())).max() < 1e-12
    options = ["--angles", order, "--angle-unit", unit, "--max-angle", 1e-3]
    assert cli("compress", path, "-o", tmp_path / "a.pyr", *options) == 0
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / "out.csv") == 0
    back = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(back / scale, given, atol=0.05)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("t,yaw (deg),pitch (deg),roll (deg)", lambda r: r.as_euler("ZYX", degrees=True)),
        ("t,rotvec_x,rotvec_y,rotvec_z", lambda r: r.as_rotvec()),
        ("t,R11,R21,R31,R12,R22,R32,R13,R23,R33", lambda r: r.inv().as_matrix().reshape(-1, 9)),
        (
            "t," + ",".join(f"m{i}{j}" for i in range(3) for j in range(4)),
            lambda r: np.pad(r.as_matrix(), [(0, 0), (0, 0), (0, 1)]).reshape(-1, 12),
        ),
        ("", lambda r: r.as_matrix().reshape(-1, 9)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_forms_are_known_by_name(tmp_path, header, spell):
    q = smooth("quaternion", 20)
    assert (
        angles(
            io.read(table(tmp_path / "in.csv", header, spell(Rotation.from_quat(q)))).rotations, q
        ).max()
        < 1e-9
    )


def test_random_signs_come_back(tmp_path):
    q = smooth("quaternion", 300) * torch.randn(300, 1).sign()
    np.save(tmp_path / "in.npy", q)
    assert cli("compress", tmp_path / "in.npy", "-o", tmp_path / "a.pyr", "--max-angle", 0.1) == 0
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / "out.npy") == 0
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), q, atol=1e-3)


@pytest.mark.parametrize(
    "extra",
    ["hand_x,hand_y,hand_z,n", "a,b,c,d", "delta_arm_qx,delta_arm_qy,delta_arm_qz,delta_arm_qw"],
)
def test_what_looks_like_motion_is_not_left_out_unsaid(tmp_path, extra):
    path = table(
        tmp_path / "in.csv",
        f"t,qx,qy,qz,qw,{extra}",
        smooth("quaternion", 2, 20).transpose(0, 1).flatten(1),
    )
    with pytest.warns(UserWarning, match=f"{extra.split(',')[0]}.*look like motion"):
        io.read(path)


def test_a_time_of_day_passes_midnight(tmp_path):
    rows = "".join(f"{time},0,0,0,1\n" for time in ("23:59:59.5", "00:00:00.0", "00:00:00.5"))
    assert io.read(
        saved(tmp_path, "in.csv", "time,qx,qy,qz,qw\n" + rows)
    ).times.diff().tolist() == [0.5, 0.5]


def test_smpl_keeps_its_other_arrays_unread_and_its_copies_in_step(tmp_path):
    given = dict(np.load(CASES / "amass_like.npz"))
    given |= {
        "root_orient": given["poses"][:, :3],
        "pose_body": given["poses"][:, 3:66],
        "notes": np.array([{}]),
    }
    np.savez(tmp_path / "in.npz", **given)
    recording = io.read(tmp_path / "in.npz")
    io.write(
        tmp_path / "out.npz", dataclasses.replace(recording, rotations=recording.rotations.flip(1))
    )
    found = np.load(tmp_path / "out.npz")
    np.testing.assert_allclose(found["poses"], given["poses"][::-1], atol=1e-12)
    np.testing.assert_array_equal(found["pose_body"], found["poses"][:, 3:66])
    for key in ("betas", "gender", "notes", "mocap_framerate"):
        assert found.zip.read(f"{key}.npy") == zipfile.ZipFile(tmp_path / "in.npz").read(
            f"{key}.npy"
        )


def test_a_cut_altered_or_huge_archive_is_refused(tmp_path, monkeypatch):
    data = (CASES / "amass_like.npz").read_bytes()
    for damaged in (data[:-200], data[:900] + bytes([data[900] ^ 1]) + data[901:]):
        with pytest.raises(io.FileFormatError, match="cut short or altered"):
            io.read(saved(tmp_path, "bad.npz", damaged))
    monkeypatch.setattr(archive, "MOST_BYTES", 1000)
    with pytest.raises(io.FileFormatError, match="over the limit of 1000"):
        io.read(CASES / "amass_like.npz")
