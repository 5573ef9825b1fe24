"""Fit a camera's rotations to a quarter of its frames, with a prior on acceleration.

    python training_examples/fit_trajectory.py [RECORDING]

From a constant start, Adam fits a `Trajectory` and raw quaternions. It draws `fit.png`.
"""

import sys
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

from torch_pyramid import Trajectory, io, manifolds
from torch_pyramid.training import generate_motion

ROTATIONS = manifolds.UnitQuaternion()
FRAMES = 257


class Problem(NamedTuple):
    """Rotations `(clips, T, 4)`, and `(clips, T)`: which of the noisy ones are seen."""

    truth: Tensor
    noisy: Tensor
    seen: Tensor
    prior: float

    def cost(self, curve: Tensor) -> Tensor:
        misses = ROTATIONS.difference(curve, self.noisy).square().sum(-1) * self.seen
        accelerations = ROTATIONS.difference(curve[:, :-1], curve[:, 1:]).diff(dim=1)
        return misses.sum() + self.prior * accelerations.square().sum()

    def degrees(self, curve: Tensor) -> Tensor:
        return ROTATIONS.difference(curve.detach(), self.truth).norm(dim=-1).rad2deg()

    def constant(self) -> Tensor:
        """The first frame that is seen, throughout."""
        first = self.noisy[torch.arange(len(self.seen)), self.seen.int().argmax(1)]
        return first[:, None].expand_as(self.noisy)


def problem_of(truth: Tensor, degrees: float = 2.0, prior: float = 30.0) -> Problem:
    random = torch.Generator().manual_seed(0)
    noise = torch.randn(*truth.shape[:2], 3, generator=random).to(truth).deg2rad() * degrees
    seen = torch.rand(truth.shape[:2], generator=random).argsort(1) < truth.shape[1] // 4
    return Problem(truth, ROTATIONS.expmap(truth, ROTATIONS.from_detail(truth, noise)), seen, prior)


class RawQuaternions(nn.Module):
    def __init__(self, start: Tensor) -> None:
        super().__init__()
        self.points = nn.Parameter(start.clone())

    def forward(self) -> Tensor:
        return nn.functional.normalize(self.points, dim=-1)


def fit(curve: nn.Module, problem: Problem, learning_rate: float, steps: int = 200) -> list[float]:
    """The mean error before each step, and after the last."""
    optimizer, errors = torch.optim.Adam(curve.parameters(), learning_rate), []
    for _ in range(steps):
        optimizer.zero_grad()
        problem.cost(points := curve()).backward()
        optimizer.step()
        errors.append(float(problem.degrees(points).mean()))
    return [*errors, float(problem.degrees(curve()).mean())]


def main(path: str | None = None, steps: int = 200) -> None:
    turns = generate_motion("quaternion") if path is None else io.read(path).rotations
    turns = turns.reshape(-1, *turns.shape[-2:])[:1, ::2]
    problem = problem_of(turns[:, max(0, turns.shape[1] - FRAMES) // 2 :][:, :FRAMES].float())
    start = problem.constant()
    figure = Figure((11, 3.8), layout="constrained")
    course, progress = figure.subplots(1, 2)

    def turn(points: Tensor) -> Tensor:
        return ROTATIONS.difference(start, points.detach())[0].norm(dim=-1).rad2deg()

    course.plot(turn(problem.truth), color="0.75", linewidth=4, label="truth")
    course.plot(problem.seen[0].nonzero(), turn(problem.noisy)[problem.seen[0]], "k.", label="seen")
    for name, curve in {
        "raw quaternions": RawQuaternions(start),
        "Trajectory": Trajectory(start, "quaternion"),
    }.items():
        errors = fit(curve, problem, 0.03, steps)
        course.plot(turn(curve()), label=name, linewidth=1.2)
        progress.semilogy(errors, label=name)
    print(f"step 0: {errors[0]:.2f} degrees\nstep {steps}: {errors[-1]:.2f} degrees")
    course.set(
        xlabel="frame", ylabel="turn from the start (°)", title=f"After {steps} steps of Adam"
    )
    progress.set(xlabel="step", ylabel="mean error (°)", title="On the way there")
    course.legend()
    figure.savefig("fit.png", dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:2])
