"""`torch-pyramid demo`: train, score against a tuned classical filter, draw and export."""

import argparse
import sys
from pathlib import Path

import lightning
import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from torch_pyramid import plotting
from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_integer
from torch_pyramid._runtime import has_torchscript
from torch_pyramid.cli import demo_rival
from torch_pyramid.cli.demo_rival import Tracked, tracked
from torch_pyramid.denoising.pipeline import denoise
from torch_pyramid.exporting.writing import export
from torch_pyramid.io import read
from torch_pyramid.manifolds import quaternions
from torch_pyramid.training import DenoiserModule, MotionData
from torch_pyramid.training.clips import recording_files
from torch_pyramid.training.quiet import hush_lightning
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile

_OUTPUTS = ("demo.png", "demo.ckpt", "demo.pt" if has_torchscript() else "demo.pt2")
_RIVAL, _TRAINED = "median and Gaussian", "ours"
_SAMPLES_TO_TRAIN_ON, _SAMPLES_TO_SCORE, _SAMPLES_SHOWN = 300_000, 8000, 500


def run(arguments: argparse.Namespace) -> None:
    """Run the demo."""
    require_integer("--steps", arguments.steps, 1)
    require_integer("--seed", arguments.seed, 0)
    folder = arguments.out or Path("demo_output")
    picture, checkpoint, script = (folder / name for name in _OUTPUTS)
    for path in (picture, checkpoint, script):
        if arguments.out and path.exists() and not arguments.force:
            raise ValueError(f"{path} exists; pass --force to replace it")
    hush_lightning()
    lightning.seed_everything(arguments.seed, verbose=False)
    motion, random = _motion(arguments.data), np.random.default_rng(arguments.seed)
    geometry, manifold = motion.geometry, motion.manifold
    folder.mkdir(parents=True, exist_ok=True)
    print(f"{demo_rival.NOISE_IN_WORDS}\nTraining for {arguments.steps} steps.", flush=True)

    clean = _repeated(motion.train_clips, _SAMPLES_TO_TRAIN_ON)
    pairs = MotionData.from_tensors(
        [tracked(geometry, x, random).points for x in clean], manifold, clean=clean, window=256,
        batch_size=12, batches=arguments.steps, dropouts=0.7,
    )  # fmt: skip
    module = DenoiserModule(manifold, network="bands", levels=7, width=24, learning_rate=0.015)
    trainer = lightning.Trainer(
        max_epochs=1, accelerator="cpu", logger=False, enable_checkpointing=False,
        enable_model_summary=False, enable_progress_bar=sys.stdout.isatty(), limit_val_batches=0,
        gradient_clip_val=1.0,
    )  # fmt: skip
    trainer.fit(module, pairs)
    model = module.denoiser.eval()

    clean = _repeated(motion.val_clips, _SAMPLES_TO_SCORE)
    tracks = [tracked(geometry, x, random) for x in clean]
    with torch.no_grad(), kernels_if_worthwhile(_count(clean)):
        results = {
            "noisy": [*map(demo_rival.bridged, tracks)],
            _RIVAL: demo_rival.best_classical(geometry, tracks, clean),
            _TRAINED: [model(x, valid=valid) for x, valid in tracks],
            "shipped weights": [denoise(x, manifold, valid=valid) for x, valid in tracks],
        }
    print(f"\nMean error on {_count(clean)} noisy samples of motion held out from training:")
    for name, estimates in results.items():
        degrees, *metres = demo_rival.errors(geometry, estimates, clean)
        print(f"  {name:20} {degrees:6.3f} degrees" + "".join(f"  {m:7.4f} metres" for m in metres))
    print(
        "The rival is the best of a Gaussian and a median followed by one, tuned on these very "
        "samples.\n'ours' was trained just now. The shipped weights have never seen this noise."
    )

    shown = max(range(len(clean)), key=lambda place: clean[place].shape[1])
    curves = {name: results[name][shown] for name in (_RIVAL, _TRAINED)}
    _draw(tracks[shown], curves, clean[shown], picture)
    with replacing(checkpoint) as scratch:
        trainer.save_checkpoint(scratch, weights_only=False)
    export(model, script)
    kind = "TorchScript" if has_torchscript() else "pt2"
    print(f"Wrote {picture}, the checkpoint {checkpoint} and the {kind} file {script}")


def _motion(path: Path | None) -> MotionData:
    manifold = "pose"
    if path is None:
        print("No --data given, so the motion is generated.")
    else:
        recordings = [read(file) for file in recording_files(path)]
        if any(r.positions is None or r.rotations.dim() == 3 for r in recordings):
            manifold = "quaternion"
        print(f"Read {len(recordings)} recordings from {path}; the last tenth of each is held out.")
        print(f"The first: {recordings[0].describe()}")
    data = MotionData(manifold, path=None if path is None else str(path))
    data.setup()
    return data


def _count(clips: list[Tensor]) -> int:
    return sum(x[..., 0].numel() for x in clips)


def _repeated(clips: list[Tensor], samples: int) -> list[Tensor]:
    """As `(joints, T, c)`, and several times over if they are few: each copy gets its own noise."""
    return [clip[0] for clip in clips] * min(1 + samples // _count([x[0] for x in clips]), 100)


def _draw(track: Tracked, curves: dict[str, Tensor], truth: Tensor, path: Path) -> None:
    """The first joint's turn about the axis along which it moves most, and the errors."""
    given, true, *found = (
        x[0, :_SAMPLES_SHOWN, -4:].T.double() for x in (track.points, truth, *curves.values())
    )
    centre = true[:, true.shape[1] // 2, None]
    axis = int(quaternions.between(centre, true).std(1).argmax())
    noisy, clean, *angles = (
        quaternions.between(centre, q)[axis].rad2deg() for q in (given, true, *found)
    )
    figure = Figure((11, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, sharey=False, height_ratios=(5, 2))
    top.plot(noisy.where(track.valid[: len(noisy)], torch.nan), ".", c="0.5", ms=4, label="noisy")
    top.plot(clean, color="0.8", linewidth=6, label="truth", zorder=1)
    for name, angle, q, colour in zip(curves, angles, found, ("C0", "C3"), strict=True):
        top.plot(angle, color=colour, linewidth=1.3, label=name)
        bottom.plot(quaternions.between(true, q).norm(dim=0).rad2deg(), color=colour)
    top.set(ylabel=f"turn about {'xyz'[axis]} (°)", title="A track with outliers and dropouts")
    top.legend(ncols=4)
    bottom.set(xlabel="sample", ylabel="error (°)", ylim=(0, None))
    plotting.save(figure, path)
