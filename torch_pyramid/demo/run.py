"""`torch-pyramid demo`: train, score against a tuned classical filter, draw and export."""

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
from torch_pyramid.demo import rival
from torch_pyramid.demo.rival import NoisyTrack, with_tracker_noise
from torch_pyramid.denoising.pipeline import denoise
from torch_pyramid.exporting.writing import export
from torch_pyramid.io import read
from torch_pyramid.manifolds import quaternions
from torch_pyramid.training import DenoiserModule, MotionData
from torch_pyramid.training.clips import Clip, recording_files
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile

_OUTPUTS = ("demo.png", "demo.ckpt", "demo.pt" if has_torchscript() else "demo.pt2")
_RIVAL, _TRAINED = "median and Gaussian", "ours"
_SAMPLES_TO_TRAIN_ON, _SAMPLES_TO_SCORE, _SAMPLES_SHOWN = 300_000, 8000, 500


def run(data: Path | None, out: Path | None, steps: int, seed: int, force: bool) -> None:
    """The arguments are the options of `torch-pyramid demo`."""
    require_integer("--steps", steps, 1)
    require_integer("--seed", seed, 0)
    folder = out or Path("demo_output")
    picture, checkpoint, script = (folder / name for name in _OUTPUTS)
    for path in (picture, checkpoint, script):
        if out and path.exists() and not force:
            raise ValueError(f"{path} exists; pass --force to replace it")
    lightning.seed_everything(seed, verbose=False)
    motion, random = _motion(data), np.random.default_rng(seed)
    geometry, manifold = motion.geometry, motion.manifold
    folder.mkdir(parents=True, exist_ok=True)
    print(f"{rival.NOISE_IN_WORDS}\nTraining for {steps} steps.", flush=True)

    clean = _repeated(motion.train_clips, _SAMPLES_TO_TRAIN_ON)
    noisy = [with_tracker_noise(geometry, x, random).points for x in clean]
    pairs = MotionData.from_tensors(
        noisy, manifold, clean=clean, window=256, batch_size=12, batches=steps, dropouts=0.7
    )
    module = DenoiserModule(manifold, network="bands", levels=7, width=24, learning_rate=0.015)
    trainer = lightning.Trainer(
        max_epochs=1, accelerator="cpu", logger=False, enable_checkpointing=False,
        enable_model_summary=False, enable_progress_bar=sys.stdout.isatty(), limit_val_batches=0,
        gradient_clip_val=1.0,
    )  # fmt: skip
    trainer.fit(module, pairs)
    model = module.denoiser.eval()

    clean = _repeated(motion.val_clips, _SAMPLES_TO_SCORE)
    tracks = [with_tracker_noise(geometry, x, random) for x in clean]
    with torch.no_grad(), kernels_if_worthwhile(_count(clean)):
        results = {
            "noisy": [*map(rival.bridged, tracks)],
            _RIVAL: rival.best_classical(geometry, tracks, clean),
            _TRAINED: [model(x, valid=valid) for x, valid in tracks],
            "shipped weights": [denoise(x, manifold, valid=valid) for x, valid in tracks],
        }
    print(f"\nMean error on {_count(clean)} noisy samples of motion held out from training:")
    for name, estimates in results.items():
        degrees, *metres = rival.errors(geometry, estimates, clean)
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
        if any(r.positions is None or r.turns.dim() == 3 for r in recordings):
            manifold = "quaternion"
        print(f"Read {len(recordings)} recordings from {path}; the last tenth of each is held out.")
        print(f"The first: {recordings[0].describe()}")
    data = MotionData(manifold, path=None if path is None else str(path))
    data.setup()
    return data


def _count(clips: list[Tensor]) -> int:
    return sum(x[..., 0].numel() for x in clips)


def _repeated(clips: list[Clip], samples: int) -> list[Tensor]:
    """As `(joints, T, c)`, and several times over if they are few: each copy gets its own noise."""
    points = [clip.points[0] for clip in clips]
    return points * min(1 + samples // _count(points), 100)


def _draw(track: NoisyTrack, curves: dict[str, Tensor], truth: Tensor, path: Path) -> None:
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
