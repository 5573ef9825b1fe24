"""The four stages on a user's own module and data, from YAML."""

import os
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.helpers import ROOT, cli, noisy_pair

CONFIG = ROOT / "configs" / "activities.yaml"
MINE = """
import lightning, torch
class Line(lightning.LightningModule):
    def __init__(self, slope: float = 1.0):
        super().__init__()
        self.slope, self.line = slope, torch.nn.Linear(1, 1)
    def training_step(self, x):
        return (self.line(x) - self.slope * x).square().mean()
    def train_dataloader(self):
        return torch.utils.data.DataLoader(torch.linspace(0, 1, 8)[:, None], batch_size=4)
"""


@pytest.fixture(autouse=True)
def _in_a_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())  # Lightning leaves its seed there
    for part in ("train", "val"):
        for name, noise in (("calm", 0.001), ("shaky", 0.05)):
            (folder := Path("secret", part, name)).mkdir(parents=True)
            np.savez(folder / "a.npz", rotations=noisy_pair("quaternion", 1500, noise=noise)[0])


def latest():
    return max(Path().rglob("*.ckpt"), key=lambda path: path.stat().st_mtime_ns)


def test_fit_resume_validate_test_and_predict(capsys):
    options = ["--data.path=secret", "--data.batch_size=8", "--model.classes=2", "--model.width=8"]
    assert cli("fit", "--config", CONFIG, *options, "--trainer.max_epochs=2") == 0
    first = shutil.copy(latest(), "copy.ckpt")
    assert b"secret" not in Path(first).read_bytes()
    assert str(Path.cwd()).encode() not in Path(first).read_bytes()
    Path(first).unlink()
    assert cli("fit", "--ckpt_path", latest(), "--trainer.max_epochs=4") == 1
    assert "--allow training_examples.activities" in capsys.readouterr().err
    allowed = [f"--allow=training_examples.activities.{name}" for name in ("Classifier", "Windows")]
    assert cli("fit", "--ckpt_path", latest(), *allowed, "--trainer.max_epochs=4") == 0
    stored = torch.load(latest())
    assert (stored["global_step"], stored["lr_schedulers"][0]["last_epoch"]) == (44, 4)
    for stage in ("validate", "test", "predict"):
        capsys.readouterr()
        assert cli(stage, "--config", CONFIG, "--ckpt_path", latest()) == 0
        assert ("Predictions" if stage == "predict" else "accuracy") in capsys.readouterr().out
    assert (
        torch.cat(torch.load(next(Path().rglob("predictions.pt")))).tolist() == [0] * 11 + [1] * 11
    )
    runpy.run_path(str(ROOT / "training_examples" / "activities.py"))["main"]("secret", latest())
    assert "100%" in capsys.readouterr().out
    assert cli("validate", "--config", CONFIG, *options) == 1
    assert "--ckpt_path" in capsys.readouterr().err


def test_a_module_beside_its_config_with_loaders_of_its_own():
    Path("project").mkdir()
    Path("project/my_line.py").write_text(MINE)
    Path("project/line.yaml").write_text(
        "model: {class_path: my_line.Line}\noptimizer: {class_path: SGD, init_args: {lr: 0.5}}"
    )
    path = list(sys.path)
    assert cli("fit", "-c", "project/line.yaml", "--model.slope=3", "--trainer.max_epochs=40") == 0
    assert float(torch.load(latest())["state_dict"]["line.weight"]) == pytest.approx(3, abs=0.1)
    assert sys.path == path


def test_our_denoiser_takes_any_optimiser_and_every_stage(capsys):
    options = ["--model.width=8", "--model.levels=2", "--data.batches=2", "--data.window=32"]
    options += [
        "--optimizer=SGD",
        "--optimizer.lr=0.01",
        "--lr_scheduler=StepLR",
        "--lr_scheduler.step_size=1",
    ]
    assert cli("fit", *options, "--trainer.max_epochs=1") == 0
    assert cli("fit", "--ckpt_path", latest(), "--trainer.max_epochs=2") == 0
    assert torch.load(latest())["optimizer_states"][0]["param_groups"][0]["lr"] == pytest.approx(
        1e-4
    )
    assert [cli(stage, "--ckpt_path", latest()) for stage in ("validate", "test", "predict")] == [
        0
    ] * 3
    assert "test_loss" in capsys.readouterr().out
    batch = torch.load(next(Path().rglob("predictions.pt")))[0]
    assert batch["denoised"].shape == batch["noisy"].shape


def test_a_limit_on_steps_holds_and_a_url_resumes_as_it_was():
    Path("my_line_2.py").write_text(
        MINE.replace("1.0):", '1.0, data_dir: str = ""):\n        assert data_dir == "s3://b/x"')
    )
    options = ["--model=my_line_2.Line", "--optimizer=SGD"]
    assert cli("fit", *options, "--model.data_dir=s3://b/x", "--trainer.max_steps=30") == 0
    assert torch.load(latest())["global_step"] == 30
    assert (
        cli("fit", "--ckpt_path", latest(), "--allow=my_line_2.Line", "--trainer.max_steps=36") == 0
    )
    assert torch.load(latest())["global_step"] == 36
