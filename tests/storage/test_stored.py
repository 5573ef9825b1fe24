"""Files that releases have written. Add samples for a new version; never write these again."""

import copy
import shutil

import numpy as np
import pytest
import safetensors.torch
import torch

from tests.cli.kept import all_but_motion
from tests.files import saved
from tests.helpers import CASES, NAMED, SAMPLES, angles, cli, facts, flat, gap
from tests.io.test_cases import options_of
from torch_pyramid import (
    LearnedDenoiser,
    PseudoReversePyramid,
    Pyramid,
    Trajectory,
    codec,
    io,
    load_denoiser,
)
from torch_pyramid._geoopt import geoopt
from torch_pyramid.training import DenoiserModule
from torch_pyramid.transform.pyramid import Pyramid as Version1

VERSION_1, VERSION_2 = SAMPLES / "v1", SAMPLES / "v2"


@pytest.fixture(scope="module")
def expected():
    return safetensors.torch.load_file(VERSION_1 / "expected.safetensors")


@pytest.mark.parametrize("name", NAMED)
def test_encoded_points(name, expected):
    assert gap(name, codec.decode((VERSION_1 / f"{name}.pyr").read_bytes()), expected[name]) < 1e-9


@pytest.mark.parametrize("name", ["ros.csv", "clip.bvh"])
def test_compressed_recordings(tmp_path, name):
    assert cli("decompress", VERSION_1 / f"{name}.pyr", "-o", tmp_path / f"out_{name}") == 0
    found, original = io.read(tmp_path / f"out_{name}"), io.read(saved(tmp_path, name))
    assert torch.equal(found.times, original.times)
    assert found.names == original.names
    assert angles(found.rotations, original.rotations).rad2deg().max() <= 0.1
    assert (found.positions - original.positions).norm(dim=-1).max() <= 0.001


@torch.no_grad()
@pytest.mark.parametrize(
    "folder", [VERSION_1, VERSION_2, SAMPLES / "v3", SAMPLES / "v4", SAMPLES / "v5"]
)
def test_weights_and_checkpoints(folder):
    expected = safetensors.torch.load_file(folder / "expected.safetensors")
    for model in (
        load_denoiser(folder / "denoiser.safetensors"),
        load_denoiser(folder / "denoiser.ckpt"),
        DenoiserModule.load_from_checkpoint(folder / "denoiser.ckpt").eval(),
    ):
        assert gap("pose", model(expected["noisy"]), expected["denoised"]) < 1e-5


def test_training_resumes_from_a_stored_checkpoint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = ["--config", VERSION_1 / "denoiser.yaml", "--trainer.max_epochs=2"]
    assert cli("fit", *options, "--ckpt_path", VERSION_1 / "denoiser.ckpt") == 0
    assert [path.name for path in tmp_path.rglob("*.ckpt")] == ["epoch=1-step=20.ckpt"]


@pytest.mark.parametrize("folder", [VERSION_1, VERSION_2])
def test_a_layers_state_dict(folder):
    layer = PseudoReversePyramid("so3", levels=3, learn_xi=True)
    layer.load_state_dict(torch.load(folder / "layer.pt"))
    assert layer.xi.tolist() == pytest.approx([0.3, 1.0, 4.0], rel=1e-5)


def test_newer_and_damaged_denoisers_are_refused(tmp_path):
    checkpoint = torch.load(VERSION_1 / "denoiser.ckpt")
    checkpoint["torch_pyramid"]["version"] = 99
    torch.save(checkpoint, tmp_path / "newer.ckpt")
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        load_denoiser(tmp_path / "newer.ckpt")
    for name in ("denoiser.ckpt", "denoiser.safetensors"):
        with pytest.raises(ValueError, match="damaged"):
            load_denoiser(saved(tmp_path, name, (VERSION_1 / name).read_bytes()[:-100]))


def test_version_2_keeps_the_time_axis():
    expected = safetensors.torch.load_file(VERSION_2 / "expected.safetensors")["rotvec"]
    assert gap("rotvec", codec.decode((VERSION_2 / "rotvec.pyr").read_bytes()), expected) < 1e-9


@pytest.mark.parametrize(
    "name", ["negative_w.txt", "euler_range.bvh", "amass_like.npz", "ros_secs_nsecs.csv"]
)
def test_version_2_keeps_the_spelling(tmp_path, name):
    assert cli("decompress", VERSION_2 / f"{name}.pyr", "-o", tmp_path / name) == 0
    found, original = io.read(tmp_path / name), io.read(CASES / name)
    assert torch.equal(found.times, original.times)
    for ours, theirs in zip(found.source.tracks, original.source.tracks, strict=True):
        np.testing.assert_allclose(
            ours.numbers, theirs.numbers, atol=0.2 if "bvh" in name else 0.002
        )


def test_a_compressed_file_of_version_3_keeps_its_frame_counter(tmp_path):
    assert cli("decompress", SAMPLES / "v4/motive.csv.pyr", "-o", tmp_path / "take.csv") == 0
    found, original = (
        np.loadtxt(path, delimiter=",", skiprows=7)
        for path in (tmp_path / "take.csv", CASES / "motive.csv")
    )
    assert (found[:, :2] == original[:, :2]).all()
    np.testing.assert_allclose(found, original, atol=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "motive.csv",
        "euler_range.bvh",
        "amass_like.npz",
        "two_sensors_by_rows.csv",
        "empty_topic.mcap",
    ],
)
def test_a_compressed_file_of_version_4_keeps_all_but_the_motion_exactly(tmp_path, name):
    assert cli("decompress", SAMPLES / "pyr_v4" / f"{name}.pyr", "-o", tmp_path / name) == 0
    found, original = (io.read(folder / name, **options_of(name)) for folder in (tmp_path, CASES))
    assert all_but_motion(found) == all_but_motion(original)
    assert angles(found.rotations, original.rotations).rad2deg().max() <= 0.1


def test_angles_that_version_2_did_not_describe_are_not_made_up(tmp_path):
    assert cli("decompress", SAMPLES / "v2/twins.csv.pyr", "-o", tmp_path / "a.csv") == 0
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", skip_header=1)
    assert np.isnan(table).all(0).tolist() == [False, True, True, True, False, False, False, False]


def test_a_checkpoint_of_version_2_resumes_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("fit", "--ckpt_path", VERSION_2 / "denoiser.ckpt", "--trainer.max_epochs=2") == 0
    assert [path.name for path in tmp_path.rglob("*.ckpt")] == ["epoch=1-step=20.ckpt"]


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
@pytest.mark.parametrize("with_config", [False, True])
def test_a_run_of_every_release_resumes(tmp_path, monkeypatch, version, with_config):
    monkeypatch.chdir(tmp_path)
    (checkpoint,) = shutil.copytree(SAMPLES / "run_folders" / version, tmp_path / "run").rglob(
        "*.ckpt"
    )
    options = ["--config", checkpoint.parents[1] / "config.yaml"] * with_config
    options += ["--trainer.max_epochs=2", "--trainer.default_root_dir=run"]
    assert cli("fit", "--ckpt_path", checkpoint, *options) == 0
    (resumed,) = tmp_path.rglob("epoch=1-step=6.ckpt")
    assert load_denoiser(resumed).options == load_denoiser(checkpoint).options


@torch.no_grad()
def test_a_state_dict_of_version_2_brings_the_mask_that_it_was_trained_with():
    expected = safetensors.torch.load_file(VERSION_2 / "expected.safetensors")
    model = LearnedDenoiser("pose", network="bands", levels=2, width=4, mask="bspline2").eval()
    model.load_state_dict(torch.load(SAMPLES / "bands_state_dict_v2.pt"))
    assert gap("pose", model(expected["noisy"]), expected["denoised"]) < 1e-5


@pytest.mark.parametrize("weights_only", [True, False])
def test_pyramids_of_version_1(weights_only):
    stored = torch.load(SAMPLES / "pyramids_v1" / "pyramids.pt", weights_only=weights_only)
    for name, entry in stored.items():
        layer = PseudoReversePyramid(name, levels=2, boundary="geodesic" if name == "spd" else None)
        assert isinstance(entry["pyramid"], Pyramid)
        assert gap(name, layer.synthesis(entry["pyramid"]), entry["points"]) < 2e-5
    with pytest.raises(ValueError, match='boundary="geodesic"'):
        PseudoReversePyramid("spd", levels=2).synthesis(stored["spd"]["pyramid"])


def test_a_pyramid_of_version_2():
    stored = torch.load(SAMPLES / "v5" / "pyramid.pt")
    assert facts(stored["pyramid"]) == ("1 rotvec + 2 euclidean", -1, -2, [20, 7])
    layer = PseudoReversePyramid("rotvec + 2 euclidean", levels=2, channel_axis=1)
    torch.testing.assert_close(layer.synthesis(stored["pyramid"]), stored["points"])


def test_programs_of_an_earlier_release():
    folder, x = SAMPLES / "pyramids_v1", torch.randn(2, 9, 3)
    layer = PseudoReversePyramid("euclidean", levels=1, mask="two_point")
    scripted = torch.jit.load(folder / "layer.pt")
    analysis, synthesis = (
        torch.export.load(folder / f"{name}.pt2").module() for name in ("analysis", "synthesis")
    )
    for pyramid in (scripted(x), analysis(x)):
        torch.testing.assert_close(flat(pyramid), flat(layer(x)))
        torch.testing.assert_close(layer.synthesis(pyramid), x)
    assert analysis(x).is_from_version_1()
    for y in (synthesis(Version1._make(layer(x))), scripted.synthesis(tuple(layer(x)))):
        torch.testing.assert_close(y, x)


@torch.no_grad()
@pytest.mark.parametrize("keeps_metadata", [True, False])
@pytest.mark.parametrize(
    ("name", "restoring"),
    [
        ("quaternion", {"xi": 0.64}),
        ("spd", {"xi": 0.64, "boundary": "geodesic"}),
        ("denoiser", {"xi": 0.64, "network": "kernels"}),
    ],
)
def test_a_state_dict_under_former_defaults_names_what_restores_them(
    name, restoring, keeps_metadata
):
    def build(**options):
        if name != "denoiser":
            return torch.nn.Sequential(PseudoReversePyramid(name, levels=2, **options))
        own = {"levels": 2, "width": 4, "mask": "least_squares", "decimation": "centered"}
        return LearnedDenoiser("quaternion", **own, **options).eval()

    stored, copied = torch.load(SAMPLES / "old_defaults" / "state_dicts.pt")[name], copy.copy
    copied = copied if keeps_metadata else dict
    for left_out, value in restoring.items():
        with pytest.raises(RuntimeError, match=f'{left_out}="?{value}'):
            build(**restoring | {left_out: None}).load_state_dict(copied(stored["state"]))
    (model := build(**restoring)).load_state_dict(copied(stored["state"]))
    y = model(stored["x"])
    torch.testing.assert_close(
        y if name == "denoiser" else y.details[0], stored["y"], atol=1e-4, rtol=0
    )
    build().load_state_dict(copied(build().state_dict()))


def test_a_layers_state_dict_of_version_3():
    layer = PseudoReversePyramid("spd", levels=3, learn_xi=True)
    layer.load_state_dict(dict(torch.load(SAMPLES / "v5" / "layer.pt")))
    assert layer.xi.tolist() == pytest.approx([0.3, 1.0, 4.0], rel=1e-5)


def test_a_curvature_that_an_earlier_release_stored_in_many_places():
    stored, start = torch.load(SAMPLES / "curvature_v2.pt"), torch.zeros(9, 2)
    layer = PseudoReversePyramid(geoopt.PoincareBall(learnable=True), mask="four_point")
    curve = Trajectory(start, geoopt.PoincareBall(learnable=True), levels=1)
    layer.load_state_dict(stored["layer"]), curve.load_state_dict(stored["trajectory"])
    assert [float(own.manifold.c) for own in (layer, curve.layer)] == pytest.approx([0.7, 0.7])
