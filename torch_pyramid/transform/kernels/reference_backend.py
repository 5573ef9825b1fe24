"""The reference as a `Backend`: it serves every call that no kernel does."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_pyramid._runtime import inside_torch_func, without_autocast
from torch_pyramid.transform.gate.values import looks_suspect, without_padding
from torch_pyramid.transform.reference.levels import ReferencePyramid
from torch_pyramid.transform.spec import STRAYED, SUSPECT, Call, PyramidSpec


class ReferenceBackend:
    """Its adjoints run the reference again, and can themselves be differentiated."""

    def __init__(self, reference: ReferencePyramid, spec: PyramidSpec) -> None:
        self.reference, self.geometry, self.spec = reference, reference.geometry, spec

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        with without_autocast(x):
            parts = self.reference.analyse(x, gamma, call)
            if not call.validate:
                return [*parts, x.new_empty((), dtype=torch.int32)]
            points = [without_padding(x, self.geometry.point_rank, call.time, call.lengths, True)]
            if not self.geometry.has_angles:  # amplified noise can leave such a manifold
                points.append(parts[0])
            report = SUSPECT * looks_suspect(self.geometry, points, [parts[0], parts[-1]]).int()
            if self.spec.may_stray:
                report = report | STRAYED * self._has_strayed(x, parts, call).int()
            return [*parts, report]

    def _has_strayed(self, x: Tensor, parts: list[Tensor], call: Call) -> Tensor:
        period, ends = (
            self.spec.periods(len(parts) - 1)[0],
            self.reference.ends(call.lengths, len(parts) - 1),
        )
        own = x.detach()[
            (slice(None),) * call.time + (slice(None, None, min(period, x.shape[call.time])),)
        ]
        first, second = (
            self.reference.packed(y, call.time, ends) for y in (own, parts[0].detach())
        )
        return self.geometry.is_far(first, second).any()

    def synthesise(self, parts: list[Tensor], call: Call) -> list[Tensor]:
        with without_autocast(parts[0]):
            x = self.reference.synthesise(parts, call)
            if not call.validate:
                return [x, x.new_empty((), dtype=torch.int32)]
            ends = self.reference.ends(call.lengths, len(parts) - 1)
            coarse = without_padding(parts[0], self.geometry.point_rank, call.time, ends, True)
            return [x, SUSPECT * looks_suspect(self.geometry, [coarse], [x]).int()]

    def analyse_adjoint(
        self, backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, call: Call
    ) -> list[Tensor]:
        def varied(x: Tensor, gamma: Tensor = gamma) -> list[Tensor]:
            return self.reference.analyse(x, gamma, call)

        return self.pull_back(varied, [x, gamma] if learns else [x], backs)

    def synthesise_adjoint(self, back: Tensor, parts: list[Tensor], call: Call) -> list[Tensor]:
        return self.pull_back(lambda *parts: self.reference.synthesise([*parts], call), parts, back)

    def pull_back(
        self, function: Callable[..., Any], inputs: list[Tensor], back: Any
    ) -> list[Tensor]:
        """By autograd where it can: `torch.func` is slower, and refuses saved-tensor hooks."""
        if inside_torch_func():
            return _by_torch_func(function, inputs, back)
        again = torch.is_grad_enabled()
        with without_autocast(inputs[0]), torch.enable_grad():
            # A view of each, so that an input that is given twice gets two gradients.
            inputs = [
                x.view_as(x) if again and x.requires_grad else x.detach().requires_grad_()
                for x in inputs
            ]
            gradients = torch.autograd.grad(function(*inputs), inputs, back, create_graph=again)
        return [gradient.contiguous() for gradient in gradients]


class ReferenceInOperator(ReferenceBackend):
    """Autograd does not run inside an operator, whose results may not be views either."""

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        return [part.detach() for part in super().analyse(x, gamma, call)]

    def synthesise(self, parts: list[Tensor], call: Call) -> list[Tensor]:
        return [part.detach() for part in super().synthesise(parts, call)]

    def pull_back(
        self, function: Callable[..., Any], inputs: list[Tensor], back: Any
    ) -> list[Tensor]:
        return _by_torch_func(function, inputs, back)


def _by_torch_func(function: Callable[..., Any], inputs: list[Tensor], back: Any) -> list[Tensor]:
    with without_autocast(inputs[0]):
        return [gradient.contiguous() for gradient in torch.func.vjp(function, *inputs)[1](back)]
