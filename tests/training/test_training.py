import os
import re
import runpy
import subprocess
import sys

import lightning
import numpy as np
import pytest
import torch

from tests.files import saved
from tests.helpers import ROOT, assert_same, cli, gap, noisy_pair, smooth
from torch_pyramid import (
    LearnedDenoiser,
    LiveFilter,
    PseudoReversePyramid,
    io,
    load_denoiser,
    save_denoiser,
)
from torch_pyramid.training import DenoiserModule, MotionData

QUICK = [
    "--trainer.max_epochs=1",
    "--data.batches=2",
    "--data.batch_size=2",
    "--data.window=64",
    "--trainer.default_root_dir=run",
]
SO3_CONFIG = ROOT / "configs" / "so3.yaml"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr(os, "environ", os.environ.copy())  # Lightning leaves its seed there


@pytest.fixture
def folders(tmp_path):
    times = torch.arange(400).double() / 100 + 50 * (torch.arange(400) >= 300)
    for folder, x in zip(("noisy", "clean"), noisy_pair("pose", 400), strict=True):
        (tmp_path / folder).mkdir()
        io.write(
            tmp_path / folder / "walk.txt",
            io.Recording(times=times, rotations=x[:, 3:], positions=x[:, :3]),
        )


def checkpoints(tmp_path):
    return sorted(tmp_path.glob("run/**/*.ckpt"))


@pytest.mark.parametrize(
    "config",
    # tests/live trains the other one.
    [
        path
        for path in sorted((ROOT / "configs").glob("*.yaml"))
        if path.stem not in ("live", "activities")
    ],
    ids=lambda path: path.stem,
)
@pytest.mark.usefixtures("folders")
def test_every_config_trains(tmp_path, config):
    paths = ["--data.path=noisy"] * (
        config.stem in ("body", "camera", "self_supervised", "paired", "skeleton")
    )
    paths += ["--data.realistic=1"] * (config.stem == "se3")
    paths += ["--data.clean_path=clean"] * (config.stem == "paired")
    assert cli("fit", "--config", config, *QUICK, *paths) == 0
    (path,) = checkpoints(tmp_path)
    model = load_denoiser(path)
    assert all(weight.isfinite().all() for weight in model.parameters())
    assert torch.load(path)["global_step"] == 2
    assert (model.xi != 3).all() == (config.stem == "learnable_xi")


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.stem, marks=pytest.mark.slow if "export" in path.stem else [])
        for path in sorted((ROOT / "training_examples").glob("*.py"))
        if path.stem
        not in ("activities", "restore_skeleton")  # see test_own_modules and test_skeleton
    ],
)
def test_every_example_runs(script, capsys, monkeypatch):
    if script.stem == "live_weights":
        monkeypatch.syspath_prepend(script.parent)
        runpy.run_path(str(script))["main"](steps=2)
        ours, shipped = (
            LiveFilter("angle", model=m).state_dict() for m in ("live.safetensors", None)
        )
        assert [w.shape for w in ours.values()] == [w.shape for w in shipped.values()]
        return
    if script.stem == "compare_losses":
        module = runpy.run_path(str(script))
        clips = [noisy_pair("quaternion", 3, 150)[1].float()]
        for name in module["SETTINGS"]:
            network = module["train"](name, module["SETTINGS"][name][0], clips, 0, steps=2)
            assert all(0 < error < 180 for error in module["evaluate"](network, clips))
        return
    if script.stem == "shipped_weights":
        runpy.run_path(str(script))["main"](steps=2)
        models = [load_denoiser(f"{name}.safetensors") for name in ("general", "camera", "body")]
        assert [model.options for model in models] == [
            load_denoiser(name).options for name in ("general", "camera", "body")
        ]
        return
    if script.stem == "one_level":
        runpy.run_path(str(script))["main"]()
        assert "19 samples become 10 points and 19 details" in capsys.readouterr().out
        return
    runpy.run_path(str(script))["main"](steps=3)
    printed = capsys.readouterr().out
    before, after = re.findall(r"(?:noisy|denoised|step \d+): \D*([\d.]+)", printed)
    assert float(after) < float(before)


def test_a_resumed_run_ends_where_an_unbroken_one_does(tmp_path):
    keep_all = "--trainer.callbacks=[{class_path: ModelCheckpoint, init_args: {save_top_k: -1}}]"
    options = [
        "--config",
        SO3_CONFIG,
        *QUICK,
        "--trainer.max_epochs=2",
        "--model.levels=3",
        "--model.mask=bspline3",
        keep_all,
    ]
    assert cli("fit", *options) == 0
    halfway, unbroken = checkpoints(tmp_path)
    resumed, unbroken = unbroken, unbroken.rename("unbroken.ckpt")
    assert cli("fit", "--ckpt_path", halfway) == 0
    torch.testing.assert_close(
        load_denoiser(resumed).state_dict(), load_denoiser(unbroken).state_dict()
    )

    x = noisy_pair("so3", 50)[0]
    assert load_denoiser(resumed).options["mask"] == "bspline3"
    assert (
        gap(
            "so3", DenoiserModule.load_from_checkpoint(resumed).eval()(x), load_denoiser(resumed)(x)
        )
        == 0
    )


@pytest.mark.slow
def test_two_processes_agree_on_weights_and_xi(tmp_path):
    command = [
        sys.executable,
        "-m",
        "torch_pyramid",
        "fit",
        "--config",
        ROOT / "configs" / "learnable_xi.yaml",
        *QUICK,
        "--data.batches=6",
        "--data.window=256",
    ]
    command += [
        "--trainer.accelerator=cpu",
        "--trainer.devices=2",
        "--trainer.strategy=ddp",
        "--trainer.callbacks=tests.two_processes.SaveWeights",
    ]
    subprocess.run(
        command,
        check=True,
        timeout=300,
        env={
            **os.environ,
            "PYTHONPATH": str(ROOT),
            "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0",
        },
    )
    (first, first_batch), (second, second_batch) = (torch.load(f"rank{rank}.pt") for rank in (0, 1))
    torch.testing.assert_close(first, second, atol=0, rtol=0)
    assert not torch.equal(first_batch, second_batch)
    assert (load_denoiser(checkpoints(tmp_path)[0]).xi - 3).abs().min() > 1e-5


def test_training_under_bfloat16_lowers_the_loss_and_moves_xi():
    module = DenoiserModule(
        "quaternion",
        network="kernels",
        levels=3,
        width=12,
        mask="least_squares",
        decimation="centered",
        learn_xi=True,
        taps=9,
        learning_rate=0.01,
    )
    data = MotionData(
        "quaternion", window=64, batch_size=8, batches=30, noise=(3, 3), augment=False, dropouts=0
    )
    data.setup()
    batch = next(iter(data.val_dataloader()))
    before = module.loss(batch)
    lightning.Trainer(
        max_epochs=1,
        precision="bf16-mixed",
        accelerator="cpu",
        logger=False,
        enable_checkpointing=False,
    ).fit(module, data)
    assert module.loss(batch) < 0.9 * before
    assert (module.denoiser.xi - 3).abs().min() > 0.005
    with torch.autocast("cpu", torch.bfloat16):
        lengths = module(batch["noisy"]).norm(dim=-1)
    assert lengths.dtype == torch.float32
    assert (lengths - 1).abs().max() < 1e-5


@pytest.mark.usefixtures("folders")
def test_recordings_are_cut_at_gaps_and_the_end_is_held_out():
    data = MotionData("se3", path="clean")
    data.setup()
    assert [clip.points.shape[2:] for clip in data.train_clips] == [(270, 4, 4), (90, 4, 4)]
    assert [clip.points.shape[2] for clip in data.val_clips] == [30, 10]


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".kitti"])
def test_the_data_module_reads_other_formats(tmp_path, suffix):
    x = smooth("pose", 50)
    io.write(tmp_path / f"motion{suffix}", io.Recording(rotations=x[:, 3:], positions=x[:, :3]))
    data = MotionData("pose", path=str(tmp_path))
    data.setup()
    assert gap("pose", data.train_clips[0].points[0, 0], x[:45]) < 1e-12


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("model:\n  levles: 3\n", "levles"),
        ("model:\n  manifold: so4\n", "unknown manifold 'so4'"),
        ("model:\n  xi: -1\n", "xi must be a positive"),
        ("data:\n  mode: paired\n", "clean_path"),
        ("data:\n  path: absent\n", "no file or folder absent"),
        ("model: [unclosed\n", "config"),
        ("", "is empty"),
    ],
)
def test_a_bad_config_is_named(tmp_path, capsys, config, message):
    try:
        status = cli("fit", "--config", saved(tmp_path, "config.yaml", config), *QUICK)
    except SystemExit as stop:
        status = stop.code
    assert status in (1, 2)
    assert message in capsys.readouterr().err


def test_a_config_saved_as_utf_16(tmp_path):
    config = saved(tmp_path, "config.yaml", "model:\r\n  levels: 2\r\n".encode("utf-16"))
    assert cli("fit", "--config", config, *QUICK) == 0
    assert len(load_denoiser(checkpoints(tmp_path)[0]).xi) == 2


@pytest.mark.slow
def test_the_demo(tmp_path, capsys):
    assert cli("demo", "--out", "demo", "--steps", 2) == 0
    printed = capsys.readouterr().out
    noisy, ours = (
        re.search(rf"{name} +([\d.]+) degrees +([\d.]+) metres", printed)
        for name in ("noisy", "ours")
    )
    assert all(words in printed for words in ("generated", "outliers", "shipped weights"))
    assert "\r" not in printed
    assert all(float(ours[part]) < float(noisy[part]) for part in (1, 2))
    x = noisy_pair("pose", 90)[0].float()
    assert gap("pose", torch.jit.load("demo/demo.pt")(x), load_denoiser("demo/demo.ckpt")(x)) < 1e-5
    assert (tmp_path / "demo" / "demo.png").stat().st_size > 10_000
    assert cli("demo", "--out", "demo") == 1


@pytest.mark.slow
def test_the_demo_beats_its_rival_and_leaves_no_kink_at_the_ends(capsys):
    assert cli("demo", "--seed", 1) == 0
    printed = capsys.readouterr().out
    rival, ours = (
        re.search(rf"{name} +([\d.]+) degrees +([\d.]+) metres", printed)
        for name in ("Gaussian", "ours")
    )
    assert all(float(ours[part]) < 0.9 * float(rival[part]) for part in (1, 2))
    noisy = noisy_pair("pose", 30, 200, noise=0.03)[0].float()
    positions = load_denoiser("demo_output/demo.ckpt")(noisy)[..., :3]
    bends = positions.diff(n=2, dim=1).norm(dim=-1).mean(0)
    assert bends[[0, -1]].max() < 4 * bends.median()


@pytest.mark.usefixtures("folders")
def test_a_run_resumes_within_an_epoch_from_anywhere_on_its_own_data(tmp_path, monkeypatch):
    keep = "{save_top_k: -1, every_n_train_steps: 1}"
    every_step = f"--trainer.callbacks=[{{class_path: ModelCheckpoint, init_args: {keep}}}]"
    model = [
        "--model.manifold=pose",
        "--model.network=bands",
        "--model.levels=2",
        "--model.width=8",
    ]
    assert (
        cli("fit", *model, *QUICK, "--data.path=clean", "--trainer.max_epochs=2", every_step) == 0
    )
    *_, third, last = checkpoints(tmp_path)
    unbroken = load_denoiser(last).state_dict()
    monkeypatch.chdir("noisy")
    for options, same in ((["--data.num_workers=1"], True), (["--model.learning_rate=0.1"], False)):
        last.unlink()
        assert cli("fit", "--ckpt_path", third, *options) == 0
        resumed = load_denoiser(last).state_dict()
        assert all(torch.equal(resumed[key], unbroken[key]) for key in unbroken) == same


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--ckpt_path camera", "--model.weights camera"),
        ("--ckpt_path {v1}/denoiser.safetensors", "weights alone"),
        ("--ckpt_path {v1}/denoiser.ckpt", "pass its --config"),
        ("--ckpt_path {v1}/denoiser.ckpt -c {v1}/denoiser.yaml", "is finished"),
        ("--ckpt_path {v1}/denoiser.ckpt -c {v1}/denoiser.yaml --model.width 8", "cannot become 8"),
        ("--model.weights body --model.width 8", "they have width=48"),
        ("--model.network absent.Network", "cannot import"),
        ("--trainer.precision bf16-true", "precision bf16-true"),
    ],
)
def test_what_cannot_be_resumed_or_applied_is_refused(capsys, arguments, message):
    try:
        status = cli("fit", *arguments.format(v1=ROOT / "tests/samples/v1").split())
    except SystemExit as stop:
        status = stop.code
    assert status in (1, 2)
    assert message in " ".join(capsys.readouterr().err.split())


def test_fine_tuning_starts_from_the_weights_in_any_representation():
    module = DenoiserModule("rot6d", weights="body")
    torch.testing.assert_close(module.denoiser.state_dict(), load_denoiser("body").state_dict())
    assert (module.denoiser.manifold, module.denoiser.joints, "weights" in module.hparams) == (
        "rot6d",
        True,
        False,
    )


def test_a_file_never_imports_the_network_that_it_names(tmp_path, monkeypatch):
    assert cli("fit", "--config", ROOT / "configs" / "own_network.yaml", *QUICK) == 0
    (path,), name = checkpoints(tmp_path), "training_examples.own_network"
    monkeypatch.delitem(sys.modules, name)
    with pytest.raises(ValueError, match=f"import {name} first"):
        load_denoiser(path)
    save_denoiser(model := load_denoiser(path, network=f"{name}.GatedDetails"), "own.safetensors")
    x = noisy_pair("so3", 40)[0]
    torch.testing.assert_close(load_denoiser("own.safetensors")(x), model(x))


def test_tensors_are_checked():
    x = smooth("rotvec", 2, 5, 80).transpose(1, 2)
    data = MotionData.from_tensors(
        x.numpy(), "rotvec", time_axis=1, joints=5, window=16, batch_size=3
    )
    assert next(iter(data.train_dataloader()))["noisy"].shape == (3, 5, 16, 3)
    for clips, message in [
        ([x[0]], "pass time_axis"),
        ([x[0, :, 0] * torch.nan], "clip 0.*NaN"),
        ([], "no clips"),
        (x[..., :2], "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            MotionData.from_tensors(clips, "rotvec")


def test_realistic_noise_is_coloured_and_unequal_by_axis():
    def traits(realistic):
        data = MotionData(
            "euclidean", realistic=realistic, augment=False, outliers=0, batch_size=60
        )
        data.setup()
        batch = next(iter(data.train_dataloader()))
        noise = (batch["noisy"] - batch["target"])[:, 0]
        spreads = torch.linalg.svdvals(noise)
        correlation = (noise[:, 1:] * noise[:, :-1]).sum((1, 2)) / noise.square().sum((1, 2))
        return float(correlation.median()), float((spreads[:, 0] / spreads[:, 2]).median())

    assert traits(0) == pytest.approx((0, 1.1), abs=0.1)
    assert np.greater(traits(1), (0.4, 1.4)).all()


def test_numpy_numbers_are_options_that_can_be_saved():
    save_denoiser(
        LearnedDenoiser("so3", levels=np.int64(2), mask="least_squares", xi=np.float32(0.5)),
        "a.safetensors",
    )
    assert load_denoiser("a.safetensors").xi.tolist() == [0.5, 0.5]


def test_a_config_in_a_legacy_code_page_is_read(tmp_path):
    config = saved(tmp_path, "config.yaml", "# 3° für\nmodel:\n  levels: 2\n".encode("cp1252"))
    assert cli("fit", "--config", config, *QUICK) == 0
    assert load_denoiser(next(tmp_path.rglob("*.ckpt"))).options["levels"] == 2


def test_a_checkpoint_that_was_saved_after_its_fit_resumes(tmp_path):
    trainer = lightning.Trainer(
        accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False
    )
    data = MotionData("angle", window=32, batch_size=2, batches=2)
    trainer.fit(DenoiserModule("angle", network="bands", levels=2, width=8), data)
    trainer.save_checkpoint(path := tmp_path / "a" / "b" / "run.ckpt")
    assert cli("fit", "--ckpt_path", path, "--trainer.max_epochs=1") == 1
    assert cli("fit", "--ckpt_path", path, "--trainer.max_epochs=2") == 0
    assert list(tmp_path.rglob("epoch=1-step=4.ckpt"))


def test_lightning_moves_and_converts_a_pyramid():
    pyramid = PseudoReversePyramid("euclidean", levels=2)(
        torch.randn(2, 9, 3), torch.tensor([9, 4])
    )
    fabric = lightning.Fabric(accelerator="cpu", precision="64-true")
    for moved in (fabric.to_device(pyramid), fabric.setup(torch.nn.Identity())(pyramid)):
        assert type(moved) is type(pyramid)
        assert_same(moved, pyramid)
