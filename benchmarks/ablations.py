"""What each choice of the learned denoiser is worth: short, equal trainings on cmu/train."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import lightning
import torch

from benchmarks.recordings import (
    CONDITIONS,
    Noise,
    corrupt,
    data_parser,
    degrees_between,
    load,
    print_table,
)
from torch_pyramid import io
from torch_pyramid.cli.models import hush_lightning
from torch_pyramid.training import DenoiserModule, MotionData

PAPERS = {"mask": "least_squares", "decimation": "centered"}
VARIANTS: dict[str, dict[str, Any]] = {
    "bspline2, projection": {},
    "the bands network": {"network": "bands", "levels": 7},
    "paper's mask, projection": PAPERS | {"decimation": "projection"},
    "paper's mask, causal": PAPERS | {"decimation": "causal"},
    "paper's mask, centered, fixed ξ": PAPERS,
    "paper's mask, centered, learned ξ": PAPERS | {"learn_xi": True},
    "supervised at 3° only": {"data": {"noise": (3.0, 3.0), "outliers": 0.0, "augment": False}},
    "self-supervised on files with 3° of noise": {
        "data": {"mode": "self_supervised", "augment": False}
    },
}


def write_noisy_copies(source: Path, target: Path) -> None:
    for seed, path in enumerate(sorted(source.iterdir())):
        rotations = io.read(path).rotations
        moving = (rotations[:, 1:] != rotations[:, 1:2]).flatten(1).any(1)
        (noisy,) = corrupt([rotations[moving]], Noise(3), seed)
        io.write(target / f"{path.stem}.npy", io.Recording(rotations=noisy))


def train_and_score(name: str, data: Path, steps: int) -> list[object]:
    torch.set_num_threads(1)
    hush_lightning()
    lightning.seed_everything(0, verbose=False)
    options = {"network": "kernels"} | VARIANTS[name]
    recipe = options.pop("data", {})
    module = DenoiserModule("quaternion", joints=True, width=32, learning_rate=3e-3, **options)
    with tempfile.TemporaryDirectory() as folder:
        path = data / "cmu" / "train"
        if recipe.get("mode") == "self_supervised":
            write_noisy_copies(path, path := Path(folder))
        motion = MotionData(
            "quaternion",
            path=str(path),
            skip=1,
            joints=8,
            window=320,
            batch_size=6,
            batches=steps,
            dropouts=0,
            **recipe,
        )
        lightning.Trainer(
            max_epochs=1,
            accelerator="cpu",
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            limit_val_batches=0,
            gradient_clip_val=1.0,
        ).fit(module, motion)
    model, clean = module.denoiser.eval(), load(data / "cmu" / "val")
    row: list[object] = [name, sum(weight.numel() for weight in model.parameters())]
    with torch.no_grad():
        for noise in CONDITIONS:
            errors = [
                degrees_between(model(x.float()), y).flatten()
                for x, y in zip(corrupt(clean, noise), clean, strict=True)
            ]
            row.append(float(torch.cat(errors).mean()))
    if options.get("learn_xi"):
        row[0] = f"{name} ({', '.join(f'{xi:.2f}' for xi in model.xi.tolist())})"
    return row


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--steps", type=int, default=500)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = [
            pool.submit(train_and_score, name, arguments.data, arguments.steps) for name in VARIANTS
        ]
        rows = [run.result() for run in runs]
    print_table(
        f"Mean error in degrees on cmu/val after {arguments.steps} steps",
        ["variant", "weights", *map(str, CONDITIONS)],
        rows,
    )


if __name__ == "__main__":
    main()
