"""Faults of exporters and loggers, each in several spellings."""

import bz2
import io as memory
import struct
import warnings
import zipfile

import lz4.frame
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.helpers import CASES, angles, cli, run_python
from tests.io.test_cases import read
from torch_pyramid import io
from torch_pyramid.io.ros.storage import zstd

TIMES = np.arange(100) / 50
TURNS = Rotation.from_rotvec(0.6 * np.sin(TIMES[:, None] * [2, 3, 5] + [1, 2, 3]))
QUATERNIONS = torch.from_numpy(TURNS.as_quat())


def table(path, head, *columns, edit=None, between=","):
    rows = [[*map(str, row)] for row in np.column_stack(columns).tolist()]
    for row, change in (edit or {}).items():
        rows[row] = change(rows[row])
    path.write_text("".join(f"{line}\n" for line in [head, *map(between.join, rows)]))
    return path


BAD_ROWS = {
    "too long": lambda row: [*row[:2], "1.9", *row[3:]],
    "text": lambda row: [*row[:2], "ERR", *row[3:]],
    "infinite": lambda row: [*row[:2], "inf", *row[3:]],
    "cut": lambda row: row[:3],
    "two in one": lambda row: row + row,
}


@pytest.mark.parametrize("kind", BAD_ROWS)
@pytest.mark.parametrize("between", [",", " "])
def test_a_few_bad_rows_are_missing_and_many_are_refused(tmp_path, kind, between):
    def log(rows):
        head, edit = "t,qx,qy,qz,qw".replace(",", between), dict.fromkeys(rows, BAD_ROWS[kind])
        return table(tmp_path / "log.csv", head, TIMES, QUATERNIONS, edit=edit, between=between)

    recording, said = read(log([30, 31, 70]))
    assert (~recording.valid).nonzero().ravel().tolist() == [30, 31, 70]
    assert (said.count("line"), "line 32" in said, "2 more" in said) == (1, True, True)
    assert cli("denoise", tmp_path / "log.csv", "-o", tmp_path / "out.csv") == 0
    mended, said = read(tmp_path / "out.csv")
    stays = kind in ("text", "cut", "two in one")  # writing over those would lose what they hold
    assert (bool(said), int((~mended.valid).sum())) == (stays, 3 * stays)
    assert angles(mended.rotations[mended.valid], QUATERNIONS[mended.valid]).max() < 0.01
    old, new = ((tmp_path / name).read_text().split("\n")[31] for name in ("log.csv", "out.csv"))
    assert (old == new) == stays
    np.testing.assert_allclose(mended.times, TIMES)
    for command in (["resample", "--rate=70"], ["compress", "--max-angle=1"]):
        assert cli(*command, tmp_path / "log.csv", "-o", tmp_path / f"{command[0]}.csv") == 0
    with pytest.raises(io.FileFormatError, match="line 32"):
        io.read(log(range(30, 90, 3)))


@pytest.mark.parametrize("key", ["rotations", "poses"])
def test_a_bad_sample_in_an_array(tmp_path, key):
    matrices = TURNS.as_matrix()
    matrices[40] *= -1
    np.savez(
        tmp_path / "a.npz", **{key: matrices if key == "rotations" else matrices.reshape(-1, 9)}
    )
    recording, said = read(tmp_path / "a.npz")
    assert "sample 40: the matrix is a reflection" in said
    assert recording.valid.sum() == 99


@pytest.mark.parametrize("kind", ["text", "cut"])
def test_a_bad_frame_of_a_skeleton(tmp_path, kind):
    lines = (CASES / "toe_off_each_stride.bvh").read_text().splitlines()
    lines[-20] = " ".join(BAD_ROWS[kind](lines[-20].split()))
    (tmp_path / "a.bvh").write_text("\n".join(lines))
    assert f"line {len(lines) - 19}" in read(tmp_path / "a.bvh")[1]
    assert cli("denoise", tmp_path / "a.bvh", "-o", tmp_path / "b.bvh") == 0
    assert io.read(tmp_path / "b.bvh").valid.all()


@pytest.mark.parametrize(
    ("stamps", "rate"),
    [([f"12:{t:06.3f}" for t in TIMES], 50), ([f"{t:.2f} sec." for t in TIMES], None)],
)
def test_a_column_of_text_refuses_no_log(tmp_path, stamps, rate):
    recording, said = read(table(tmp_path / "a.csv", "time,qx,qy,qz,qw", stamps, QUATERNIONS))
    assert (recording.rate, "--sample-rate" in said) == (pytest.approx(rate), rate is None)
    path = table(tmp_path / "b.csv", "time,millis,qx,qy,qz,qw", stamps, 1e3 * TIMES, QUATERNIONS)
    assert io.read(path).rate == pytest.approx(50)


@pytest.mark.parametrize(
    "names",
    ["Azimuth,Elevation,Bank", "imu_heading,imu_pitch,imu_roll", "Yaw/Z,Pitch/Y,Roll/X"],
)
def test_other_words_for_yaw_pitch_and_roll(tmp_path, names):
    path = table(tmp_path / "a.csv", f"t,{names}", TIMES, TURNS.as_euler("ZYX", degrees=True))
    assert angles(io.read(path).rotations, QUATERNIONS).max() < 1e-9


def test_yaw_counts_before_a_heading_and_greek_letters_ask(tmp_path):
    euler = TURNS.as_euler("ZYX", degrees=True)
    path = table(tmp_path / "a.csv", "t,heading,yaw,pitch,roll", TIMES, 0 * TIMES, euler)
    assert angles(io.read(path).rotations, QUATERNIONS).max() < 1e-9
    assert "--angles" in read(table(path, "t,psi,theta,phi", TIMES, euler))[1]


@pytest.mark.parametrize(("order", "signs"), [("ZXY", (-1, -1, 1)), ("YXZ", (1, 1, 1))])
@pytest.mark.parametrize("scalar_first", [False, True])
@pytest.mark.parametrize("names", ["q0,q1,q2,q3", "q1,q2,q3,q4"])
def test_angles_tell_the_order_and_stay_in_step(tmp_path, order, signs, scalar_first, names):
    numbers = TURNS.as_quat(scalar_first=scalar_first)
    head, euler = f"t,{names},yaw,pitch,roll", TURNS.as_euler(order) * signs
    recording, said = read(table(tmp_path / "a.csv", head, TIMES, numbers, euler))
    assert not said
    assert angles(recording.rotations, QUATERNIONS).max() < 1e-9
    assert cli("enhance", tmp_path / "a.csv", "-o", tmp_path / "b.csv", "--gain=3") == 0
    found = np.loadtxt(tmp_path / "b.csv", delimiter=",", skiprows=1)
    turns = Rotation.from_quat(found[:, 1:5], scalar_first=scalar_first)
    np.testing.assert_allclose(found[:, 5:], turns.as_euler(order) * signs, atol=1e-9)
    assert np.abs(found[:, 5:] - euler).max() > 1e-3


@pytest.mark.parametrize(("offset", "lag"), [(0.0, 0.0), (0.05, 0.0), (0.05, 0.01)])
def test_sensors_that_differ_little_are_told_apart(tmp_path, offset, lag):
    second = (TURNS * Rotation.from_rotvec([0, 0, offset])).as_quat()
    rows = np.stack([TURNS.as_quat(), second], 1).reshape(-1, 4)
    stamps, labels = (TIMES[:, None] + [0, lag]).ravel(), np.arange(200) % 2
    path = table(tmp_path / "a.csv", "t,imu,qx,qy,qz,qw", stamps, labels, rows)
    said = read(path)[1]
    assert ("--body-column imu" in said, "--sample-rate" in said) == (True, False)
    assert read(path, body_column="imu")[1] == ""
    one = table(path, "t,phase,qx,qy,qz,qw", TIMES, labels[:100], QUATERNIONS)
    assert read(one)[1] == ""


@pytest.mark.parametrize("name", ["root_trans", "pred_cam_t"])
def test_the_path_of_smpl_under_any_name(tmp_path, name):
    arrays = {"poses": np.tile(TURNS.as_rotvec(), 24), name: np.ones((100, 3))}
    np.savez(tmp_path / "a.npz", **arrays)
    assert (io.read(tmp_path / "a.npz").positions[0] == 1).all()
    np.savez(tmp_path / "b.npz", **arrays, global_t=np.ones((100, 3)))
    assert "look like motion" in read(tmp_path / "b.npz")[1]


def test_messages_name_the_true_cause(tmp_path):
    assert "no column holds a rotation" in read(CASES / "two_columns.csv")[1]
    said = read(CASES / "navstate_17.txt", order="xyzw")[1]
    assert ("--columns" in said, "nothing says" in said) == (True, False)
    (tmp_path / "1.BIN").write_bytes(b"\xa3\x95\x80\x80YFMT\0BBnNZ" + bytes(200))
    assert "ArduPilot" in read(tmp_path / "1.BIN")[1]


@pytest.mark.parametrize("head", ["Frame,Time,load", "PacketCounter,time (s),load"])
def test_decompress_puts_columns_back_in_their_places(tmp_path, head):
    frames = [str(7 + k + k // 50) for k in range(100)]
    lead = frames, [f"{t:.3f}" for t in TIMES], np.random.rand(100), ["box"] * 100
    path = table(tmp_path / "a.csv", f"{head},name,qx,qy,qz,qw", *lead, QUATERNIONS)
    assert cli("compress", path, "-o", tmp_path / "a.pyr", "--max-angle=0.1") == 0
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / "b.csv") == 0
    old, new = (np.loadtxt(p, str, delimiter=",") for p in (path, tmp_path / "b.csv"))
    assert (old[0] == new[0]).all()
    assert (old[:, :4] == new[:, :4]).all()


UNDER_A_CAP = """
import resource
from torch_pyramid import io
import torch_pyramid.io.ros.reader
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (200 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in {}:
    try:
        io.read(path)
    except io.FileFormatError as error:
        assert "over the limit" in str(error) or "more than it says" in str(error), error
    else:
        raise SystemExit(path)
"""


def bomb(compress):
    """It unpacks to 4 GiB."""
    return compress(bytes(1 << 22)) * 1024


def ros1_with(name, data):
    def record(fields, content):
        header = b"".join(struct.pack("<I", len(field)) + field for field in fields)
        return struct.pack("<I", len(header)) + header + struct.pack("<I", len(content)) + content

    chunk = record([b"op=\x05", b"compression=" + name, b"size=\x10\0\0\0"], data)
    return b"#ROSBAG V2.0\n" + record([b"op=\x03"], b"") + chunk


def mcap_with(name, data):
    chunk = struct.pack("<QQQII", 0, 0, 16, 0, len(name)) + name + struct.pack("<Q", len(data))
    header = struct.pack("<BQI", 1, 12, 4) + b"ros2" + bytes(4)
    return b"\x89MCAP0\r\n" + header + struct.pack("<BQ", 6, len(chunk + data)) + chunk + data


def npz_with(data):
    buffer = memory.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("poses.npy", data)
    packed = bytearray(buffer.getvalue())
    for start in (8, packed.rindex(b"PK\x01\x02") + 10):
        packed[start] = zipfile.ZIP_BZIP2
    return packed


@pytest.mark.skipif("sys.platform != 'linux'", reason="it caps memory as Linux does")
def test_limits_hold_on_what_is_really_unpacked(tmp_path):
    files = {
        "a.bag": ros1_with(b"bz2", bomb(bz2.compress)),
        "b.bag": ros1_with(b"lz4", bomb(lz4.frame.compress)),
        "c.mcap": mcap_with(b"zstd", bomb(zstd.compress)),
        "d.npz": npz_with(bomb(bz2.compress)),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    run_python(UNDER_A_CAP.format([str(tmp_path / name) for name in files]))


@pytest.fixture(autouse=True)
def _without_notes():
    with warnings.catch_warnings(action="ignore"):
        yield
