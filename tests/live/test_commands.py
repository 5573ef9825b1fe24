"""Training, storing, exporting and previewing the live filter."""

from unittest.mock import Mock

import numpy as np
import pytest
import safetensors.torch
import torch
from OneEuroFilter import OneEuroFilter

from benchmarks.live_peers import one_euro
from tests.helpers import ROOT, SAMPLES, cli, errors, gap, noisy_pair, run_python
from torch_pyramid import LiveFilter, export, io, load_denoiser
from torch_pyramid.training.examples import dataset as examples

QUICK = ["--data.batches=2", "--data.batch_size=2", "--data.window=48", "--trainer.accelerator=cpu"]
WITHOUT_TORCH = """
import sys, numpy as np, onnxruntime
session, (x, expected) = onnxruntime.InferenceSession("{0}/step.onnx"), np.load("{0}/pair.npy")
state = np.zeros((len(x), session.get_inputs()[3].shape[1]))
for t in range(x.shape[1]):
    time, valid = np.full(len(x), 1.7e9 + (t + t % 2 / 3) / 30), np.full(len(x), t != 9)
    y, state = session.run(None, dict(x=x[:, t], time=time, valid=valid, state=state))
    np.testing.assert_allclose(y, expected[:, t], atol=1e-4)
assert "torch" not in sys.modules
"""


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@torch.no_grad()
@pytest.mark.parametrize(
    ("manifold", "suffix"),
    [
        pytest.param("pose", "onnx", marks=pytest.mark.slow),
        ("pose + 3 angle", "pt"),
        pytest.param("pose + 3 angle", "pt2", marks=pytest.mark.slow),
    ],
)
def test_an_exported_step_gives_what_the_filter_does(tmp_path, manifold, suffix):
    x = torch.cat(
        [noisy_pair(name.split()[-1], 1, 25)[0] for name in manifold.split("+")], -1
    ).float()
    x[:, :2], x[:, 14], frames = torch.nan, torch.nan, torch.arange(25).double()
    times, valid = 1.7e9 + (frames + frames % 2 / 3) / 30, frames != 9
    expected = LiveFilter(manifold, 2)(x, valid, times)
    assert cli("export", "live", "--manifold", manifold, "--delay", 2, "-o", f"step.{suffix}") == 0
    if suffix == "onnx":
        np.save("pair.npy", torch.stack([x, expected]).numpy())
        run_python(WITHOUT_TORCH.format(tmp_path.as_posix()))
        return
    if suffix == "pt":
        state = (step := torch.jit.load("step.pt")).first_state(x[:, 0])
    else:
        step = (program := torch.export.load("step.pt2")).module()
        state = torch.zeros_like(program.example_inputs[0][3][:1])
    for t in range(25):
        y, state = step(x[:, t], times[t, None], valid[t, None], state)
        torch.testing.assert_close(y, expected[:, t], atol=1e-4, rtol=0)


def test_an_example_gives_the_size_of_a_point():
    export(LiveFilter("euclidean"), "step.pt", example=torch.zeros(21, 2))
    step, x = torch.jit.load("step.pt"), torch.rand(4, 2)
    torch.testing.assert_close(
        step(x, torch.zeros(4), torch.ones(4).bool(), step.first_state(x))[0], x
    )


def test_a_run_trains_resumes_and_its_weights_load(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(examples, "ambiguous", ambiguous := Mock(wraps=examples.ambiguous))
    assert cli("fit", "--config", ROOT / "configs/live.yaml", *QUICK, "--trainer.max_epochs=1") == 0
    assert ambiguous.called
    assert cli("fit", "--ckpt_path", *tmp_path.rglob("*.ckpt"), "--trainer.max_epochs=2") == 0
    assert cli("fit", "--config", min(tmp_path.rglob("config.yaml")), "--model.weights=null") == 0
    (checkpoint,) = tmp_path.rglob("epoch=1-step=4.ckpt")
    assert cli("export", checkpoint, "-o", "own.safetensors") == 0
    x = noisy_pair("quaternion", 20)[0]
    own, stored, shipped = (
        LiveFilter("quaternion", model=m)(x) for m in (checkpoint, "own.safetensors", None)
    )
    assert torch.equal(own, stored)
    assert 0 < gap("quaternion", own, shipped) < 0.1
    with pytest.raises(ValueError, match="holds a live filter"):
        load_denoiser(checkpoint)
    with pytest.raises(ValueError, match="no live filter"):
        LiveFilter("pose", model=SAMPLES / "v3" / "denoiser.ckpt")
    assert (
        cli(
            "fit",
            "--config",
            ROOT / "configs/live.yaml",
            "--ckpt_path",
            SAMPLES / "v3/denoiser.ckpt",
        )
        == 1
    )
    assert "different tasks" in capsys.readouterr().err


def write(path, poses):
    times = torch.arange(len(poses)).double() / 30
    io.write(path, io.Recording(times=times, rotations=poses[:, 3:], positions=poses[:, :3]))


@pytest.mark.parametrize("mode", ["self_supervised", "paired"])
def test_it_trains_on_noisy_files_and_makes_up_no_other_noise(tmp_path, monkeypatch, mode):
    monkeypatch.setattr(examples, "ambiguous", lambda *_: pytest.fail("noise was made up"))
    for folder, poses in zip(("noisy", "clean"), noisy_pair("pose", 400), strict=True):
        (tmp_path / folder).mkdir()
        write(f"{folder}/walk.txt", poses)
    data = [
        f"--data.mode={mode}",
        "--data.path=noisy",
        *["--data.clean_path=clean"] * (mode == "paired"),
    ]
    assert (
        cli("fit", "--config", ROOT / "configs/live.yaml", *QUICK, *data, "--trainer.max_epochs=1")
        == 0
    )
    assert LiveFilter("pose", model=next(tmp_path.rglob("*.ckpt")))(poses).isfinite().all()


def test_the_preview_moves_its_output_back_into_place(capsys):
    noisy, clean = noisy_pair("pose", 120, noise=0.01)
    write("in.txt", noisy)
    assert cli("denoise", "in.txt", "-o", "out.txt", "--delay", 3) == 0
    found = io.read("out.txt").points
    assert gap("pose", found[:-3], LiveFilter("pose", 3)(noisy)[3:]) < 1e-4
    assert errors("pose", found, clean)[-3:].max() < errors("pose", noisy, clean).max()
    assert cli("denoise", "in.txt", "-o", "never.txt", "--delay", 9) == 1
    assert "from 0 to 8" in capsys.readouterr().err


@torch.no_grad()
def test_weights_checkpoints_and_state_dicts_of_version_1():
    folder = SAMPLES / "live_v1"
    expected = safetensors.torch.load_file(folder / "expected.safetensors")
    filters = [
        LiveFilter("pose", 2, model=folder / name) for name in ("live.safetensors", "live.ckpt")
    ]
    filters.append(LiveFilter("pose", 2, model=folder / "live.ckpt"))
    for weight in filters[-1].parameters():
        weight.zero_()
    filters[-1].load_state_dict(torch.load(folder / "state_dict.pt"))
    assert all(
        gap("pose", live(expected["noisy"]), expected["filtered"]) < 1e-4 for live in filters
    )
    assert (
        cli(
            "fit",
            "--ckpt_path",
            folder / "live.ckpt",
            "--trainer.max_epochs=2",
            "--trainer.default_root_dir=.",
        )
        == 0
    )


def test_the_benchmarks_one_euro_is_that_of_its_authors():
    x, theirs = np.random.default_rng(0).normal(size=50).cumsum(), OneEuroFilter(30, 1.5, 0.02, 1.0)
    expected = [theirs(value, (1 + t) / 30) for t, value in enumerate(x)]
    np.testing.assert_allclose(
        one_euro(x[:, None, None], 1.5 / 30, 0.02, 1 / 30)[:, 0, 0], expected
    )
