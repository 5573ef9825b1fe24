"""One plan, run by whichever path applies."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import has_values, without_autocast
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform import operators
from torch_pyramid.transform.inputs import (
    require_lengths_within,
    require_sound_result,
    require_sound_values,
)
from torch_pyramid.transform.plan import Plan
from torch_pyramid.transform.reference import ReferencePyramid


class Route(nn.Module):
    """The methods of `ReferencePyramid`, through the operators where those apply."""

    __jit_ignored_attributes__: ClassVar[list[str]] = ["plan"]

    def __init__(self, geometry: Geometry, plan: Plan) -> None:
        super().__init__()
        self.plan, self.plan_text = plan, plan.as_text()
        self.reference = ReferencePyramid(geometry, plan)
        # Rotations and directions are bounded, and need no second look, which makes a GPU wait.
        self.can_overflow = geometry.has_position or geometry.radius == torch.inf

    def analyse(
        self, x: Tensor, time: int, gamma: Tensor, alpha: Tensor, lengths: Tensor | None,
        validate: bool,
    ) -> list[Tensor]:  # fmt: skip
        if torch.jit.is_scripting():
            parts = self.reference.analyse(x, time, gamma, alpha, lengths)
        elif operators.apply_to(self.plan, [x, gamma], gamma.shape[0]):
            checked = validate and not torch.compiler.is_compiling()
            parts = operators.analyse(x, gamma, alpha, lengths, time, self.plan_text, checked)
        else:
            self._check_values([x], time, lengths, validate)
            with without_autocast(x):
                parts = self.reference.analyse(x, time, gamma, alpha, lengths)
                if validate and self.can_overflow and has_values(parts[0]):
                    require_sound_result(self.reference.geometry, parts, "pyramid")
        return parts

    def synthesise(
        self, parts: list[Tensor], time: int, alpha: Tensor, lengths: Tensor | None, validate: bool
    ) -> Tensor:
        if torch.jit.is_scripting():
            x = self.reference.synthesise(parts, time, alpha, lengths)
        elif operators.apply_to(self.plan, parts, len(parts) - 1):
            checked = validate and not torch.compiler.is_compiling()
            x = operators.synthesise(parts, alpha, lengths, time, self.plan_text, checked)
        else:
            self._check_values(parts, time, lengths, validate)
            with without_autocast(parts[0]):
                x = self.reference.synthesise(parts, time, alpha, lengths)
                if validate and self.can_overflow and has_values(x) and not x.isfinite().all():
                    require_sound_result(self.reference.geometry, [x], "synthesis")
        return x

    def _check_values(
        self, parts: list[Tensor], time: int, lengths: Tensor | None, validate: bool
    ) -> None:
        if lengths is not None and lengths.is_cpu and has_values(lengths):  # nothing to wait for
            require_lengths_within(lengths, parts[-1].shape[time])
        if validate and all(map(has_values, parts if lengths is None else [*parts, lengths])):
            geometry, stationary = self.reference.geometry, self.plan.stationary
            require_sound_values(geometry, parts, time, lengths, stationary=stationary)
