"""Clean motion stays: feet on the ground, and strides at a low rate."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.helpers import CASES, angles, cli, noisy_pair, smooth
from torch_pyramid import denoise, io
from torch_pyramid.manifolds.skeletons import SMPL_PARENTS, to_local, to_world

PARENTS = [2, 0, -1, 2]


def test_world_rotations_are_those_of_scipy():
    local = smooth("quaternion", 4, 9)
    world = to_world(local.movedim(-1, 0), PARENTS)
    chain = (
        Rotation.from_quat(local[2]) * Rotation.from_quat(local[0]) * Rotation.from_quat(local[1])
    )
    assert angles(world[:, 1].T, torch.from_numpy(chain.as_quat())).max() < 1e-12
    torch.testing.assert_close(to_local(world, PARENTS).movedim(0, -1), local)


def test_a_glitch_of_the_pelvis_that_the_leg_undoes_moves_no_foot():
    t = np.arange(600)[:, None] / 120
    sway = 0.05 * np.sin(5 * t + [0, 1, 2])
    sway[60:560:40, 0] += np.radians(np.linspace(0.5, 5, 13))
    twist = 0.1 * np.sin(6 * t) + 0.02 * np.sin(56 * t) + 0.01 * np.sin(107 * t)
    pelvis, leg = Rotation.from_rotvec(sway), Rotation.from_rotvec(twist * [0, 1, 0])
    x = np.stack([pelvis.as_quat(), (pelvis.inv() * leg).as_quat()])

    def largest_step(q):
        foot = (Rotation.from_quat(q[0]) * Rotation.from_quat(q[1])).apply([0, -90, 0])
        return np.linalg.norm(np.diff(foot, axis=0), axis=1).max()

    assert largest_step(denoise(x, "quaternion", parents=[-1, 0])) < 0.5
    assert largest_step(denoise(x, "quaternion")) > 3


def test_a_skeleton_loses_its_noise_and_keeps_its_locked_joints_and_bounds():
    noisy, clean = noisy_pair("pose", 2, 4, 200, noise=0.02)
    noisy[:, 3], valid = clean[:, 3, :1], torch.ones(2, 4, 200, dtype=torch.bool)
    valid[:, 0, 50:54] = False
    result = denoise(noisy, "pose", parents=PARENTS, valid=valid)
    for part in (slice(3), slice(3, 7)):
        left, given = ((x - clean)[:, :3, :, part].norm(dim=-1).mean() for x in (result, noisy))
        assert left < 0.5 * given
    assert angles(result[:, 3, :, 3:], noisy[:, 3, :, 3:]).max() < 1e-9
    bounded = denoise(noisy, "pose", parents=PARENTS, max_angle=0.01)
    assert angles(bounded[..., 3:], noisy[..., 3:]).max() <= 0.01


def test_parents_serve_the_joints_of_a_layout():
    x = noisy_pair("rotvec", 4, 80)[0].transpose(0, 1)
    row = torch.cat([torch.zeros(80, 2), x.flatten(1)], 1)
    found = denoise(row, "2 euclidean + 4 rotvec", parents=PARENTS)[:, 2:]
    torch.testing.assert_close(found, denoise(x, "rotvec", time_axis=0, parents=PARENTS).flatten(1))


@pytest.mark.parametrize(
    ("manifold", "parents", "message"),
    [
        ("rotvec", [1, 0, -1], "without a loop"),
        ("rotvec", [-1, 7, 0], "each joint's parent"),
        ("rotvec", [-1, 0], "has 2 joints"),
        ("euclidean", [-1, 0, 1], "need rotations"),
    ],
)
def test_parents_that_do_not_fit_are_refused(manifold, parents, message):
    with pytest.raises(ValueError, match=message):
        denoise(smooth("rotvec", 3, 20), manifold, parents=parents)


def test_files_know_their_hierarchy(tmp_path):
    smpl = io.read(CASES / "amass_like.npz")
    assert smpl.parents == SMPL_PARENTS[len(smpl.rotations)]
    assert SMPL_PARENTS[55][22:29] + SMPL_PARENTS[52][36:39] == [
        15,
        15,
        15,
        20,
        25,
        26,
        20,
        35,
        21,
        37,
    ]
    io.write(tmp_path / "a.npz", io.read(CASES / "frames_one_short.bvh"))
    assert io.read(tmp_path / "a.npz").parents == [-1, 0]


def test_real_feet_stay_planted(data):
    from benchmarks.skeletons import METHODS, centimetres

    clip = io.read(data / "cmu/val/08_07.bvh")
    before, after = (centimetres(clip, METHODS[name]) for name in ("the input", "as a skeleton"))
    assert (after - before).norm(dim=-1).max() < 0.5


@pytest.mark.parametrize("rate", [10, 5])
def test_a_gait_at_a_low_rate_stays(rate):
    t = np.arange(50 * rate)[:, None] / rate
    phase, sizes = 8.6 * t + 0.3 * np.sin(t / 2), [[20, 5, 4], [6, 6, 5], [3, 4, 5]]
    turns = sum(size * np.sin((k + 1) * phase + [k, 2 * k, 2 - k]) for k, size in enumerate(sizes))
    x = torch.from_numpy(Rotation.from_euler("YXZ", turns, degrees=True).as_quat())
    assert angles(denoise(x, "quaternion"), x).rad2deg().mean() < 0.2
    if rate == 10:  # and an outlier does not come back with it
        spoiled = x.index_put((torch.tensor(100),), x.new_tensor([1, 0, 0, 0]))
        assert angles(denoise(spoiled, "quaternion"), x).rad2deg().max() < 60


def test_a_swing_stays_where_a_files_rate_falls(tmp_path):
    t = np.r_[np.arange(600) / 120, 5 + np.arange(200) / 30]
    table = np.c_[t, 0.1 * np.sin(19 * t), np.zeros((len(t), 5)), np.ones(len(t))]
    np.savetxt(tmp_path / "in.txt", table, "%.6f")
    assert cli("denoise", tmp_path / "in.txt", "-o", tmp_path / "out.txt") == 0
    assert np.abs(np.loadtxt(tmp_path / "out.txt") - table).max() < 0.005
