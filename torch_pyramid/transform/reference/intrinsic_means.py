"""The paper's two averages: the Riemannian centre of mass, and geodesic inductive averaging."""

import warnings

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._runtime import has_tangent, inside_torch_func, is_exporting
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.reference.averages import WindowAverage
from torch_pyramid.transform.spec import Window


class InductiveAverage(WindowAverage):
    """Fold the points in one at a time along geodesics, the largest weight first.

    Negative weights come last, so every partial sum is positive. Ties go to the earlier sample.
    The order is that of the initial weights, so that the result is smooth in a learned ξ.
    """

    def __init__(
        self, geometry: Geometry, window: Window, boundary: str, order: list[list[int]]
    ) -> None:
        super().__init__(geometry, window, boundary)
        self.order = Constant(np.array(order))

    def mean(self, windows: Tensor, weights: Tensor) -> Tensor:
        order = self.order(windows)
        ordered = weights.gather(1, order)
        fractions = (ordered / ordered.cumsum(1)).unsqueeze(-1)
        mean = windows.index_select(-2, order[:, 0])
        for turn in range(1, self.size):
            way = self.geometry.log(mean, windows.index_select(-2, order[:, turn]))
            mean = self.geometry.exp(mean, fractions[:, turn] * way)
        return mean


class KarcherAverage(WindowAverage):
    """Iterate until the weighted logarithms sum to zero, and warn where they do not."""

    def mean(self, windows: Tensor, weights: Tensor) -> Tensor:
        if not torch.jit.is_scripting():
            if is_exporting():
                raise ValueError(
                    "mean='karcher' iterates until it converges, which torch.export and ONNX "
                    "cannot hold; use TorchScript, or mean='tangent'"
                )
        if windows.numel() == 0 or windows.is_meta:
            return self.tangent_mean(windows, weights)
        held, held_weights = windows.detach(), weights.detach()
        mean, residual, _ = self.solve(self.tangent_mean(held, held_weights), held, held_weights)
        failed = int((~(residual <= self.loose_tolerance(held))).sum())
        if failed > 0:
            warnings.warn(  # noqa: B028 (TorchScript)
                f"the Karcher mean did not converge for {failed} of {residual.numel()} windows "
                f"(largest residual {float(residual.max())}): their points lie too far apart. "
                "Use fewer levels or taps, or mean='tangent'"
            )
        followed = windows.requires_grad or weights.requires_grad
        if not torch.jit.is_scripting():
            followed = (
                followed or inside_torch_func() or has_tangent(windows) or has_tangent(weights)
            )
        if not followed:
            return mean
        # Derivatives converge as fast as a disturbed solution does, even where the value was
        # right at once, as on a geodesic. So replay the steps that a disturbed solution needs.
        mean = mean.detach()
        pull = self.pull(mean, held, held_weights)
        noise = torch.arange(pull.numel(), device=pull.device).to(pull.dtype).sin()
        disturbed = self.geometry.exp(mean, 0.01 * noise.reshape(pull.shape))
        steps = self.solve(disturbed, held, held_weights)[2]
        moved = mean
        for step in steps:
            moved = self.geometry.exp(moved, step * self.pull(moved, windows, weights))
        return mean + (moved - moved.detach())

    def pull(self, mean: Tensor, windows: Tensor, weights: Tensor) -> Tensor:
        logs = self.geometry.log(mean.unsqueeze(-2), windows.unsqueeze(-3))
        return (logs * weights.unsqueeze(-1)).sum(-2)

    def size_of(self, pull: Tensor) -> Tensor:
        return pull.square().sum(list(range(self.geometry.detail_rank))).sqrt()

    def loose_tolerance(self, windows: Tensor) -> float:
        """What rounding can explain, also for ill-conditioned or far-off points."""
        eps = 2.2e-16 if windows.dtype == torch.float64 else 1.2e-7
        return float(eps**0.5 + 16 * eps * float(windows.abs().max()))

    def solve(
        self, mean: Tensor, windows: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Gradient descent that halves a step which overshoots. Also returns the steps it took."""
        tight = 2e-15 if windows.dtype == torch.float64 else 5e-7
        loose = self.loose_tolerance(windows)
        pull = self.pull(mean, windows, weights)
        residual = self.size_of(pull)
        step = torch.ones_like(residual)
        steps: list[Tensor] = []
        for _ in range(100):
            trial = self.geometry.exp(mean, step * pull)
            trial_pull = self.pull(trial, windows, weights)
            trial_residual = self.size_of(trial_pull)
            better = trial_residual < residual
            progressing = (trial_residual < 0.9 * residual) & (trial_residual > tight)
            overshot = ~better | (
                (trial_pull * pull).sum(list(range(self.geometry.detail_rank))) < -0.5 * residual**2
            )
            steps.append(step * (better | (residual <= loose)))
            mean, pull = torch.where(better, trial, mean), torch.where(better, trial_pull, pull)
            residual = torch.where(better, trial_residual, residual)
            step = torch.where(overshot & (residual > loose), step / 2, step)
            if not bool((progressing | ((residual > loose) & (step > 1e-3))).any()):
                break
        return mean, residual, steps
