"""Stamps in packets, near duplicates and strays, in the library and in the commands."""

import json

import numpy as np
import pytest
import torch
from scipy.interpolate import CubicSpline

from tests.helpers import CASES, angles, cli, from_vectors, gap, smooth_vectors
from torch_pyramid import io, resample


def turning(times, noise=0.0):
    vectors = torch.as_tensor(times)[:, None] * torch.tensor([0.3, 0.5, 0.1, 1, 0, 0]).double()
    return from_vectors("quaternion", vectors + noise * torch.randn_like(vectors))


def in_packets(count, rows, rate=200):
    arrivals = (np.arange(count) // rows + 1) * rows / rate
    late = np.random.default_rng(0).uniform(0, 0.2 * rows / rate, count // rows + 1)
    return arrivals + late[np.arange(count) // rows] + 1e-5 * (np.arange(count) % rows)


@pytest.mark.parametrize("rows", [2, 3, 8, 25])
@pytest.mark.parametrize("speed", [0, 1])
def test_packets_give_the_true_rate_and_no_gaps(rows, speed):
    rotations = turning(speed * np.arange(1000) / 200, 0.002)
    recording = io.Recording(times=1.7e9 + in_packets(1000, rows), rotations=rotations)
    assert recording.rate == pytest.approx(200, rel=0.03)
    assert len(recording.segments()) == 1


def test_samples_that_really_come_in_bursts_keep_their_gaps():
    times = np.arange(300) // 20 + np.arange(300) % 20 / 200
    recording = io.Recording(times=times, rotations=turning(times, 0.002))
    assert (recording.rate, len(recording.segments())) == (pytest.approx(200), 15)


@pytest.mark.parametrize("rows", [[0], [1], [20], [20, 21], [38], [39]])
@pytest.mark.parametrize("stray", [0, 4e9])
def test_a_stray_stamp_makes_no_gap(rows, stray):
    times = 1.7e9 + np.arange(40) / 50
    times[rows] = stray
    recording = io.Recording(times=times, rotations=turning(np.arange(40) / 50))
    assert (recording.rate, len(recording.segments())) == (pytest.approx(50, rel=1e-3), 1)


def test_a_clock_that_is_reset_ends_a_segment():
    times = np.r_[100 + np.arange(30) / 50, np.arange(30) / 50]
    recording = io.Recording(times=times, rotations=turning(times))
    assert recording.segments() == [slice(0, 30), slice(30, 60)]


def test_the_commands_agree_on_packets(tmp_path, capsys):
    path = CASES / "bluetooth_packets.csv"
    assert cli("inspect", path, "--json") == 0
    before = json.loads(capsys.readouterr().out)
    assert (before["rate"], before["gaps"]) == (pytest.approx(200, rel=0.03), [])
    assert cli("denoise", path, "-o", tmp_path / "clean.csv") == 0
    assert cli("resample", path, "-o", tmp_path / "even.csv", "--rate=200") == 0
    capsys.readouterr()
    assert cli("inspect", tmp_path / "clean.csv", "--json") == 0
    assert json.loads(capsys.readouterr().out)["noise"]["degrees"] < before["noise"]["degrees"] / 2
    given, even = io.read(path), io.read(tmp_path / "even.csv")
    nearest = (even.times[:, None] - given.times).abs().argmin(1)
    assert angles(even.rotations, given.rotations[nearest]).rad2deg().max() < 3


def test_a_zero_stamp_is_resampled_over(tmp_path):
    assert cli("resample", CASES / "one_zero_stamp.csv", "-o", tmp_path / "a.csv", "--rate=25") == 0
    assert len(io.read(tmp_path / "a.csv")) == 20


@pytest.mark.parametrize("name", ["euclidean", "quaternion", "pose", "sphere"])
@pytest.mark.parametrize("fault", ["first", "middle", "last", "packets", "gap"])
def test_resample_stays_near_its_samples(name, fault):
    times, vectors = np.arange(200) / 200, smooth_vectors(200, speed=0.005)
    if fault == "packets":
        times = in_packets(200, 4)
    elif fault == "gap":
        times[100:] += 20
    else:
        place = {"first": 1, "middle": 100, "last": 199}[fault]
        times[place] = times[place - 1] + 1e-6
    x = from_vectors(name, vectors + 0.003 * torch.randn_like(vectors))
    new = np.linspace(times[0], times[-1], 3000)
    before = np.searchsorted(times, new).clip(1) - 1
    assert gap(name, resample(x, name, times, new), x[before]) < 4 * gap(name, x[1:], x[:-1])


def test_smooth_motion_at_any_stamps_still_follows_the_spline():
    times = np.random.default_rng(0).exponential(0.01, 300).cumsum()
    x, new = np.sin(3 * times)[:, None], np.linspace(times[3], times[-4], 500)
    np.testing.assert_allclose(
        resample(x, "euclidean", times, new), CubicSpline(times, x)(new), atol=1e-6
    )


@pytest.mark.parametrize(("hertz", "kept"), [(29, 0), (17, 0), (5, 1)])
def test_a_lower_rate_is_filtered_first(tmp_path, capsys, hertz, kept):
    times = torch.arange(1200).double() / 300
    vectors = torch.zeros(1200, 6).double() + 0.05 * (2 * np.pi * hertz * times).sin()[:, None]
    poses = from_vectors("pose", vectors)
    io.write(
        tmp_path / "in.txt",
        io.Recording(times=times, rotations=poses[:, 3:], positions=poses[:, :3]),
    )
    assert cli("resample", tmp_path / "in.txt", "-o", tmp_path / "out.txt", "--rate=30") == 0
    assert "faster than 15 Hz" in capsys.readouterr().out
    expected = from_vectors("pose", kept * vectors[::10])
    assert gap("pose", io.read(tmp_path / "out.txt").points[10:-10], expected[10:-10]) < 1e-3


def test_one_hertz_is_too_sparse_to_smooth(tmp_path, capsys):
    rotations = turning(np.arange(60) / 50, 0.02)
    io.write(tmp_path / "in.csv", io.Recording(times=np.arange(60.0), rotations=rotations))
    assert cli("denoise", tmp_path / "in.csv", "-o", tmp_path / "out.csv") == 1
    assert "name a strength" in capsys.readouterr().err
    assert cli("denoise", tmp_path / "in.csv", "-o", tmp_path / "out.csv", "--strength=0") == 0
    assert gap("quaternion", io.read(tmp_path / "out.csv").rotations, rotations) < 1e-12
