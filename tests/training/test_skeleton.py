"""`configs/skeleton.yaml`, from a folder of clips to every use of its checkpoint."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.helpers import CASES, ROOT, cli, gap, noisy_pair
from torch_pyramid import denoise, export, io, load_denoiser
from torch_pyramid.training import MotionData, SkeletonData

QUICK = ["--data.batches=3", "--data.batch_size=4", "--model.width=8", "--trainer.max_epochs=1"]


@pytest.fixture(autouse=True)
def _in_a_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())  # Lightning leaves its seed there
    Path("clips").mkdir()
    for k, count in enumerate((40, 150)):
        write(f"clips/{k}.npz", 5, count)


def write(path, joints, count, **facts):
    turns = noisy_pair("quaternion", joints, count, noise=0.01)[0]
    turns[0] = torch.eye(4)[3]
    io.write(path, io.Recording(rotations=turns, **facts))


def trained(folder="clips"):
    assert (
        cli("fit", "--config", ROOT / "configs/skeleton.yaml", "--data.path", folder, *QUICK) == 0
    )
    return next(Path().rglob("*.ckpt"))


def test_every_use_takes_the_checkpoint():
    path, x = trained(), noisy_pair("quaternion", 2, 5, 700)[0].float()
    model, valid = load_denoiser(path), torch.rand(2, 5, 700) > 0.1
    expected = model(x, None, valid)
    assert gap("quaternion", model(x), x) > 1e-4
    assert gap("quaternion", denoise(x, "quaternion", valid=valid, model=path), expected) < 1e-4
    assert cli("denoise", "clips/1.npz", "-o", "out.npz", "--model", path) == 0
    assert (
        gap(
            "quaternion",
            io.read("out.npz").rotations[1:],
            model(io.read("clips/1.npz").rotations)[1:],
        )
        < 1e-4
    )
    assert (
        cli("export", path, "-o", "a.safetensors")
        == cli("export", "a.safetensors", "-o", "a.pt")
        == 0
    )
    assert gap("quaternion", torch.jit.load("a.pt")(x, None, valid), expected) < 1e-4
    assert (
        cli("fit", "--ckpt_path", path, "--trainer.max_epochs=2")
        == cli("test", "--ckpt_path", path)
        == 0
    )


def test_a_long_clip_goes_in_windows_like_those_of_training():
    model, x = load_denoiser(trained()), noisy_pair("quaternion", 2, 5, 400)[0].float()
    whole = model(x)
    assert gap("quaternion", model(x[..., :64, :]), model.network(x[..., :64, :])) < 1e-5
    assert gap("quaternion", model(x[..., 160:, :])[..., 64:, :], whole[..., 224:, :]) < 1e-5
    padded = model(x, torch.tensor([400, 90]))
    assert gap("quaternion", padded[1, :, :90], model(x[1, :, :90])) < 1e-5
    valid = (torch.arange(400) - 200).abs() > 50
    slerp = denoise(x, "quaternion", valid=valid, strength=0)
    assert gap("quaternion", model(x, None, valid)[..., ~valid, :], slerp[..., ~valid, :]) < 1e-5


@pytest.mark.slow
def test_it_exports_as_pt2():
    model, x = (
        load_denoiser(trained(), manifold="rotvec", time_axis=1),
        noisy_pair("rotvec", 2, 31, 5)[0].float(),
    )
    export(model, "a.pt2")
    assert gap("rotvec", torch.export.load("a.pt2").module()(x), model(x)) < 1e-4


def test_another_skeleton_is_refused(capsys):
    for k in range(2):
        write(f"clips/{k}.npz", 5, 90, names=[*"abcde"], parents=[-1, 0, 1, 2, 3])
    path = trained()
    for facts, cause in [
        ({"joints": 4}, "4 joints, not 5"),
        ({"joints": 5, "names": [*"abxde"]}, "joint 2 is called 'x'"),
        ({"joints": 5, "parents": [-1, 0, 0, 2, 3]}, "joint 2 has the parent 0"),
    ]:
        write("clips/other.npz", count=90, **facts)
        assert cli("denoise", "clips/other.npz", "-o", "out.npz", "--model", path) == 1
        assert cause in capsys.readouterr().err
        with pytest.raises(ValueError, match=rf"other\.npz.*{cause}"):
            SkeletonData("clips").setup()
    for run in (load_denoiser(path), lambda x: denoise(x, "quaternion", model=path)):
        with pytest.raises(ValueError, match="another skeleton"):
            run(noisy_pair("quaternion", 10, 50)[0])


def test_the_example_draws_a_clip_with_a_hierarchy(data):
    clip = sorted((data / "cmu/val").iterdir())[-1]
    runpy.run_path(str(ROOT / "training_examples/restore_skeleton.py"))["main"](clip, trained(clip))
    assert Path("skeleton.png").stat().st_size > 10_000


def test_the_batches_are_as_documented():
    for data in (
        SkeletonData("clips", batch_size=3),
        MotionData("quaternion", path="clips", joints=None, window=64, batch_size=3),
    ):
        data.setup()
        batch = next(iter(data.train_dataloader()))
        assert batch["noisy"].shape == batch["target"].shape == (3, 5, 64, 4)
        assert (batch["valid"].expand(3, 5, 64).dtype, batch["length"].shape) == (torch.bool, (3,))
    assert np.allclose(batch["target"][:, 0, 0, 3].abs(), 1)


def test_the_world_is_that_of_an_independent_library():
    import bvhio

    path = CASES / "euler_range.bvh"
    root, world = bvhio.readAsHierarchy(str(path)), io.read(path).world()
    root.loadPose(7)
    expected = [[*joint.PositionWorld] for joint, *_ in root.layout()]
    np.testing.assert_allclose(world.positions[:, 7], expected, atol=1e-3)
