"""`denoise` does no harm, keeps a user's bounds, and says when to look."""

import math
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from benchmarks import harm
from tests.denoising.test_denoise import coloured
from tests.helpers import CASES, angles, cli, errors, from_vectors, gap, noisy_pair, smooth_vectors
from torch_pyramid import (
    LearnedDenoiser,
    PseudoReversePyramid,
    denoise,
    io,
    load_denoiser,
    manifolds,
)
from torch_pyramid.training import DenoiserModule, MotionData, generate_motion
from training_examples.own_network import GatedDetails


@settings(max_examples=40)
@given(
    name=st.sampled_from(["euclidean", "quaternion", "pose"]),
    count=st.sampled_from([20, 33, 70, 200, 600, 2000]),
    kind=st.sampled_from([kind for kinds in harm.KINDS.values() for kind in kinds]),
    seed=st.integers(0, 99),
)
def test_no_kind_of_logging_is_made_worse(name, count, kind, seed):
    motion = harm.Motion(generate_motion(name, 3, 13 * count, seed), 100)
    x, truth = (part[:, :count] for part in kind(motion))
    assert (harm.mean_errors(denoise(x, name), truth) <= 1.25 * harm.mean_errors(x, truth)).all()


def test_rounded_positions_come_out_better():
    truth = 0.3 * smooth_vectors(900, speed=0.01)[:, :3]
    x = truth.round(decimals=2)
    assert (denoise(x, "euclidean") - truth).std() < (x - truth).std() / 2


@pytest.mark.parametrize("hold", [6, 15])
def test_quick_points_stay(hold):
    places = np.random.default_rng(0).normal(0, 30, (900 // hold, 3)).repeat(hold, 0)
    truth = torch.from_numpy(ndimage.gaussian_filter1d(places, 1, axis=0))
    x = truth + 2 * torch.randn_like(truth)
    assert (denoise(x, "euclidean") - truth).std() < 1.05 * (x - truth).std()


@pytest.mark.parametrize(
    ("name", "model"), [("euclidean", None), ("pose", None), ("pose", "camera")]
)
@pytest.mark.parametrize("carry", [0.5, 0.8])
def test_an_unsteady_but_precise_path_stays(name, model, carry):
    shocks = np.random.default_rng(0).normal(0, 0.005, (2, 1000, 3))
    path, turns = signal.lfilter([1], [1, -carry], shocks, axis=1).cumsum(1)
    truth = torch.from_numpy(np.c_[path, Rotation.from_rotvec(turns).as_quat()])
    x = truth + 0.001 * torch.randn_like(truth)
    found = denoise(x if name == "pose" else x[:, :3], name, model=model)
    assert (found[:, :3] - truth[:, :3]).std() < 1.1 * (x - truth)[:, :3].std()


@pytest.mark.parametrize("model", [None, "body"])
@pytest.mark.parametrize("run", [1, 3, 8])
def test_half_turns_in_runs_go(model, run):
    noisy, clean = noisy_pair("quaternion", 500, noise=0.02)
    flips = np.outer((np.arange(500) + 50) % 100 < run, [0, math.pi, 0])
    x = torch.from_numpy((Rotation.from_quat(noisy) * Rotation.from_rotvec(flips)).as_quat())
    assert gap("quaternion", denoise(x, "quaternion", model=model), clean) < 0.1


@pytest.mark.parametrize("model", [[], ["--model=camera"], ["--model=body"]])
def test_motion_after_a_frozen_stretch_stays(tmp_path, model):
    assert cli("denoise", CASES / "held_then_moving.txt", "-o", tmp_path / "a.txt", *model) == 0
    before, after = io.read(CASES / "held_then_moving.txt"), io.read(tmp_path / "a.txt")
    assert angles(before.rotations, after.rotations).rad2deg().max() < 1
    assert (before.positions - after.positions).norm(dim=-1).max() < 0.01


def test_joints_lose_no_less_jitter_than_alone(field):
    q = io.read(field / "files" / "from_video.bvh").rotations
    spins = manifolds.UnitQuaternion().difference
    alone, together = (denoise(q, "quaternion", model=model) for model in (None, "body"))
    jolts = [spins(x[:, :-1], x[:, 1:]).diff(dim=1).norm(dim=-1).mean() for x in (together, alone)]
    assert jolts[0] <= jolts[1]


@pytest.mark.parametrize("factor", [1, 3, 8])
def test_strength_only_ever_removes_more(factor):
    x = torch.from_numpy(ndimage.zoom(noisy_pair("euclidean", 200)[0], (factor, 1), order=1))
    strengths = (0.1, 0.3, 0.9, 1, 1.1, 2, 4, 10)
    removed = [float((denoise(x, "euclidean", strength=s) - x).std()) for s in strengths]
    assert removed == sorted(removed)
    assert removed[-1] > 0.025


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", ["quaternion", "pose", "sphere", "euclidean", "spd"])
def test_no_valid_sample_moves_beyond_a_bound(name, dtype):
    x, valid = noisy_pair(name, 2, 120, noise=0.1)[0].to(dtype), torch.arange(120) != 50
    bounds = {} if name in ("euclidean", "spd") else {"max_angle": 0.02}
    bounds |= {} if name in ("quaternion", "sphere") else {"max_distance": 0.03}
    found = denoise(x, name, valid=valid, **bounds)
    torch.testing.assert_close(found[:, 50], denoise(x, name, valid=valid)[:, 50])
    x, found = x[:, valid].double(), found[:, valid].double()
    moves = {}
    if name == "spd":
        moves["max_distance"] = torch.linalg.eigvals(x.inverse() @ found).real.log().norm(dim=-1)
    elif name == "sphere":
        moves["max_angle"] = torch.linalg.cross(x, found).norm(dim=-1).atan2((x * found).sum(-1))
    for bound in bounds.keys() - moves.keys():
        is_angle = bound == "max_angle"
        moves[bound] = (
            angles(x[..., -4:], found[..., -4:]) if is_angle else (x - found)[..., :3].norm(dim=-1)
        )
    for bound, sizes in moves.items():
        assert 0.99 * bounds[bound] < sizes.max() <= bounds[bound]


@pytest.mark.parametrize(
    ("name", "bound", "value"),
    [
        ("pose", "max_angle", -1),
        ("pose", "max_distance", math.nan),
        ("pose", "max_angle", "1"),
        ("so3", "max_distance", 1),
        ("euclidean", "max_angle", 1),
    ],
)
def test_a_bad_bound_is_named(name, bound, value):
    with pytest.raises(ValueError, match=f"^{bound}"):
        denoise(noisy_pair(name, 9)[0], name, **{bound: value})


def test_the_command_keeps_its_bounds(tmp_path):
    x = noisy_pair("pose", 200)[0]
    before = io.Recording(times=torch.arange(200) / 50, rotations=x[:, 3:], positions=x[:, :3])
    io.write(tmp_path / "a.txt", before)
    bounds = "--max-angle=0.5", "--max-distance=0.002"
    assert cli("denoise", tmp_path / "a.txt", "-o", tmp_path / "b.txt", *bounds) == 0
    after = io.read(tmp_path / "b.txt")
    assert 0.49 < angles(before.rotations, after.rotations).rad2deg().max() <= 0.5
    assert 0.0019 < (before.positions - after.positions).norm(dim=-1).max() <= 0.002


@pytest.mark.parametrize(
    ("network", "words"), [("outliers", "taken for outliers"), ("gains", "share of the motion")]
)
def test_a_model_that_ruins_the_motion_is_found_out(network, words):
    model = LearnedDenoiser("quaternion", network="bands", levels=7, width=6)
    verdicts = torch.where(torch.arange(400) % 200 < 20, -9.0, 9.0)
    model.network.get_submodule(network).register_forward_hook(
        lambda _, __, logits: verdicts.expand_as(logits)
    )
    vectors = smooth_vectors(400, speed=0.1)
    x = from_vectors("quaternion", vectors + 0.01 * torch.randn_like(vectors))
    with pytest.warns(UserWarning, match=words):
        denoise(x, "quaternion", model=model)


@pytest.mark.parametrize("name", ["pose", "quaternion", "euclidean", "sphere"])
@pytest.mark.parametrize("speed", [0, 0.02])
def test_ordinary_noise_gets_no_warning(name, speed):
    for count, correlation, size in ((40, 0, 0.1), (500, 0, 0.01), (500, 0.8, 0.05), (500, 0, 0)):
        spikes = 20 * (torch.rand(4, count, 1) < 0.02) + 1
        vectors = smooth_vectors(4, count, speed=speed) + size * spikes * coloured(
            correlation, 4, count
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            denoise(from_vectors(name, vectors), name)
        assert not caught


def test_denoise_leaves_global_state_alone():
    x, state = noisy_pair("pose", 60)[0].float(), torch.get_rng_state()
    expected = load_denoiser("camera")(x).detach()
    assert torch.equal(torch.get_rng_state(), state)
    assert gap("pose", load_denoiser("camera").double()(x), expected) < 1e-4
    torch.set_default_dtype(torch.float64)
    try:
        assert gap("pose", denoise(x, "pose", model="camera"), expected) < 1e-4
    finally:
        torch.set_default_dtype(torch.float32)


def test_bands_calls_a_stationary_layer_with_its_options():
    x, calls = noisy_pair("so3", 50)[0], []
    model = LearnedDenoiser("so3", network="bands", levels=3, width=6, learn_xi=True, taps=9)
    for layer in (part for part in model.modules() if isinstance(part, PseudoReversePyramid)):
        layer.register_forward_hook(
            lambda layer, *_: calls.append((layer.stationary, layer.levels))
        )
    model(x)[..., 0].sum().backward()
    assert (True, 3) in calls
    assert model.get_parameter("method.pyramid.details.layer.gamma.raw_xi").grad.all()
    with pytest.raises(ValueError, match="stationary=True needs"):
        LearnedDenoiser("so3", network="kernels", stationary=True)


@pytest.mark.parametrize("name", ["pose", "sphere", "spd"])
def test_an_own_network_gets_stationary_details_in_units_of_the_noise(name):
    network, seen = GatedDetails(), []
    network.register_forward_hook(lambda _, given, __: seen.append(given[0]))
    model = LearnedDenoiser(name, network=network, stationary=True, levels=3).eval()
    x, clean = noisy_pair(name, 2, 400, noise=0.03)
    x[:, 200] = x[:, 0]
    with torch.no_grad():
        found = model(x)
    (details,) = seen
    assert [detail.shape[:2] for detail in details] == [(2, 400)] * 3
    assert all(0.7 < detail.std() < 1.4 for detail in details)
    assert errors(name, found, clean).mean() < errors(name, x, clean).mean()


@pytest.mark.parametrize("name", ["pose", "so3", "euclidean", "sphere", "spd"])
def test_varied_examples_hold_what_loggers_do(name):
    clips = generate_motion(name, 3, 600)
    data = MotionData.from_tensors(clips, name, varied=1, realistic=0.5, window=64, batch_size=60)
    batch = next(iter(data.train_dataloader()))
    noisy = batch["noisy"].flatten(3)[batch["length"] > 20]
    repeats = (noisy[:, :, 1:20] == noisy[:, :, :19]).all(-1).any(-1).float().mean()
    assert 0.1 < repeats < 0.6
    assert DenoiserModule(name, network="bands", width=6).loss(batch).isfinite()
    with pytest.raises(ValueError, match="varied"):
        MotionData(name, varied=0.5, mode="self_supervised", path=".")
