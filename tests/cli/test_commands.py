import json
import lzma
import math
import random
import re

import numpy as np
import pytest
import torch

from tests.cli.kept import all_but_motion
from tests.files import TABLES, saved
from tests.helpers import CASES, angles, cli, errors, from_vectors, noisy_pair, smooth
from torch_pyramid import codec, io
from torch_pyramid.codec import container
from torch_pyramid.pyr import packing

EVERY_FILE = [*TABLES, "clip.bvh"]


def trajectory(path, points, times=None):
    times = torch.arange(len(points)).double() / 100 if times is None else times
    io.write(path, io.Recording(times=times, rotations=points[:, 3:], positions=points[:, :3]))
    return path


@pytest.mark.parametrize("model", [[], ["--model", "camera"], ["--model", "body"]])
def test_denoise_cleans_and_fills(tmp_path, capsys, model):
    noisy, clean = noisy_pair("pose", 400, noise=0.02)
    noisy[100:110] = torch.nan
    kept = torch.arange(400) % 50 != 7  # dropped samples, which the time stamps show
    path = trajectory(tmp_path / "in.txt", noisy[kept], torch.arange(400)[kept] / 100)
    assert cli("denoise", path, "-o", tmp_path / "out.txt", *model) == 0
    result = io.read(tmp_path / "out.txt")
    assert errors("pose", result.points, clean[kept]).mean() < 0.025
    assert torch.equal(result.times, io.read(path).times)
    assert "9 missing ones filled" in capsys.readouterr().out


@pytest.mark.parametrize("command", [["denoise"], ["denoise", "--model", "camera"], ["enhance"]])
@pytest.mark.parametrize("restart", [60.0, 0.5])
def test_nothing_crosses_a_gap_or_a_backward_stamp(tmp_path, command, restart):
    first, second = noisy_pair("pose", 150)[0], noisy_pair("pose", 90)[0]
    times = torch.cat([torch.arange(150).double() / 100, restart + torch.arange(90).double() / 100])
    assert (
        cli(
            *command,
            trajectory(tmp_path / "both.txt", torch.cat([first, second]), times),
            "-o",
            tmp_path / "a.txt",
        )
        == 0
    )
    assert cli(*command, trajectory(tmp_path / "second.txt", second), "-o", tmp_path / "b.txt") == 0
    together, alone = io.read(tmp_path / "a.txt").points[150:], io.read(tmp_path / "b.txt").points
    assert errors("pose", together, alone).max() < 1e-5 < 1e-2 < errors("pose", alone, second).max()


@pytest.mark.parametrize("command", ["denoise", "enhance"])
@pytest.mark.parametrize("name", EVERY_FILE)
def test_output_comes_in_the_format_that_was_brought(tmp_path, name, command):
    path, out = saved(tmp_path, name), tmp_path / f"out_{name}"
    assert cli(command, path, "-o", out) == 0
    assert all_but_motion(io.read(out)) == all_but_motion(io.read(path))
    assert angles(io.read(out).rotations, io.read(path).rotations).max() < (
        0.01 if command == "denoise" else 0.05
    )


@pytest.mark.parametrize(
    "name", [*EVERY_FILE, "array.npy", "arrays.npz", "gaps.csv", "unnamed.csv"]
)
def test_compress_and_decompress(tmp_path, capsys, name):
    contents = {
        "gaps.csv": "t;qw;qx;qy;qz\n0,0;;;;\n0,10;0,6;0,8;0;0\n0,2;1;0;0;0\n",
        "unnamed.csv": "7,0.6,0.8,0,0\n7,1,0,0,0\n",
    }
    path, options = (
        saved(tmp_path, name, contents.get(name)),
        {"columns": "_,qw,qx,qy,qz"} if name == "unnamed.csv" else {},
    )
    if name.startswith("array"):
        io.write(path, io.read(saved(tmp_path, "tum.txt")))
    flags = [f"--{key}={value}" for key, value in options.items()]
    assert (
        cli(
            "compress",
            path,
            "-o",
            tmp_path / "a.pyr",
            "--max-angle",
            0.1,
            "--max-distance",
            0.002,
            *flags,
        )
        == 0
    )
    printed = capsys.readouterr().out
    out = tmp_path / f"out_{name}"
    assert cli("decompress", tmp_path / "a.pyr", "-o", out) == 0
    before, after = io.read(path, **options), io.read(out, **options)
    assert torch.equal(after.valid, before.valid)
    worst = math.degrees(angles(after.rotations[after.valid], before.rotations[before.valid]).max())
    assert worst <= 0.1
    assert float(printed.split("Worst error: ")[1].split("°")[0]) == pytest.approx(worst, rel=1e-4)
    if before.positions is not None:
        assert (after.positions - before.positions).norm(dim=-1).max() <= 0.002
    assert (after.source.format, after.names) == (before.source.format, before.names)
    assert all_but_motion(after) == all_but_motion(before)
    assert f"smaller than {path.stat().st_size}\n" in printed


def test_the_command_and_the_codec_open_each_others_files(tmp_path):
    (tmp_path / "a.pyr").write_bytes(
        codec.encode(x := smooth("quaternion", 30), "quaternion", max_angle=1e-3)
    )
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / "a.npy") == 0
    assert cli("compress", tmp_path / "a.npy", "-o", tmp_path / "b.pyr", "--max-angle", 0.01) == 0
    assert angles(codec.decode((tmp_path / "b.pyr").read_bytes()), x).max() < 1.2e-3
    assert np.load(tmp_path / "a.npy").shape == (30, 4)


@pytest.mark.parametrize("name", ["ros.csv", "clip.bvh"])
def test_a_mutated_file_layout_is_read_or_refused(tmp_path, name):
    packing.pack(io.read(saved(tmp_path, name)), (0.1, 0.1), path := tmp_path / "a.pyr", print)
    motion, rest = container.unseal(path.read_bytes())
    plain, dice, outcomes = lzma.decompress(rest, **packing._LZMA), random.Random(0), set()
    for _ in range(60):
        changed = bytearray(plain)
        changed[dice.randrange(len(plain))] = dice.choice(b'0 9,"\n{x\xff')
        path.write_bytes(container.seal([motion, lzma.compress(changed, **packing._LZMA)]))
        try:
            with packing.unpacked(path, path, lambda _: None) as recording:
                outcomes.add(len(recording))
        except codec.CodecError:
            outcomes.add("refused")
    assert outcomes == {12, "refused"}


def test_inspect(tmp_path, capsys):
    times = torch.arange(600).double() / 50 + 100 * (torch.arange(600) >= 500)
    path = trajectory(tmp_path / "in.txt", noisy_pair("pose", 600, noise=0.01)[0], times)
    assert cli("inspect", path, "--json", "--plot", tmp_path / "plot.png") == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["format"], report["samples"], report["rate"]) == ("tum", 600, pytest.approx(50))
    assert report["gaps"] == [{"before_sample": 500, "seconds": pytest.approx(100.02)}]
    assert report["noise"] == pytest.approx(
        {"degrees": math.degrees(0.01), "distance": 0.01}, rel=0.15
    )
    assert len(report["details"]) == 4
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    assert cli("inspect", saved(tmp_path, "clip.bvh")) == 0
    assert "12 poses of 3 joints" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("denoise absent.txt -o out.txt", "absent.txt: No such file"),
        ("denoise tum.txt -o ximu.csv", "pass --force"),
        ("denoise tum.txt -o nowhere/out.txt", "folder does not exist"),
        ("denoise tum.txt -o out.bvh", "needs a skeleton"),
        ("denoise tum.txt -o out.txt --model tum.txt", "not a denoiser"),
        ("denoise ximu.csv -o out.csv --model camera", "has no positions"),
        ("enhance tum.txt -o out.txt --fraction 7", "between 0 and 1"),
        ("decompress tum.txt -o out.txt", "tum.txt: not a .pyr file"),
        ("compress tum.txt -o out.pyr --max-angle 1e-12", "finer than"),
        ("export legs -o out.pt", "expected one of"),
        ("demo --data absent", "no file or folder"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    before = {saved(tmp_path, name): TABLES[name] for name in ("tum.txt", "ximu.csv")}
    assert cli(*arguments.split()) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_force_replaces(tmp_path):
    assert (
        cli(
            "enhance",
            saved(tmp_path, "tum.txt"),
            "-o",
            saved(tmp_path, "old.txt", "old"),
            "--force",
        )
        == 0
    )
    assert len(io.read(tmp_path / "old.txt")) == 12


def test_denoise_says_what_it_read_and_where_it_changed_most(tmp_path, capsys):
    rotations = noisy_pair("quaternion", 2, 200, noise=0.01)[0]
    rotations[1, 150] = rotations[1, 50]
    recording = io.Recording(
        times=torch.arange(200) / 50, rotations=rotations, names=["hip", "knee"]
    )
    io.write(path := tmp_path / "in.npz", recording)
    assert cli("denoise", path, "-o", tmp_path / "out.npz", "--plot", tmp_path / "plot.png") == 0
    printed = capsys.readouterr().out
    assert re.search(r"Read .*2 bodies \(hip, knee\).*xyzw.*50 Hz\n", printed)
    assert re.search(r"Largest change: [\d.]+° of knee at 3.000 s \(sample 150\)", printed)
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    assert cli("denoise", path, "-o", tmp_path / "same.npz", "--strength", 0) == 0
    assert torch.equal(io.read(tmp_path / "same.npz").rotations, io.read(path).rotations)


@pytest.mark.parametrize("jitter", ["in the stamps alone", "in the sampling"])
def test_denoise_believes_stamps_as_far_as_the_motion_does(tmp_path, jitter):
    even = torch.arange(300).double() / 30
    times = even + 0.03 * torch.rand(300)
    times[100] = times[99]
    moment = even if jitter == "in the stamps alone" else times
    clean = from_vectors("pose", torch.sin(moment[:, None] + torch.arange(6)))
    noisy = clean + 1e-3 * torch.randn_like(clean)
    assert (
        cli("denoise", trajectory(tmp_path / "in.txt", noisy, times), "-o", tmp_path / "out.txt")
        == 0
    )
    left = errors("pose", io.read(tmp_path / "out.txt").points, clean).mean()
    assert left < 0.6 * errors("pose", noisy, clean).mean()


def test_resample_keeps_gaps_and_formats(tmp_path):
    def motion(t):
        return from_vectors("pose", torch.sin(t[:, None] + torch.arange(6)))

    times = torch.arange(200).double() / 50 + 9 * (torch.arange(200) >= 150)
    path = trajectory(tmp_path / "in.txt", motion(times), times)
    assert cli("resample", path, "-o", tmp_path / "out.txt", "--rate", 30) == 0
    result = io.read(tmp_path / "out.txt")
    assert (len(result), len(result.segments()), result.rate) == (120, 2, pytest.approx(30))
    assert errors("pose", result.points, motion(result.times)).max() < 1e-5
    for name in ("euler_range.bvh", "amass_like.npz"):
        assert cli("resample", CASES / name, "-o", tmp_path / name, "--rate", 150) == 0
        before, after = io.read(CASES / name), io.read(tmp_path / name)
        assert after.rate == pytest.approx(150)
        assert (
            angles(after.rotations[:, 15], before.rotations[:, round(before.rate / 10)]).max()
            < 1e-4
        )
