"""One plan, run by whichever path applies, and checked with one read-back."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.kernels import gradients, operators
from torch_pyramid.transform.kernels.fallback import Fallback
from torch_pyramid.transform.plan import Call, Plan
from torch_pyramid.transform.reference import ReferencePyramid
from torch_pyramid.transform.values import require_sound_result, require_sound_values


class Route(nn.Module):
    """The methods of `ReferencePyramid`, through the operators where those apply."""

    __jit_ignored_attributes__: ClassVar[list[str]] = ["plan"]

    def __init__(self, geometry: Geometry, plan: Plan) -> None:
        super().__init__()
        self.plan, self.plan_text = plan, plan.as_text()
        self.reference = ReferencePyramid(geometry, plan)

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        if torch.jit.is_scripting():
            parts = self.reference.analyse(x, gamma, call)
        else:
            safe = self._made_safe(call, [x])
            if operators.apply_to(self.plan, [x, gamma], gamma.shape[0]):
                *parts, doubt = gradients.analyse(x, gamma, self.plan_text, safe)
            else:
                *parts, doubt = Fallback(self.reference).analyse(x, gamma, safe)
            if _is_doubtful(doubt, call, safe):
                self._require_sound([x], call)
                require_sound_result(self.reference.geometry, parts, "pyramid")
        return parts

    def synthesise(self, parts: list[Tensor], call: Call) -> Tensor:
        if torch.jit.is_scripting():
            x = self.reference.synthesise(parts, call)
        else:
            safe = self._made_safe(call, parts)
            if operators.apply_to(self.plan, parts, len(parts) - 1):
                x, doubt = gradients.synthesise(parts, self.plan_text, safe)
            else:
                x, doubt = Fallback(self.reference).synthesise(parts, safe)
            if _is_doubtful(doubt, call, safe):
                self._require_sound(parts, call)
                if not x.isfinite().all():
                    require_sound_result(self.reference.geometry, [x], "synthesis")
        return x

    def _made_safe(self, call: Call, parts: list[Tensor]) -> Call:
        """The call, such that it can run before anything is known of its values."""
        alpha, lengths, time, validate = call
        if not (validate and all(map(has_values, parts if lengths is None else [*parts, lengths]))):
            return Call(alpha, lengths, time, False)
        if self.plan.mean == "karcher":  # it would iterate on bad input, and warn of that
            self._require_sound(parts, call)
        if lengths is None or lengths.is_cpu:
            return call
        return call._replace(lengths=lengths.clamp(1, parts[-1].shape[time]))

    def _require_sound(self, parts: list[Tensor], call: Call) -> None:
        geometry, stationary = self.reference.geometry, self.plan.stationary
        require_sound_values(geometry, parts, call.time, call.lengths, stationary=stationary)


def _is_doubtful(doubt: Tensor, call: Call, safe: Call) -> bool:
    if call.lengths is not None and safe.lengths is not None and safe.lengths is not call.lengths:
        doubt = doubt | (safe.lengths != call.lengths).any()
    return safe.validate and bool(doubt)
