"""Points without rotations, as their programs write them, through every command."""

import numpy as np
import pytest
import torch

from tests.helpers import cli
from torch_pyramid import io

TIMES, NAMES = np.arange(240) / 30, ["nose", "left_wrist", "RHeel"]
CLEAN = 2 + np.sin(TIMES[:, None, None] * np.arange(1, 10).reshape(3, 3) / 5 + 1)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 0.02, CLEAN.shape)
SEEN = np.random.default_rng(1).uniform(0.5, 1, (240, 3, 1))
FRAMES = np.arange(1, 241)


def table(head, lead, axes=3, seen=False, delimiter=","):
    body = np.concatenate([NOISY[..., :axes], SEEN[..., : int(seen)]], -1).reshape(240, -1)
    rows = (
        [*map(str, first), *(f"{v:.6f}" for v in row)]
        for *first, row in zip(*lead, body, strict=True)
    )
    return "\n".join([*head, *map(delimiter.join, rows)]) + "\n", axes


def names(pattern, axes, delimiter=","):
    return delimiter.join(pattern.format(n=n, k=k, a=a) for k, n in enumerate(NAMES) for a in axes)


STAMPS = [[f"{t:.6f}" for t in TIMES]]
FILES = {
    "mediapipe.csv": table(
        ["time," + names("{n}_{a}", ["x", "y", "z", "visibility"])], STAMPS, 3, True
    ),
    "numbered.csv": table(["time," + names("{a}{k}", "xyzv")], STAMPS, 3, True),
    "openpose.csv": table(["time," + names("{n}{a}", "XYC")], STAMPS, 2, True),
    "units.tsv": table(
        ["Time (s)\t" + names("Subject:{n}.{a} [mm]", "XYZ", "\t")], STAMPS, delimiter="\t"
    ),
    "vicon.csv": table(
        [
            "Trajectories",
            "30",
            ",," + names("S:{n},,", "x"),
            "Frame,Sub Frame," + names("{a}", "XYZ"),
            ",," + names("mm", "xyz"),
        ],
        [FRAMES, 0 * FRAMES],
    ),
    "markers.trc": table(
        [
            "PathFileType\t4\t(X/Y/Z)\tmarkers.trc",
            "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\tOrigDataRate\tOrigDataStartFrame\tOrigNumFrames",
            "30\t30\t240\t3\tmm\t30\t1\t240",
            "Frame#\tTime\t" + names("{n}\t\t", "x", "\t"),
            "\t\t" + names("{a}{k}", "XYZ", "\t"),
            "",
        ],
        [FRAMES, *STAMPS],
        delimiter="\t",
    ),
    "qualisys.tsv": table(
        [
            "NO_OF_FRAMES\t240",
            "NO_OF_MARKERS\t3",
            "FREQUENCY\t30",
            "DATA_INCLUDED\t3D",
            "MARKER_NAMES\t" + "\t".join(NAMES),
        ],
        [],
        delimiter="\t",
    ),
    "deeplabcut.csv": table(
        [
            "scorer," + names("net", "xyl"),
            "bodyparts," + names("{n}", "xyl"),
            "coords," + names("{a}", ["x", "y", "likelihood"]),
        ],
        [FRAMES],
        2,
        True,
    ),
}


@pytest.fixture(params=FILES)
def file(request, tmp_path):
    text, axes = FILES[request.param]
    (path := tmp_path / request.param).write_text(text)
    return path, axes, ["--sample-rate=30"] * ("deeplabcut" in request.param)


def points_of(path, **options):
    return io.read(path, **options).points.transpose(0, 1).numpy()


def others(path):
    recording = io.read(path)
    return [*recording.source.extras().rows][:240]


def test_it_reads_and_denoise_halves_the_error(file):
    path, axes, _ = file
    recording, out = io.read(path), path.with_stem("out")
    assert (recording.manifold, recording.rotations, len(recording.names)) == ("euclidean", None, 3)
    np.testing.assert_allclose(points_of(path), NOISY[..., :axes], atol=1e-6)
    assert cli("denoise", path, "-o", out) == 0
    left, added = (
        np.linalg.norm(x - CLEAN[..., :axes], axis=-1).mean()
        for x in (points_of(out), points_of(path))
    )
    assert left < added / 2
    assert others(out) == others(path)


def test_the_other_commands(file, capsys):
    (path, axes, rate), out = file, file[0].with_stem("out")
    assert cli("inspect", path) == 0
    assert "240 points" in capsys.readouterr().out
    assert cli("enhance", path, "-o", out) == 0
    assert cli("compress", path, "-o", packed := path.with_suffix(".pyr")) == 0
    assert cli("decompress", packed, "-o", out, "--force") == 0
    assert np.linalg.norm(points_of(out) - points_of(path), axis=-1).max() <= 1e-3
    assert others(out) == others(path)
    assert cli("resample", path, "-o", out, "--force", "--rate=15", *rate) == 0
    assert np.abs(points_of(out) - CLEAN[::2, :, :axes]).max() < 0.1
    assert path.suffix != ".trc" or "\n15\t15\t120\t3\tmm" in out.read_text()
    assert cli("denoise", path, "-o", arrays := path.with_suffix(".npz"), "--strength=0") == 0
    assert (
        cli(
            "denoise",
            arrays,
            "-o",
            again := path.with_name("again.csv"),
            "--strength=0",
            "--only-motion",
        )
        == 0
    )
    np.testing.assert_allclose(points_of(again), points_of(path))
    assert io.read(again).names == io.read(path).names


@pytest.mark.parametrize("shape", [(240, 3, 3), (240, 1, 3, 3), (240, 9)])
def test_an_array_needs_the_option(tmp_path, shape, capsys):
    np.save(path := tmp_path / "in.npy", NOISY.reshape(shape).astype(np.float32))
    assert cli("denoise", path, "-o", out := tmp_path / "out.npy") == 1
    assert "--positions" in capsys.readouterr().err
    assert cli("denoise", path, "-o", out, "--positions", "--plot", tmp_path / "a.png") == 0
    assert (np.load(out).shape, np.load(out).dtype) == (shape, np.float32)
    assert np.abs(np.load(out).reshape(CLEAN.shape) - CLEAN).mean() < 0.008
    assert cli("compress", path, "-o", tmp_path / "a.pyr", "--positions") == 0
    assert cli("decompress", tmp_path / "a.pyr", "-o", out, "--force") == 0
    assert np.abs(np.load(out) - np.load(path)).max() <= 1e-3


def test_rows_that_take_turns_and_lost_points(tmp_path, capsys):
    rows = [
        f"{t:.4f},{name},{x:.5f},{y:.5f}"
        for t, frame in zip(TIMES, NOISY, strict=True)
        for name, (x, y, _) in zip(NAMES, frame, strict=True)
    ]
    rows[30] = f"{TIMES[10]:.4f},nose,0,0"
    (path := tmp_path / "long.csv").write_text("\n".join(["time,landmark,x,y", *rows]))
    assert cli("denoise", path, "-o", out := tmp_path / "out.csv") == 1
    assert "--body-column landmark" in capsys.readouterr().err
    assert cli("denoise", path, "-o", out, "--body-column=landmark") == 0
    assert np.abs(points_of(out, body_column="landmark") - CLEAN[..., :2]).max() < 0.05


def test_other_sensors_are_no_points_and_points_are_no_poses(tmp_path):
    (path := tmp_path / "imu.csv").write_text(
        table(["time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z,mag_x,mag_y,mag_z"], STAMPS)[0]
    )
    with pytest.raises(io.FileFormatError, match="no column holds a rotation"):
        io.read(path)
    with pytest.raises(ValueError, match="needs rotations"):
        io.write(tmp_path / "a.txt", io.Recording(times=TIMES, positions=torch.zeros(240, 3)))


@pytest.mark.parametrize(("label", "size"), [("visibility", 0.01), ("s", 0.4)])
def test_a_point_and_its_confidence_are_no_quaternion(tmp_path, label, size):
    points = size * np.sin(np.arange(50)[:, None] / [5, 7, 9])
    header = f"hip_x,hip_y,hip_z,hip_{label}"
    np.savetxt(
        tmp_path / "a.csv", np.c_[points, [0.9995] * 50], "%.6f", ",", header=header, comments=""
    )
    recording = io.read(tmp_path / "a.csv")
    assert recording.rotations is None
    assert np.allclose(recording.positions, points, atol=1e-6)
