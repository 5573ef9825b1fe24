"""One plan, run by whichever path applies, and checked with one read-back."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.distances import Comparing
from torch_pyramid.transform.kernels import gradients, operators
from torch_pyramid.transform.kernels.fallback import Fallback
from torch_pyramid.transform.plan import DOUBTFUL, STRAYED, Call, Plan
from torch_pyramid.transform.reference import ReferencePyramid
from torch_pyramid.transform.values import require_sound_result, require_sound_values
from torch_pyramid.transform.weights import amplifies_noise

_STRAYED = (
    "these options amplify noise, and have carried the coarse curve over 45° from the motion. A "
    "round trip stays exact, but an edit of the details can flip a sample by half a turn. For "
    "edits, use the default options, or stationary=True"
)


class Outcome(NamedTuple):
    """A call that has run, before its doubt is read. That is None if nothing was to be checked."""

    route: "Route"
    call: Call
    given: list[Tensor]
    result: list[Tensor]
    doubt: Tensor | None
    gamma: Tensor | None = None

    def amplifies_noise(self) -> bool:
        """A learned γ is watched in case it comes to."""
        window = self.route.plan.decimation
        return self.gamma is not None and amplifies_noise(self.gamma.numpy(force=True), window)


class Route(Comparing):
    """The methods of `ReferencePyramid`, through the operators where those apply."""

    __jit_ignored_attributes__: ClassVar[list[str]] = ["plan", "has_warned"]
    has_warned = False

    def __init__(self, geometry: Geometry, plan: Plan) -> None:
        super().__init__()
        self.plan, self.plan_text = plan, plan.as_text()
        self.reference = ReferencePyramid(geometry, plan)

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        if not torch.jit.is_scripting():
            return reviewed(self, [self.analysis(x, gamma, call)])[0]
        return self.reference.analyse(x, gamma, call)

    def synthesise(self, parts: list[Tensor], call: Call) -> Tensor:
        if not torch.jit.is_scripting():
            return reviewed(self, [self.synthesis(parts, call)])[0][0]
        return self.reference.synthesise(parts, call)

    def steps(self, coarse: Tensor, time: int) -> Tensor:
        return self.reference.steps(coarse, time)

    def from_steps(self, steps: Tensor, time: int) -> Tensor:
        return self.reference.from_steps(steps, time)

    def analysis(self, x: Tensor, gamma: Tensor, call: Call) -> Outcome:
        safe = self._made_safe(call, [x])
        if operators.apply_to(self.plan, [x, gamma], gamma.shape[0]):
            *parts, doubt = gradients.analyse(x, gamma, self.plan_text, safe)
        else:
            *parts, doubt = Fallback(self.reference, self.plan).analyse(x, gamma, safe)
        return Outcome(self, call, [x], parts, _with_lengths(doubt, call, safe), gamma)

    def synthesis(self, parts: list[Tensor], call: Call) -> Outcome:
        safe = self._made_safe(call, parts)
        if operators.apply_to(self.plan, parts, len(parts) - 1):
            x, doubt = gradients.synthesise(parts, self.plan_text, safe)
        else:
            x, doubt = Fallback(self.reference, self.plan).synthesise(parts, safe)
        return Outcome(self, call, parts, [x], _with_lengths(doubt, call, safe))

    def _made_safe(self, call: Call, parts: list[Tensor]) -> Call:
        """The call, such that it can run before anything is known of its values."""
        alpha, lengths, time, validate, rounding = call
        if not (validate and all(map(has_values, parts if lengths is None else [*parts, lengths]))):
            return Call(alpha, lengths, time, False, rounding)
        if self.plan.mean == "karcher":  # it would iterate on bad input, and warn of that
            self.require_sound(parts, call)
        if lengths is None or lengths.is_cpu:
            return call
        return call._replace(lengths=lengths.clamp(1, parts[-1].shape[time]))

    def require_sound(self, parts: list[Tensor], call: Call) -> None:
        geometry, stationary = self.reference.geometry, self.plan.stationary
        require_sound_values(geometry, parts, call.time, call.lengths, stationary=stationary)


def _with_lengths(doubt: Tensor, call: Call, safe: Call) -> Tensor | None:
    if call.lengths is not None and safe.lengths is not None and safe.lengths is not call.lengths:
        doubt = doubt.masked_fill((safe.lengths != call.lengths).any(), DOUBTFUL)
    return doubt if safe.validate else None


def reviewed(owner: Any, outcomes: Sequence[Outcome]) -> list[list[Tensor]]:
    """Their results, unless a closer look finds a fault. The owner warns only once."""
    doubts = [outcome.doubt for outcome in outcomes if outcome.doubt is not None]
    reports = [int(doubt) for doubt in (torch.stack(doubts).cpu() if len(doubts) > 1 else doubts)]
    is_doubtful = any(report & DOUBTFUL for report in reports)
    for route, call, given, result, *_ in outcomes if is_doubtful else ():
        route.require_sound(given, call)
        if len(result) > 1:
            require_sound_result(route.reference.geometry, result, "pyramid")
        elif not result[0].isfinite().all():
            require_sound_result(route.reference.geometry, result, "synthesis")
    # A compiled graph has no reports, and must not come to depend on the flag.
    has_strayed = any(report & STRAYED for report in reports)
    if has_strayed and not owner.has_warned and outcomes[0].amplifies_noise():
        owner.has_warned = True
        warnings.warn(_STRAYED, stacklevel=6)
    return [outcome.result for outcome in outcomes]
