"""Files in the layouts of many exporters; see cases/README.md."""

import dataclasses
import json
import re
import warnings

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.cli.kept import all_but_motion
from tests.helpers import CASES, angles, cli
from torch_pyramid import io

EXPECTED = json.loads((CASES / "expected.json").read_text("utf-8"))
# A question that no option settles, and the words that name its doubt.
REFUSED = {"ros1_profile.mcap": "the profile 'ros1'", "two_columns.csv": "no column holds"}
OPEN = REFUSED | {"poses_flat_6d.npz": "6D rotations"}
READABLE = [name for name in EXPECTED if name not in REFUSED]
# The options that each question asks for.
ANSWERS = {
    "ardupilot_two_cores.csv": {"body_column": "C"},
    "navstate_17.txt": {"columns": "t,x,y,z,_,_,_,qx,qy,qz,qw"},
    "arkit_time_matrix_13col.txt": {"time_unit": "ns"},
    "excel_rounded_stamp.csv": {"sample_rate": 50},
    "header_euler_8col.txt": {"angle_unit": "rad"},
    "empty_topic.mcap": {"topic": "/pose"},
    "ms_at_1khz.csv": {"time_unit": "ms"},
    "orb_slam3_ns.txt": {"order": "xyzw"},
    "robot_body_quat.npz": {"order": "wxyz"},
    "ros2_echo_csv.csv": {"columns": "sec,nsec,_,x,y,z,qx,qy,qz,qw"},
    "rounded_stamps.txt": {"sample_rate": 50},
    "tum_ms_uptime.txt": {"time_unit": "ms"},
    "two_sensors_by_rows.csv": {"body_column": "device"},
    "unity_euler.csv": {"angles": "YXZ", "angle_unit": "deg"},
    "unity_tostring.csv": {"columns": "t,x,y,z,qx,qy,qz,qw"},
    "ur_tcp_pose.csv": {
        "columns": "t=timestamp,"
        + ",".join(
            f"{role}=actual_TCP_pose_{k}"
            for k, role in enumerate(["x", "y", "z", "rotvec_x", "rotvec_y", "rotvec_z"])
        )
    },
    "vicon_helical.csv": {"angles": "rotvec"},
    "vins_11col.csv": {"columns": "t,x,y,z,qw,qx,qy,qz,_,_,_"},
    "vins_loop_sci.csv": {"format": "euroc"},
}


def options_of(name):
    return EXPECTED[name].get("options", {}) | ANSWERS.get(name, {})


def flags(options):
    return [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]


def read(path, **options):
    """The recording, if any, and all that was said about it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return io.read(path, **options), " ".join(str(warning.message) for warning in caught)
        except io.FileFormatError as error:
            return None, str(error)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_meets_its_verdict(name):
    case = EXPECTED[name]
    first, question = read(CASES / name, **case.get("options", {}))
    assert question if case["verdict"] == "ask" else first or case["verdict"] == "read or ask"
    if name in OPEN:
        assert OPEN[name] in question
        assert "altered" not in question
        return
    assert all(flag.partition("=")[0] in question for flag in flags(ANSWERS.get(name, {})))
    recording, said = read(CASES / name, **options_of(name))
    assert bool(said) == (case.get("must") == "warn")
    rotations, times = recording.rotations.reshape(-1, len(recording), 4), recording.times
    found = {
        "samples": len(recording),
        "bodies": len(rotations),
        "first_quaternion_xyzw": rotations[0, 0].tolist() if recording.valid.flatten()[0] else None,
        "first_position": None
        if recording.positions is None
        else recording.positions.reshape(-1, 3)[0].tolist(),
        "duration_s": None if times is None else float(times[-1] - times[0]),
    }
    if name in (
        "unity_euler.csv",
        "heading_roll_pitch.csv",
    ):  # angles from 0 to 360 give the other sign
        found["first_quaternion_xyzw"] = (-rotations[0, 0]).tolist()
    for key, value in case.get("values", {"samples": 40}).items():
        assert found[key] == pytest.approx(value, abs=5e-5 if "bad" in name else 2e-5), key


@pytest.mark.parametrize("name", READABLE)
def test_an_edit_is_written_back_in_the_files_own_form(tmp_path, name):
    recording = read(CASES / name, **options_of(name))[0]
    moved = recording.rotations.clone()
    present = recording.rotations[recording.valid]
    moved[recording.valid] = torch.from_numpy(
        (Rotation.from_quat(present) * Rotation.from_rotvec([0.01, 0, 0.02])).as_quat()
    )
    io.write(tmp_path / name, dataclasses.replace(recording, rotations=moved))
    again = read(tmp_path / name, **options_of(name))[0]
    assert again.describe() == recording.describe()
    assert angles(again.rotations[again.valid], moved[recording.valid]).max() < (
        1e-6 if name.endswith(".npz") else 1e-9
    )


@pytest.mark.parametrize("name", READABLE)
@pytest.mark.parametrize("command", [["denoise"], ["resample", "--rate=20"]], ids=lambda c: c[0])
def test_what_a_command_writes_passes_its_own_check(tmp_path, name, command):
    recording = read(CASES / name, **options_of(name))[0]
    is_bag = recording.source.format == "bag"
    out = tmp_path / ("out.npy" if is_bag and "resample" in command else name)
    extra = ["--only-motion"] * (out.name != name)
    extra += ["--strength=1"] * ("denoise" in command and (recording.rate or 4) < 4)
    code = cli(*command, CASES / name, "-o", out, *flags(options_of(name)), *extra)
    assert code == int("resample" in command and recording.times is None)
    if code == 0 and not is_bag:
        again = read(out, **options_of(name))[0].source.reading
        assert (again.kind, again.rotations.partition("(")[0], again.left_out) == (
            recording.source.reading.kind,
            recording.source.reading.rotations.partition("(")[0],
            recording.source.reading.left_out,
        )


@pytest.mark.parametrize("name", READABLE)
def test_decompress_gives_back_the_conventions(tmp_path, name):
    options = options_of(name)
    assert (
        cli("compress", CASES / name, "-o", tmp_path / "a.pyr", "--max-angle=0.1", *flags(options))
        == 0
    )
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / name) == 0
    before, after = (read(folder / name, **options)[0] for folder in (CASES, tmp_path))
    assert (after.describe(), all_but_motion(after)) == (before.describe(), all_but_motion(before))
    torch.testing.assert_close(after.times, before.times, atol=0, rtol=0)
    torch.testing.assert_close(after.positions, before.positions, atol=1e-3, rtol=0, equal_nan=True)
    present = before.valid.reshape(-1, len(before)).numpy()
    for old, new, rows in zip(before.source.tracks, after.source.tracks, present, strict=True):
        assert old.form == new.form
        np.testing.assert_allclose(
            new.numbers[rows], old.numbers[rows], atol=0.5 if "deg" in str(old.form) else 0.01
        )


@pytest.mark.parametrize(
    ("name", "degrees"),
    [
        ("uneven_keyframes.txt", 0.01),
        ("hand_keyed_hit.bvh", 1),
        ("tpose_first_frame.bvh", 0.1),
        ("toe_off_each_stride.bvh", 5),
    ],
)
@pytest.mark.parametrize("model", [[], ["--model=body"]])
def test_denoising_does_no_harm(tmp_path, name, degrees, model):
    is_sparse = io.read(CASES / name).rate < 4
    named = ["--strength=1"] * is_sparse
    assert cli("denoise", CASES / name, "-o", tmp_path / name, *model, *named) == 0
    before, after = io.read(CASES / name), io.read(tmp_path / name)
    assert angles(before.rotations, after.rotations).rad2deg().max() < degrees
    assert (before.positions - after.positions).abs().max() < 1e-3


def test_key_poses_are_refused_unless_a_strength_is_named(tmp_path, capsys):
    command = "denoise", CASES / "key_poses_1fps.bvh", "-o", tmp_path / "out.bvh"
    assert cli(*command) == 1
    assert re.search("too far apart.*--strength", capsys.readouterr().err)
    assert cli(*command, "--strength", 0) == 0
    assert (tmp_path / "out.bvh").read_bytes() == command[1].read_bytes()


def test_every_field_file_reads(field):
    counts = {}
    for path in (field / "files").iterdir():
        recording, said = read(path, **{"topic": "groundtruth"} if path.suffix == ".bag" else {})
        assert not said
        counts[path.suffix] = recording.points.shape
    assert (counts[".tsv"], counts[".bag"]) == ((3, 904, 7), (12765, 7))
