"""Regenerate the tables and numerical figures of the paper's last section.

The tables between the markers of docs/paper.md and the pictures that it shows are rewritten.
"""

import argparse
import contextlib
import io as text_io
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from benchmarks import published
from benchmarks.recordings import print_table
from torch_pyramid import (
    PseudoReversePyramid,
    condition_number,
    io,
    manifolds,
    masks,
    ops,
    plotting,
    pseudo_reverse,
    theory,
)
from torch_pyramid._atomic import replacing

PAPERS_OWN: dict[str, Any] = {
    "decimation": "causal",
    "mean": "inductive",
    "boundary": "constant",
    "xi": published.CURVE_XI,
}
MARKER = "<!-- make paper -->"


def filter_tables() -> None:
    results = [pseudo_reverse("least_squares", xi) for xi in published.XI]
    header = ["ξ", *(f"{xi:g}" for xi in (0, *published.XI))]

    def row(name: str, values: list[Any], digits: int) -> list[object]:
        return [name, *(f"{value:.{digits}f}" for value in values)]

    print_table("Table 1: the least-squares mask", header, [
        row("‖α − α̃‖₁, published", [0, *published.TABLE_1_PERTURBATION], 2),
        row("ours", [0, *(result.perturbation for result in results)], 3),
        row("κ, published", [math.inf, *published.TABLE_1_KAPPA], 2),
        row("ours", [condition_number("least_squares"), *(result.kappa for result in results)], 3),
    ])  # fmt: skip
    kappas = [condition_number(masks.bspline(degree)) for degree in range(2, 8)]
    print_table(
        "Table 2: κ of B-splines",
        ["degree", *map(str, range(2, 8))],
        [row("published", published.TABLE_2, 0), row("ours", kappas, 3)],
    )
    kappas = [pseudo_reverse("bspline6", xi, "outside").kappa for xi in (0, *published.XI)]
    print_table(
        "Table 3: κ of the B-spline of degree 6",
        header,
        [row("published", published.TABLE_3, 2), row("ours", kappas, 3)],
    )


def filter_figures(folder: Path) -> None:
    figure, xis = Figure((11, 8), layout="constrained"), [0.1, 0.3, 0.64, 1.4]
    top, bottom = figure.subfigures(2)
    plotting.plot_reverse("least_squares", xis, figure=top)
    limits, errors = bottom.subplots(1, 2)
    for xi in xis:
        limits.plot(
            *theory.limit_function(pseudo_reverse("least_squares", xi).approximate_mask),
            linewidth=1,
        )
    limits.plot(*theory.limit_function("least_squares"), "k", label="α")
    limits.set_title("Basic limit functions of α̃")
    grid = np.linspace(0.02, 1.5, 50)
    results = [pseudo_reverse("least_squares", xi) for xi in grid]
    products = [
        masks.Filter(np.convolve(r.gamma.coefficients, [1 / 3] * 3), r.gamma.start - 1)
        for r in results
    ]
    errors.plot(
        grid,
        [np.linalg.norm(p.coefficients - (p.indices == 0)) for p in products],
        label="‖δ − γ ∗ (α↓2)‖₂",
    )
    errors.plot(grid, [result.perturbation for result in results], label="‖α − α̃‖₁")
    errors.set(title="Convolutional error and perturbation", xlabel="ξ")
    for axes in (limits, errors):
        axes.legend()
    plotting.save(figure, folder / "paper_reverse.png")

    figure = Figure((11, 4), layout="constrained")
    plane, decay = figure.subplots(1, 2)
    plane.plot(np.cos(turn := np.linspace(0, 2 * np.pi, 200)), np.sin(turn), color="0.6")
    for degree in range(4, 8):
        result = pseudo_reverse(masks.bspline(degree), 0)
        plane.plot(result.zeros.real, result.zeros.imag, "o", fillstyle="none")
        decay.plot(
            shown := np.arange(-10, 11), result.gamma.at(shown), ".-", label=f"degree {degree}"
        )
    plane.set(title="Zeros of B-splines, near the circle", xlim=(-3.3, 1.3), aspect="equal")
    decay.set(title="γ", xlabel="index")
    decay.legend()
    plotting.save(figure, folder / "paper_bsplines.png")


def without_even_details(x: Tensor, levels: int, **options: Any) -> Tensor:
    layer = PseudoReversePyramid("euclidean", levels=levels, **options)
    return layer.synthesis(ops.drop_even(layer(x)))


def scalar_experiment(folder: Path) -> None:
    smooth, settings = published.morlet(), published.TABLE_4_OPTIONS
    noisy = smooth + 0.01 * torch.randn_like(smooth)

    def row(name: str, x: Tensor, **options: Any) -> list[object]:
        return [
            name,
            *(
                f"{(without_even_details(x, m, **options) - x).abs().max():.4f}"
                for m in range(1, 7)
            ),
        ]

    print_table("Table 4: synthesis error without even details", ["m", *map(str, range(1, 7))], [
        ["smooth, published", *map(str, published.TABLE_4_SMOOTH)],
        row("ours, `shift=1`", smooth, **settings),
        row("ours, as defined (`shift=0`)", smooth, **settings | {"shift": 0}),
        row("ours, centered", smooth, xi=1.4),
        ["noisy, published", *map(str, published.TABLE_4_NOISY)],
        row("ours, `shift=1`", noisy, **settings),
    ])  # fmt: skip
    figure = Figure((12, 8), layout="constrained")
    for (left, right), x in zip(figure.subfigures(2, 2), (smooth, noisy), strict=True):
        plotting.plot_details(PseudoReversePyramid("euclidean", **settings)(x), figure=left)
        axes = right.subplots()
        axes.plot(x, "k", linewidth=1, label="signal")
        axes.plot(without_even_details(x, 4, **settings), "-.", label="without even details, m = 4")
        axes.legend(loc="upper left", fontsize="small")
    plotting.save(figure, folder / "paper_scalar.png")


def random_rotations() -> Tensor:
    """The paper's recipe: 4 random rotations, filled to 11, refined to 641 by a cubic spline."""
    rotations = manifolds.SO3()
    keys, places = (
        rotations.random(4, 3, 3, dtype=torch.float64),
        torch.linspace(0, 3, 11, dtype=torch.float64),
    )
    before = places.long().clamp_max(2)
    filled = rotations.expmap(
        keys[before],
        (places - before)[:, None, None] * rotations.logmap(keys[before], keys[before + 1]),
    )
    return ops.upsample(filled, "so3", times=6, mask="bspline3")


def enhancement(x: Tensor, folder: Path) -> None:
    layer = PseudoReversePyramid("so3", xi=published.CURVE_XI, mean="inductive")
    enhanced = layer.synthesis(ops.enhance(layer(x), fraction=0.2, gain=1.4))
    figure = Figure((12, 8), layout="constrained")
    (details, change), (before, after) = figure.subfigures(2, 2)
    plotting.plot_details(layer(x), figure=details)
    plotting.plot_error(enhanced, x, "so3", figure=change).axes[0].set_title(
        "Change by enhancement"
    )
    plotting.plot_frames(x, "so3", figure=before).axes[0].set_title("Original")
    plotting.plot_frames(enhanced, "so3", figure=after).axes[0].set_title("Enhanced")
    plotting.save(figure, folder / "paper_so3.png")


def compression(x: Tensor, source: str, folder: Path) -> None:
    settings: dict[str, dict[str, Any]] = {
        "the paper's: causal, inductive": PAPERS_OWN,
        "the same with `shift=1`": PAPERS_OWN | {"shift": 1},
        "centered": {"xi": published.CURVE_XI},
        "projection": {"decimation": "projection"},
    }
    rows: list[list[object]] = []
    figure, results = Figure((12, 8), layout="constrained"), {}
    top, bottom = figure.subfigures(2)
    axes = bottom.subplots()
    for name, options in settings.items():
        layer = PseudoReversePyramid("pose", **options)
        results[name] = layer.synthesis(ops.keep_largest(layer(x), count=12))
        distances = manifolds.Pose().dist(results[name], x)
        rows.append([name, float(distances.median()), float(distances.max())])
        axes.semilogy(distances, label=name.replace("`", ""))
    print_table(
        f"SE(3) compression of {source} to 41 poses and 12 details",
        ["settings", "median distance", "largest"],
        rows,
    )
    axes.set(xlabel="sample", ylabel="distance to the original", ylim=(1e-4, 2))
    axes.legend(ncols=4, loc="lower center")
    curves = {"original": x} | {name: results[name] for name in (next(iter(settings)), "centered")}
    for part, (name, curve) in zip(top.subfigures(1, 3), curves.items(), strict=True):
        plotting.plot_frames(curve, "pose", figure=part).axes[0].set_title(name)
    plotting.save(figure, folder / "paper_se3.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("TORCH_PYRAMID_DATA", "../shared/data")
    )
    parser.add_argument("--docs", type=Path, default=Path("docs"))
    arguments = parser.parse_args()
    images, curve = arguments.docs / "images", arguments.data / "paper" / "se3_curve.txt"
    torch.manual_seed(0)
    rotations = random_rotations()
    with contextlib.redirect_stdout(text_io.StringIO()) as tables:
        filter_tables()
        filter_figures(images)
        scalar_experiment(images)
        enhancement(rotations, images)
        if curve.is_file():
            compression(io.read(curve).points, "the authors' curve", images)
        else:
            t = torch.linspace(0, 1, 641, dtype=torch.float64)
            cone = torch.stack(
                [
                    3 * (1 - t) * (6 * math.pi * t).cos(),
                    3 * (1 - t) * (6 * math.pi * t).sin(),
                    5 * t,
                ],
                -1,
            )
            quaternions = manifolds.SO3().geometry.pack(rotations).T
            compression(
                torch.cat([cone, quaternions], -1),
                "a generated curve (the authors' is absent)",
                images,
            )
    print(tables.getvalue())
    page = arguments.docs / "paper.md"
    before, _, after = page.read_text(encoding="utf-8").split(MARKER)
    with replacing(page) as scratch:
        scratch.write_text(
            f"{before}{MARKER}\n{tables.getvalue()}\n{MARKER}{after}", encoding="utf-8"
        )
    print(f"Rewrote {page} and its pictures in {images}")


if __name__ == "__main__":
    main()
