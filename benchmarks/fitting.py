"""`Trajectory` against other ways to write the curve that `fit_trajectory.py` fits."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy import fft
from scipy.spatial.transform import Rotation, Slerp
from torch import Tensor, nn

from benchmarks.recordings import (
    ROTATIONS,
    data_parser,
    degrees_between,
    load,
    print_table,
    sign_continuous,
)
from torch_pyramid import PseudoReversePyramid, Trajectory
from training_examples.fit_trajectory import FRAMES, Problem, RawQuaternions, fit, problem_of

LEARNING_RATES = (0.01, 0.03, 0.1)


class FlatBasis(nn.Module):
    """The start's quaternions, plus a combination of curves `(T, K)`, normalised."""

    def __init__(self, start: Tensor, basis: Tensor) -> None:
        super().__init__()
        self.start, self.basis = sign_continuous(start), basis.to(start)
        self.weights = nn.Parameter(start.new_zeros(len(start), basis.shape[1], 4))

    def forward(self) -> Tensor:
        return nn.functional.normalize(self.start + self.basis @ self.weights, dim=-1)


def cosines() -> Tensor:
    """The DCT, with higher frequencies scaled down, which suits Adam."""
    basis = fft.idct(np.eye(FRAMES), axis=0, norm="ortho") * FRAMES**0.5
    return torch.from_numpy(basis / (1 + np.arange(FRAMES)))


def hats() -> Tensor:
    """Linear interpolation from grids of six spacings, each finer one scaled down."""
    frames = torch.arange(FRAMES)
    grids = [
        (1 - (frames[:, None] - frames[:: 32 >> k]).abs() / (32 >> k)).relu() for k in range(6)
    ]
    return torch.cat([1.5 * 0.35**k * grid for k, grid in enumerate(grids)], 1)


CURVES: dict[str, Callable[[Tensor], nn.Module]] = {
    "raw samples": RawQuaternions,
    "DCT": lambda start: FlatBasis(start, cosines()),
    "flat multiresolution": lambda start: FlatBasis(start, hats()),
    "Trajectory": lambda start: Trajectory(start, "quaternion"),
}


def slerp(problem: Problem) -> Tensor:
    clips = []
    for noisy, seen in zip(problem.noisy, problem.seen, strict=True):
        frames = seen.nonzero()[:, 0].numpy()
        between = Slerp(frames, Rotation.from_quat(noisy[seen]))
        clips.append(between(np.arange(FRAMES).clip(frames[0], frames[-1])).as_quat())
    return torch.from_numpy(np.stack(clips)).float()


def optimum(problem: Problem) -> Tensor:
    """L-BFGS in float64, from the truth."""
    problem = problem._replace(truth=problem.truth.double(), noisy=problem.noisy.double())
    curve = Trajectory(problem.truth, "quaternion", decay=0.4)
    optimizer = torch.optim.LBFGS(
        curve.parameters(), max_iter=1000, tolerance_change=0, line_search_fn="strong_wolfe"
    )

    def cost() -> Tensor:
        optimizer.zero_grad()
        (total := problem.cost(curve())).backward()
        return total

    optimizer.step(cost)
    return problem.degrees(curve()).mean(1)


def clips_of(folder: Path, stride: int) -> Tensor:
    """Four from each long stretch of every recording, up to twenty."""
    turns = [x[::stride, 3:] for x in load(folder) if len(x) > 2 * stride * FRAMES]
    clips = [x[k * (len(x) - FRAMES) // 4 :][:FRAMES] for k in range(1, 5) for x in turns]
    return torch.stack(clips[:20]).float()


def short_codes(joints: list[Tensor], rows: int) -> list[object]:
    """The mean error of 129 frames from that many rows of three numbers."""
    x = torch.cat([clip[:, :129] for clip in joints if clip.shape[1] >= 129])
    layer, kept = (
        PseudoReversePyramid("quaternion", mask="four_point"),
        (torch.arange(129) < rows)[:, None],
    )
    ours = layer.from_coefficients(layer.coefficients(x) * kept)
    middle = x[:, 64:65]
    spectrum = fft.dct(ROTATIONS.difference(middle, x).numpy(), axis=1) * kept.numpy()
    flat = ROTATIONS.expmap(
        middle, ROTATIONS.from_detail(middle, torch.from_numpy(fft.idct(spectrum, axis=1)))
    )
    return [rows, *(float(degrees_between(y, x).mean()) for y in (ours, flat))]


def main() -> None:
    data, rows = data_parser(__doc__).parse_args().data, []
    for folder, stride in (("data/tum/val", 3), ("field/clean/tum_vi", 2)):
        problem = problem_of(clips_of(data.parent / folder, stride))
        best = optimum(problem)
        for name, start in (("constant", problem.constant()), ("slerp", slerp(problem))):
            rows.append([Path(folder).name, name, float(best.mean())])
            for make in CURVES.values():
                tries = [
                    (fit(curve := make(start), problem, rate)[-1], curve) for rate in LEARNING_RATES
                ]
                error, curve = min(tries, key=lambda pair: pair[0])
                worst = (problem.degrees(curve()).mean(1) / best).max()
                rows[-1].append(f"{error / best.mean():.2f} ({worst:.1f})")
    print_table(
        "Error ÷ the optimum's, and for the worst clip",
        ["data", "start", "optimum (°)", *CURVES],
        rows,
    )
    joints = load(data / "cmu/val")
    codes = [short_codes(joints, rows) for rows in (9, 33)]
    print_table("Short codes of cmu/val, in degrees", ["rows", "coefficients", "DCT"], codes)


if __name__ == "__main__":
    main()
