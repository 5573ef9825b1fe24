"""A cross-section that `make test-versions` runs on the oldest and the newest dependencies."""

import importlib.util
import subprocess
import sys

import pytest
import torch

from tests.files import saved
from tests.helpers import SAMPLES, assert_same, cli, flat, gap, noisy_pair, on_the_reference
from torch_pyramid import (
    LiveFilter,
    PseudoReversePyramid,
    PyramidLoss,
    Trajectory,
    codec,
    denoise,
    export,
    io,
    load_denoiser,
    ops,
)

pytestmark = pytest.mark.versions
HAS_TORCHSCRIPT = hasattr(torch.jit, "script")


def test_importing_leaves_torch_as_it_was_and_geoopt_works():
    program = (
        "import torch; before = set(vars(torch.jit)); from torch_pyramid import manifolds;"
        "import geoopt; geoopt.linalg.sym_logm(torch.eye(2)); assert set(vars(torch.jit)) == before"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


def test_the_kernels_gradients_and_transforms():
    layer, x = (
        PseudoReversePyramid("quaternion", learn_xi=True),
        noisy_pair("quaternion", 3, 50)[0].float(),
    )

    def results():
        loss = ops.flatten(layer(x)).square().sum() + layer.synthesis(layer(x)).sum()
        return loss, torch.autograd.grad(loss, [x, *layer.parameters()])

    x.requires_grad_()
    with on_the_reference():
        expected = results()
    torch.testing.assert_close(results(), expected, atol=1e-4, rtol=1e-4)
    assert "torch_pyramid.transform.kernels.cpu.pyramid" in sys.modules
    assert_same(torch.vmap(layer)(x), layer(x), atol=1e-5, rtol=0)
    assert torch.func.jvp(layer.refine, (x,), (x.flip(0),))[1].any()
    assert PyramidLoss("quaternion")(x, x.detach()) == 0


def test_compile():
    layer, x = PseudoReversePyramid("quaternion"), noisy_pair("quaternion", 3, 50)[0].float()
    compiled = torch.compile(layer, fullgraph=True)
    for part in (x.requires_grad_(), x.detach()[:2, :37].clone().requires_grad_()):
        found, expected = (
            torch.autograd.grad(f(part).details[0].sum(), part) for f in (compiled, layer)
        )
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("suffix", ["pt", "pt2", "onnx"])
def test_export(tmp_path, suffix):
    layer, path = PseudoReversePyramid("quaternion", levels=2, taps=5), tmp_path / f"layer.{suffix}"
    if suffix == "pt" and not HAS_TORCHSCRIPT:
        with pytest.raises(ValueError, match=r"pt2.*'torchscript' extra"):
            export(layer, path)
        return
    if suffix == "onnx" and torch.__version__ < "2.8":
        with pytest.raises(ValueError, match=r"needs torch 2\.8"):
            export(layer, path)
        return
    export(layer, path)
    for shape in ((1, 1), (3, 50)):
        x = noisy_pair("quaternion", *shape)[0].float()
        if suffix == "onnx":
            session = importlib.import_module("onnxruntime").InferenceSession(path)
            found = [torch.from_numpy(part) for part in session.run(None, {"x": x.numpy()})]
        else:
            found = (
                flat(torch.jit.load(path)(x))
                if suffix == "pt"
                else torch.export.load(path).module()(x)
            )
        torch.testing.assert_close(list(found), list(flat(layer(x))), atol=1e-5, rtol=0)


def test_files_old_and_new(tmp_path):
    assert cli("enhance", saved(tmp_path, "clip.bvh"), "-o", tmp_path / "a.bvh") == 0
    assert cli("decompress", SAMPLES / "v1" / "clip.bvh.pyr", "-o", tmp_path / "b.bvh") == 0
    assert io.read(tmp_path / "b.bvh").names == io.read(tmp_path / "a.bvh").names
    noisy, clean = noisy_pair("pose", 200, noise=0.02)
    assert (
        gap(
            "pose",
            codec.decode(codec.encode(clean, "pose", max_angle=0.01, max_distance=0.01)),
            clean,
        )
        < 0.02
    )
    for cleaned in (denoise(noisy, "pose"), load_denoiser(SAMPLES / "v1" / "denoiser.ckpt")(noisy)):
        assert gap("pose", cleaned, clean) < gap("pose", noisy, clean)


def test_a_short_fit_and_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = [
        "--model.network=bands",
        "--data.batches=2",
        "--data.batch_size=2",
        "--trainer.accelerator=cpu",
    ]
    assert cli("fit", *quick, "--trainer.max_epochs=1") == 0
    assert cli("fit", "--ckpt_path", *tmp_path.rglob("*.ckpt"), "--trainer.max_epochs=2") == 0
    assert cli("demo", "--steps", 2) == 0
    assert (tmp_path / "demo_output" / ("demo.pt" if HAS_TORCHSCRIPT else "demo.pt2")).is_file()


def test_a_layout_a_trajectory_and_the_live_filter(tmp_path):
    layout, x = (
        "pose + 1 angle",
        torch.cat([noisy_pair("pose", 2, 20)[0], torch.rand(2, 20, 1)], -1).float(),
    )
    layer = PseudoReversePyramid(layout, levels=1, mask="four_point")
    torch.testing.assert_close(layer.from_coefficients(layer.coefficients(x)), x)
    torch.testing.assert_close(Trajectory(x, layout)(), x)
    torch.export.save(torch.export.export(layer, (x,)), tmp_path / "layer.pt2")
    assert_same(torch.export.load(tmp_path / "layer.pt2").module()(x), layer(x))
    export(live := LiveFilter("pose"), tmp_path / "step.pt2")
    program = torch.export.load(tmp_path / "step.pt2")
    first, state = x[:, 0, :7], program.example_inputs[0][3][:2]
    found = program.module()(first, torch.zeros(2).double(), torch.ones(2).bool(), state)[0]
    torch.testing.assert_close(found, live.step(first))
