"""A checkpoint may be handed to others, and may come from them."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import lightning
import pytest
import torch
import yaml

from tests.helpers import SAMPLES, cli, noisy_pair
from torch_pyramid import io, load_denoiser
from torch_pyramid.training import DenoiserModule, LiveModule, MotionData
from torch_pyramid.training.runs.stored_names import require_given_names

SMALL = ["--model.manifold=pose", "--model.levels=2", "--model.width=4"]
QUICK = ["--data.batches=1", "--data.batch_size=2", "--data.window=32", "--trainer.max_epochs=1"]
MARKER = "import lightning\nclass Mark(lightning.Callback): ...\ndef hook(*_, **__): ...\n"


@pytest.fixture(autouse=True)
def _in_a_secret_folder(tmp_path, monkeypatch):
    (data := tmp_path / "secret" / "clips").mkdir(parents=True)
    x = noisy_pair("pose", 80)[1]
    io.write(data / "a.npz", io.Recording(rotations=x[:, 3:], positions=x[:, :3]))
    monkeypatch.chdir(data.parent)
    monkeypatch.setattr(os, "environ", os.environ.copy())  # Lightning leaves its seed there


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def checkpoints(folder):
    return sorted(path.name for path in Path(folder).rglob("*.ckpt"))


def test_it_holds_no_folder_and_a_copy_resumes_beside_itself(tmp_path, monkeypatch, capsys):
    home = Path.cwd()
    logger = f"--trainer.logger={{class_path: CSVLogger, init_args: {{save_dir: {home}/logs}}}}"
    assert cli("fit", *SMALL, *QUICK, f"--data.path={home}/clips", logger) == 0
    (path,) = home.rglob("*.ckpt")
    assert b"secret" not in contents(path)
    assert b"secret" not in b"".join(file.read_bytes() for file in path.parent.glob("*.yaml"))

    monkeypatch.chdir(tmp_path)
    moved = home.rename(tmp_path / "moved")
    path = moved / path.relative_to(home)
    (other := tmp_path / "other").mkdir()
    copy = shutil.copy(path, other / "copy.ckpt")
    assert cli("fit", "--ckpt_path", path, "--trainer.max_epochs=2") == 0
    assert checkpoints(path.parent) == ["epoch=0-step=1.ckpt", "epoch=1-step=2.ckpt"]
    assert cli("fit", "--ckpt_path", copy, "--trainer.max_epochs=2") == 1
    assert "pass --data.path" in capsys.readouterr().err
    assert cli("fit", "--ckpt_path", copy, "--trainer.max_epochs=2", "--data.path=moved/clips") == 0
    assert checkpoints(other) == ["copy.ckpt", "epoch=1-step=2.ckpt"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["moved", "other"]


def test_a_copy_from_an_earlier_release_does_not_write_to_its_authors_folder(tmp_path):
    checkpoint = torch.load(SAMPLES / "v3" / "denoiser.ckpt")
    config = yaml.safe_load(checkpoint["torch_pyramid_config"])
    config["trainer"]["default_root_dir"] = str(tmp_path / "author")
    torch.save(checkpoint | {"torch_pyramid_config": yaml.safe_dump(config)}, "copy.ckpt")
    assert cli("fit", "--ckpt_path", "copy.ckpt", "--trainer.max_epochs=2") == 0
    assert Path("epoch=1-step=6.ckpt").is_file()
    assert not (tmp_path / "author").exists()


def test_a_trainer_of_ones_own_still_keeps_the_best_checkpoints():
    def fit(epochs, start=None):
        saver = lightning.pytorch.callbacks.ModelCheckpoint(
            Path.cwd() / "best", monitor="step", mode="max", save_top_k=2
        )
        data = MotionData("pose", path=str(Path.cwd() / "clips"), batches=1, window=32)
        trainer = lightning.Trainer(
            accelerator="cpu", max_epochs=epochs, logger=False, callbacks=[saver]
        )
        trainer.fit(DenoiserModule("pose", levels=2, width=4), data, ckpt_path=start)
        return saver.best_model_path

    first = fit(2)
    assert b"secret" not in contents(first)
    with pytest.warns(UserWarning, match="not empty"):
        fit(3, first)
    assert checkpoints("best") == ["epoch=1-step=2.ckpt", "epoch=2-step=3.ckpt"]
    with pytest.raises(ValueError, match="path="):
        MotionData.load_from_checkpoint(first)
    assert MotionData.load_from_checkpoint(first, path="clips").recipe.window == 32


@pytest.mark.parametrize(
    ("trainer", "name"),
    [
        ({"callbacks": [{"class_path": "marker.Mark"}]}, "marker.Mark"),
        ({"callbacks+": "marker.Mark"}, "marker.Mark"),
        ({"callbacks": r'[{class_path: "\x6darker.Mark"}]'}, "marker.Mark"),
        (
            {"callbacks": {"class_path": "LambdaCallback", "init_args": {"setup": "marker.hook"}}},
            "marker.hook",
        ),
        (
            {
                "callbacks": {
                    "class_path": "LambdaCallback",
                    "init_args": {"setup": "torch.os.getcwd"},
                }
            },
            "torch.os.getcwd",
        ),
    ],
)
def test_resuming_imports_only_what_the_user_has_named(monkeypatch, capsys, trainer, name):
    Path("marker.py").write_text(MARKER)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "marker", raising=False)
    checkpoint = torch.load(SAMPLES / "v5" / "denoiser.ckpt")
    config = yaml.safe_load(checkpoint["torch_pyramid_config"])
    config["trainer"] |= trainer | {"max_epochs": 2}
    torch.save(checkpoint | {"torch_pyramid_config": yaml.safe_dump(config)}, "a.ckpt")
    assert cli("fit", "--ckpt_path", "a.ckpt") == 1
    assert f"--allow {name}" in capsys.readouterr().err
    assert "marker" not in sys.modules
    if name == "marker.hook":
        assert cli("fit", "--ckpt_path", "a.ckpt", "--allow", name) == 0
        assert "marker" in sys.modules


def test_code_in_the_current_folder_counts_and_a_path_is_no_code(monkeypatch):
    Path("marker.py").write_text(MARKER)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder not in ("", ".")])
    require_given_names({"data": {"path": "walks/trace.txt"}}, [], "a.ckpt")
    with pytest.raises(ValueError, match=r"--allow marker\.Mark"):
        require_given_names({"model": {"network": {"class_path": "marker.Mark"}}}, [], "a.ckpt")


def test_load_from_checkpoint_imports_nothing(monkeypatch):
    Path("marker.py").write_text(MARKER)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "marker", raising=False)
    checkpoint = torch.load(SAMPLES / "v5" / "denoiser.ckpt")
    checkpoint["hyper_parameters"]["_instantiator"] = "marker.hook"
    checkpoint["datamodule_hyper_parameters"]["_instantiator"] = "marker.hook"
    torch.save(checkpoint, "a.ckpt")
    with Path("a.ckpt").open("rb") as file:
        assert DenoiserModule.load_from_checkpoint(file).manifold == "pose"
    assert MotionData.load_from_checkpoint("a.ckpt").manifold == "pose"
    checkpoint["hyper_parameters"]["network"] = {"class_path": "marker.Mark"}
    torch.save(checkpoint, "a.ckpt")
    with pytest.raises(ValueError, match="import marker first"):
        DenoiserModule.load_from_checkpoint("a.ckpt")
    assert "marker" not in sys.modules


def test_options_beside_weights_hold_or_are_refused():
    for options in ({"joints": False}, {"mask": "bspline2", "decimation": "projection"}):
        assert DenoiserModule(weights="body", **options).denoiser.options.items() >= options.items()
    for options in ({"network": "kernels"}, {"levels": 6}):
        with pytest.raises(ValueError, match="do not fit"):
            DenoiserModule(weights="body", **options)
    with pytest.raises(ValueError, match="not 8"):
        LiveModule(weights="live", width=8)
    learned = str(SAMPLES / "v1" / "denoiser.ckpt")
    stored = load_denoiser(learned).xi.tolist()
    for options, xi in [({}, stored), ({"learn_xi": False}, stored), ({"xi": 2.0}, [2, 2])]:
        model = DenoiserModule(weights=learned, **options).denoiser
        assert model.xi.tolist() == pytest.approx(xi)
        assert model.xi.requires_grad == options.get("learn_xi", True)


def test_the_config_that_an_earlier_release_wrote_means_what_it_did():
    for config, network, levels in [
        (SAMPLES / "old_defaults" / "fine_tuning.yaml", "bands", 7),
        (SAMPLES / "run_folders/v1/lightning_logs/version_0/config.yaml", "kernels", 2),
    ]:
        assert cli("fit", "-c", config, *QUICK, f"--trainer.default_root_dir={network}") == 0
        options = load_denoiser(next(Path(network).rglob("*.ckpt"))).options
        assert (options["network"], options["levels"]) == (network, levels)


def test_each_pass_of_a_plain_loop_brings_new_examples():
    def passes():
        data = MotionData("pose", path="clips", window=32, batch_size=2, batches=1)
        data.setup()
        kept = data.train_dataloader()
        return [next(iter(loader))["noisy"] for loader in (kept, kept, data.train_dataloader())]

    first, second, third = passes()
    assert not (first.equal(second) or first.equal(third) or second.equal(third))
    torch.testing.assert_close(passes(), [first, second, third])
