"""`torch-pyramid demo`: train, score against Gaussian smoothing, draw and export."""

import argparse
import math
from pathlib import Path

import lightning
import numpy as np
import torch
from matplotlib.figure import Figure
from scipy import ndimage
from torch import Tensor

from torch_pyramid import plotting
from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_integer
from torch_pyramid._runtime import has_torchscript
from torch_pyramid.exporting import export
from torch_pyramid.io import read
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.training import DenoiserModule, MotionData
from torch_pyramid.training.clips import recording_files
from torch_pyramid.training.quiet import hush_lightning
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile
from torch_pyramid.transform.layer import PseudoReversePyramid

_NOISE_DEGREES, _NOISE_METRES = 3.0, 0.03
_OUTPUTS = ("demo.png", "demo.ckpt", "demo.pt" if has_torchscript() else "demo.pt2")


def run(arguments: argparse.Namespace) -> None:
    """Run the demo."""
    require_integer("--steps", arguments.steps, 1)
    folder = arguments.out or Path("demo_output")
    picture, checkpoint, script = (folder / name for name in _OUTPUTS)
    for path in (picture, checkpoint, script):
        if arguments.out and path.exists() and not arguments.force:
            raise ValueError(f"{path} exists; pass --force to replace it")
    hush_lightning()
    lightning.seed_everything(0, verbose=False)
    data = _data(arguments.data, arguments.steps)
    folder.mkdir(parents=True, exist_ok=True)

    module = DenoiserModule(data.manifold, network="bands", levels=7, width=24, learning_rate=0.015)
    trainer = lightning.Trainer(
        max_epochs=1, accelerator="cpu", logger=False, enable_checkpointing=False,
        enable_model_summary=False, limit_val_batches=0, gradient_clip_val=1.0,
    )  # fmt: skip
    trainer.fit(module, data)
    model, geometry = module.denoiser.eval(), data.geometry

    clean = [clip[0] for clip in data.val_clips]
    noisy = [_with_noise(geometry, x) for x in clean]
    with torch.no_grad(), kernels_if_worthwhile(sum(x[..., 0].numel() for x in clean)):
        results = {
            "noisy": noisy,
            "Gaussian smoothing": _best_gaussian(geometry, noisy, clean),
            "ours": [model(x) for x in noisy],
        }
    print(
        f"\nMean error on {sum(x[..., 0].numel() for x in clean)} samples held out from training:"
    )
    for name, estimates in results.items():
        degrees, metres = _errors(geometry, estimates, clean)
        print(
            f"  {name:20} {degrees:6.3f} degrees"
            + (f"  {metres:7.4f} metres" if geometry.has_position else "")
        )
    print("The Gaussian has the width that is best for these very samples.")

    shown = max(range(len(clean)), key=lambda place: clean[place].shape[1])
    _draw(
        {name: estimates[shown][0, :1024] for name, estimates in results.items()},
        clean[shown][0, :1024],
        data.manifold,
        picture,
    )
    with replacing(checkpoint) as scratch:
        trainer.save_checkpoint(scratch, weights_only=False)
    export(model, script)
    kind = "TorchScript" if has_torchscript() else "pt2"
    print(f"Wrote {picture}, the checkpoint {checkpoint} and the {kind} file {script}")


def _data(path: Path | None, steps: int) -> MotionData:
    manifold = "pose"
    if path is None:
        print("No --data given, so the motion is generated.")
    else:
        recordings = [read(file) for file in recording_files(path)]
        if any(r.positions is None or r.rotations.dim() == 3 for r in recordings):
            manifold = "quaternion"
        print(
            f"Read {len(recordings)} recordings from {path}; the last tenth of each clip is held "
            "out."
        )
        print(f"The first: {recordings[0].describe()}")
    data = MotionData(
        manifold,
        path=None if path is None else str(path),
        window=256,
        batch_size=12,
        batches=steps,
        noise=(1.0, 5.0),
        dropouts=0,
    )
    data.setup()
    return data


def _with_noise(geometry: Geometry, x: Tensor) -> Tensor:
    sizes = [_NOISE_METRES] * 3 * geometry.has_position + [math.radians(_NOISE_DEGREES)] * 3
    noise = (
        torch.randn(len(sizes), *x.shape[:-1], dtype=x.dtype) * x.new_tensor(sizes)[:, None, None]
    )
    return geometry.unpack(geometry.exp(geometry.pack(x), noise))


def _best_gaussian(geometry: Geometry, noisy: list[Tensor], clean: list[Tensor]) -> list[Tensor]:
    """Rotations and positions are each smoothed at their own best width."""
    tries = [[_smoothed(x, width) for x in noisy] for width in np.geomspace(1, 40, 20)]
    turned, moved = np.argmin([_errors(geometry, estimates, clean) for estimates in tries], 0)
    pairs = zip(tries[moved], tries[turned], strict=True)
    return [torch.cat([first[..., :-4], second[..., -4:]], -1) for first, second in pairs]


def _smoothed(x: Tensor, width: float) -> Tensor:
    """Gaussian smoothing of the components, after making the quaternions' signs continuous."""
    x = x.clone()
    flips = (x[:, 1:, -4:] * x[:, :-1, -4:]).sum(-1, keepdim=True) < 0
    x[:, 1:, -4:] *= 1 - 2 * (flips.cumsum(1) % 2)
    return torch.from_numpy(ndimage.gaussian_filter1d(x.numpy(), width, axis=1, mode="nearest"))


def _errors(
    geometry: Geometry, estimates: list[Tensor], truths: list[Tensor]
) -> tuple[float, float]:
    ways = torch.cat(
        [
            geometry.log(geometry.pack(a), geometry.pack(b)).flatten(1)
            for a, b in zip(estimates, truths, strict=True)
        ],
        1,
    )
    return math.degrees(ways[-3:].norm(dim=0).mean()), float(ways[:3].norm(dim=0).mean())


def _draw(estimates: dict[str, Tensor], truth: Tensor, manifold: str, path: Path) -> None:
    figure = Figure((13, 8), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    curve, errors = top.subfigures(1, 2, width_ratios=(2, 3))
    plotting.plot_frames(estimates["ours"], manifold, figure=curve)
    plotting.plot_error(estimates, truth, manifold, figure=errors)
    with kernels_if_worthwhile(len(truth)):
        plotting.plot_details(PseudoReversePyramid(manifold)(estimates["ours"]), figure=bottom)
    plotting.save(figure, path)
