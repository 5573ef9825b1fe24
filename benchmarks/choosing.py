"""Which mask, ξ and decimation for which job, on the val recordings with 3° of white noise."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.denoising import joined, smoothed
from benchmarks.recordings import Noise, corrupt, data_parser, degrees_between, load, print_table
from torch_pyramid import PseudoReversePyramid, ops

CHOICES: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "`xi=0.2`": {"xi": 0.2},
    "`xi=0.64`, the paper's": {"xi": 0.64},
    "`xi=1.4`": {"xi": 1.4},
    "`xi=5`": {"xi": 5},
    '`decimation="causal"`': {"decimation": "causal"},
    '`decimation="projection"`': {"decimation": "projection"},
    '`mask="bspline3"`': {"mask": "bspline3"},
    '`mask="bspline2", decimation="projection"`': {"mask": "bspline2", "decimation": "projection"},
    '`mask="four_point"`': {"mask": "four_point"},
}
MULTIPLES = np.geomspace(0.25, 4, 17)


def mirrored(**options: Any) -> PseudoReversePyramid:
    """The geodesic boundary would keep the noise of the first and the last sample."""
    return PseudoReversePyramid("quaternion", boundary="reflect", **options)


def noise_of(noisy: Tensor) -> Tensor:
    """As in the tutorial: each sequence's noise is gauged by its finest stationary details."""
    gauge = mirrored(levels=1, mask="four_point", stationary=True)
    return ops.detail_norms(gauge(noisy))[-1].median(-1).values / gauge.noise_gains()[-1]


def shrunk(layer: PseudoReversePyramid, noisy: Tensor, per_noise: Tensor) -> Tensor:
    thresholds = per_noise[:, None] * noise_of(noisy)
    return layer.synthesis(ops.shrink(layer(noisy), thresholds, "garrote"))


def mean_error(estimates: list[Tensor], truths: list[Tensor]) -> float:
    return float(joined(degrees_between, estimates, truths).mean())


def flipped(layer: PseudoReversePyramid, clips: list[Tensor]) -> int:
    """In how many clips details times 0.9 turn some joint by over 90°."""
    pyramids = map(layer, clips)
    edited = (layer.synthesis(p._replace(details=[0.9 * d for d in p.details])) for p in pyramids)
    return sum(bool(degrees_between(*pair).max() > 90) for pair in zip(edited, clips, strict=True))


def main() -> None:
    warnings.filterwarnings("ignore", "these options amplify noise")
    data = data_parser(__doc__).parse_args().data
    sets = [
        [x[..., -4:].reshape(-1, *x[..., -4:].shape[-2:]) for x in load(data / folder)]
        for folder in ("cmu/val", "tum/val")
    ]
    pairs = [(corrupt(clean, Noise(3)), clean) for clean in sets]
    gaussians = [
        min(mean_error([smoothed(x, s) for x in noisy], clean) for s in np.geomspace(1, 20, 30))
        for noisy, clean in pairs
    ]

    def shrinkage(layer: PseudoReversePyramid, tries: list[Tensor]) -> str:
        best = [
            min(mean_error([shrunk(layer, x, each) for x in noisy], clean) for each in tries)
            for noisy, clean in pairs
        ]
        return " / ".join(f"{ratio:.2f}" for ratio in np.divide(best, gaussians))

    def sparsity(layer: PseudoReversePyramid) -> str:
        kept = [
            [layer.synthesis(ops.keep_largest(layer(x), fraction=0.05)) for x in s] for s in sets
        ]
        return " / ".join(f"{mean_error(*pair):.2f}" for pair in zip(kept, sets, strict=True))

    skeletons = [*sets[0], *load(data.parent / "field/clean/accad")]
    rows: list[list[object]] = []
    for name, options in CHOICES.items():
        layer = PseudoReversePyramid("quaternion", **options)
        taps = int((layer.gamma(torch.zeros(1))[0] != 0).sum())
        both = layer, PseudoReversePyramid("quaternion", stationary=True, **options)
        flips = " / ".join(str(flipped(each, skeletons)) for each in both)
        rows.append([name, float(layer.noise_gains()[0]), flips, taps, sparsity(layer)])
        for stationary in (False, True):
            layer = mirrored(stationary=stationary, **options)
            gains = layer.noise_gains()[1:]
            # Where the coarse curve is noisy, one threshold for all levels does better.
            shapes = (gains, gains[-1].expand_as(gains))
            rows[-1].append(shrinkage(layer, [k * shape for shape in shapes for k in MULTIPLES]))
    header = [
        "options",
        "noise gain",
        f"flips in {len(skeletons)} clips, decimated / stationary",
        "taps of γ",
        "5% kept (°)",
        "shrinkage",
        "stationary shrinkage",
    ]
    print_table("cmu/val / tum/val; shrinkage ÷ the best Gaussian", header, rows)
    tutorial = mirrored(levels=5, mask="four_point", stationary=True)
    row: list[object] = [*gaussians, shrinkage(tutorial, [1.9 * tutorial.noise_gains()[1:]])]
    print_table(
        "The tutorial", ["Gaussian, cmu (°)", "Gaussian, tum (°)", "shrinkage ÷ that"], [row]
    )


if __name__ == "__main__":
    main()
