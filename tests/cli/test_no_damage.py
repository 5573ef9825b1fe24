"""`enhance`, `resample` and `denoise` change what they are asked to, and nothing else."""

from pathlib import Path

import numpy as np
import pytest
import torch

from tests.cli.test_commands import trajectory
from tests.helpers import CASES, angles, cli, errors, from_vectors, noisy_pair, smooth
from torch_pyramid import io


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steps_of(turns):
    return angles(turns[1:], turns[:-1]).rad2deg()


@pytest.mark.parametrize("gain", [1.4, 20])
def test_enhance_exaggerates_and_neither_flips_nor_jerks(gain):
    swing = torch.arange(300).double()[:, None].mul(0.25).sin() * torch.tensor([1.2, 0.8, 0.3])
    x = from_vectors("pose", torch.cat([swing, swing], 1))
    assert cli("enhance", trajectory("in.txt", x), "-o", "out.txt", "--gain", gain) == 0
    y = io.read("out.txt").points
    assert 2 < angles(y[:, 3:], x[:, 3:]).rad2deg().max() <= 45
    assert y[:, 0].max() > 1.03 * x[:, 0].max()
    assert gain > 2 or steps_of(y[:, 3:]).max() < 1.6 * steps_of(x[:, 3:]).max()


def with_a_jump(count, place, ramp=1):
    shift = ((torch.arange(count) - place + 1) / ramp).clamp(0, 1).double()[:, None]
    slow = 0.01 * torch.arange(count).double()[:, None].mul(0.02).sin()
    return from_vectors("pose", slow + shift * torch.tensor([0, 0, 2.0, 5, 0, 0]))


@pytest.mark.parametrize("command", ["resample --rate 30", "resample --rate 170", "enhance"])
@pytest.mark.parametrize(("place", "ramp"), [(1, 1), (100, 1), (100, 2), (199, 1)])
def test_nothing_overshoots_at_a_jump(command, place, ramp):
    x = with_a_jump(200, place, ramp)
    assert cli(*command.split(), trajectory("in.txt", x), "-o", "out.txt") == 0
    y = io.read("out.txt").points
    assert -0.011 < y[:, 0].min() <= y[:, 0].max() < 5.011
    detour = angles(y[:, 3:], x[:1, 3:].expand(len(y), 4)) + angles(
        y[:, 3:], x[-1:, 3:].expand(len(y), 4)
    )
    assert detour.max() < 2.04


def test_resample_keeps_each_pass_of_a_clock_that_restarts():
    path = CASES / "clock_restart.csv"
    assert cli("resample", path, "-o", "out.csv", "--rate", 50) == 0
    before, after = io.read(path), io.read("out.csv")
    torch.testing.assert_close(after.times, before.times)
    assert angles(after.rotations, before.rotations).max() < 1e-6


def test_resample_keeps_a_lone_sample_between_two_gaps():
    x, times = smooth("pose", 401), torch.arange(401).double() / 100
    times += 1.005 * (times > 0.195) + 2 * (times > 0.205)
    assert cli("resample", trajectory("in.txt", x, times), "-o", "out.txt", "--rate", 30) == 0
    (_, lone, _) = (after := io.read("out.txt")).segments()
    assert errors("pose", after.points[lone], x[20:21]).max() < 1e-9


def test_resample_keeps_the_columns_and_sets_every_clock():
    assert cli("resample", CASES / "sensor_logger.csv", "-o", "out.csv", "--rate", 45) == 0
    found = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert ",".join(found.dtype.names) == "time,seconds_elapsed,yaw,qx,qz,roll,qw,qy,pitch"
    np.testing.assert_allclose(np.diff(found["seconds_elapsed"]), 1 / 45, rtol=1e-3)
    assert len(io.read("out.csv").source.twins) == 1
    assert cli("resample", CASES / "motive.csv", "-o", "take.csv", "--rate", 45) == 0
    lines = Path("take.csv").read_text().split("\n")
    assert "Capture Frame Rate,30.000000,Export Frame Rate,45," in lines[0]
    assert [line.split(",")[0] for line in lines[7:10]] == ["0", "1", "2"]


def test_resample_keeps_the_keys_of_an_archive():
    arrays = dict(np.load(CASES / "smpl_no_rate.npz"))
    np.savez("in.npz", **arrays, contact=np.arange(count := len(arrays["transl"])))
    assert cli("resample", "in.npz", "-o", "out.npz", "--sample-rate", 30, "--rate", 60) == 0
    found = np.load("out.npz")
    assert {*found} == {*arrays, "contact"}
    assert found["contact"][::2].tolist() == [*range(count)]
    np.testing.assert_allclose(found["body_pose"][::2], arrays["body_pose"], atol=1e-5)


@pytest.mark.parametrize("repeats", [[1] * 99 + [31], [2] * 100, [1, 1, 1, 5] * 25])
def test_repeated_rows_are_denoised_as_without_them(repeats):
    x, rows = noisy_pair("pose", 100)[0], torch.arange(100).repeat_interleave(torch.tensor(repeats))
    assert cli("denoise", trajectory("once.txt", x), "-o", "a.txt") == 0
    assert cli("denoise", trajectory("often.txt", x[rows], rows.double() / 100), "-o", "b.txt") == 0
    assert errors("pose", io.read("b.txt").points, io.read("a.txt").points[rows]).max() < 1e-9


def test_denoise_says_when_it_has_changed_next_to_nothing(capsys):
    for x, options, says in (
        (smooth("pose", 200), [], True),
        (noisy_pair("pose", 200)[0], [], False),
        (smooth("pose", 200), ["--cutoff", 40], False),
    ):
        assert cli("denoise", trajectory("in.txt", x), "-o", "out.txt", "--force", *options) == 0
        printed = capsys.readouterr().out
        assert ("--cutoff" in printed and "--strength" in printed) == says


def test_the_cutoff_of_a_command(capsys):
    times = torch.arange(400).double() / 100
    slow, quick = ((2 * np.pi * hertz * times).sin()[:, None].expand(-1, 6) for hertz in (0.5, 12))
    path = trajectory("in.txt", from_vectors("pose", 0.5 * slow + 0.1 * quick))
    assert cli("denoise", path, "-o", "out.txt", "--cutoff", 3) == 0
    assert (
        errors("pose", io.read("out.txt").points, from_vectors("pose", 0.5 * slow))[50:-50].max()
        < 0.003
    )
    for arguments, message in (
        ([path, "--cutoff", 50], "below half the rate"),
        ([CASES / "smpl_no_rate.npz", "--cutoff", 5], "no clock"),
        ([path, "--cutoff", 5, "--delay", 0], "looks ahead"),
    ):
        assert cli("denoise", *arguments, "-o", "never.npz") == 1
        assert message in capsys.readouterr().err
