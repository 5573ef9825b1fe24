"""The denoisers on real estimates with ground truth. No shipped weights were trained on them."""

from collections.abc import Callable
from pathlib import Path

import lightning
import numpy as np
import torch
from torch import Tensor

from benchmarks.field import DRIFTING, PEERS, Piece, errors, geometric_mean, load_pieces
from benchmarks.recordings import data_parser, degrees_between, print_table
from torch_pyramid import denoise, io, load_denoiser
from torch_pyramid.cli.models import hush_lightning
from torch_pyramid.training import DenoiserModule, MotionData

STRENGTHS = (0.25, 0.5, 0.7, 1, 1.5, 2, 3, 4, 6, 8)
Sets = dict[str, list[Piece]]


def figures(sets: Sets, method: Callable[[Piece], Tensor]) -> tuple[np.ndarray, np.ndarray]:
    """For each set: its two figures, and its two errors of acceleration."""
    estimates = {name: [*map(method, pieces)] for name, pieces in sets.items()}
    return (
        np.array([errors(estimates[name], sets[name], int(name in DRIFTING)) for name in sets]),
        np.array([errors(estimates[name], sets[name], 2) for name in sets]),
    )


def denoising(**options: object) -> Callable[[Piece], Tensor]:
    return lambda piece: denoise(piece.noisy, "pose", valid=piece.valid, **options)


def score_table(sets: Sets) -> None:
    peer, tries = (
        np.array([PEERS[name] for name in sets]),
        {s: figures(sets, denoising(strength=s)) for s in STRENGTHS},
    )
    results = {
        "raw": figures(sets, lambda piece: piece.noisy),
        "denoise": tries[1],
        "camera": figures(sets, denoising(model=load_denoiser("camera"))),
    }
    ratios = {name: result[0] / peer for name, result in results.items()}
    ratios["denoise, best strength"] = np.min([result[0] for result in tries.values()], 0) / peer
    rows: list[list[object]] = [
        [name, *(f"{ratio[k, 0]:.2f} / {ratio[k, 1]:.2f}" for ratio in ratios.values())]
        for k, name in enumerate(sets)
    ]
    rows.append(["score", *(f"{geometric_mean(ratio):.3f}" for ratio in ratios.values())])
    rows.append(
        [
            "worst figure ÷ raw",
            *(f"{(ratio / ratios['raw']).max():.3f}" for ratio in ratios.values()),
        ]
    )
    jolts = [geometric_mean(result[1] / results["raw"][1]) for result in results.values()]
    rows.append(["acceleration error ÷ raw", *jolts, ""])
    print_table("Error ÷ the peer's: rotations / positions", ["set", *ratios], rows)


def fine_tuning_table(sets: Sets) -> None:
    """Train on one scene of 7-Scenes, all six sets together, and score on the others."""
    scenes = {name: pieces for name, pieces in sets.items() if name.startswith("7scenes")}
    seen = [p for pieces in scenes.values() for p in pieces if p.scene == "chess" and p.valid.all()]
    others = {name: [p for p in pieces if p.scene != "chess"] for name, pieces in scenes.items()}
    hush_lightning()
    lightning.seed_everything(0, verbose=False)
    data = MotionData.from_tensors(
        [p.noisy for p in seen], "pose", clean=[p.truth for p in seen], rate=30, window=256,
        batch_size=8, batches=150, augment=False,
    )  # fmt: skip
    module = DenoiserModule(weights="camera", learning_rate=5e-4)
    lightning.Trainer(
        max_epochs=1, accelerator="cpu", logger=False, enable_checkpointing=False,
        enable_progress_bar=False, enable_model_summary=False, gradient_clip_val=1.0,
    ).fit(module, data)  # fmt: skip
    before, after = (
        figures(others, denoising(model=m))[0] for m in (load_denoiser("camera"), module.denoiser)
    )
    row: list[object] = [geometric_mean(ratios) for ratios in (after / before).T]
    print_table(
        "Fine-tuned on chess: error on the other scenes ÷ camera's",
        ["rotations", "positions"],
        [row],
    )


def kinect_table(folder: Path) -> None:
    clips = [
        {key: torch.from_numpy(array).double() for key, array in np.load(path).items()}
        for path in sorted(folder.glob("*.npz"))
    ]
    methods = {
        "raw": lambda x: x,
        "denoise": lambda x: denoise(x, "quaternion"),
        "body": lambda x: denoise(x, "quaternion", model="body"),
    }
    row: list[object] = [
        float(
            torch.cat(
                [degrees_between(f(clip["noisy"]), clip["truth"]).flatten() for clip in clips]
            ).mean()
        )
        for f in methods.values()
    ]
    print_table("Kinect: mean error in degrees", list(methods), [row])


def key_frame_table(path: Path, truth: io.Recording) -> None:
    from evo.core.geometry import umeyama_alignment

    frames = io.read(path)
    nearest = (frames.times[:, None] - truth.times).abs().min(1)
    known = nearest.values < 0.02
    true = truth.positions[nearest.indices[known]].numpy().T

    def millimetres(x: Tensor) -> float:
        turn, shift, scale = umeyama_alignment(ours := x[known, :3].numpy().T, true, True)
        return 1e3 * float(
            np.linalg.norm(scale * turn @ ours + shift[:, None] - true, axis=0).mean()
        )

    versions = [frames.points, denoise(frames.points, "pose", times=frames.times)]
    print_table(
        "Key frames: mean error in mm",
        ["raw", "denoise with times"],
        [[*map(millimetres, versions)]],
    )


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    field = data.parent / "field"
    sets = {name: load_pieces(field / "pairs" / name) for name in PEERS}
    score_table(sets)
    kinect_table(field / "pairs" / "kinect")
    key_frame_table(
        field / "files" / "fr2_desk_orb_keyframes.txt", io.read(data / "tum/train/fr2_desk.txt")
    )
    fine_tuning_table(sets)


if __name__ == "__main__":
    main()
