"""One spec, run by whichever path applies, and checked with one read-back."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.distances import LevelDistances
from torch_pyramid.transform.gate.values import require_sound_result, require_sound_values
from torch_pyramid.transform.kernels import gradients, operators
from torch_pyramid.transform.kernels.reference_backend import ReferenceBackend
from torch_pyramid.transform.reference.levels import ReferencePyramid
from torch_pyramid.transform.spec import STRAYED, SUSPECT, Call, PyramidSpec
from torch_pyramid.transform.weights import amplifies_noise

_STRAYED = (
    "these options amplify noise, and have carried the coarse curve over 45° from the motion. A "
    "round trip stays exact, but an edit of the details can flip a sample by half a turn. For "
    "edits, use the default options, or stationary=True"
)


class Outcome(NamedTuple):
    """A call that has run, before its report is read. That is None if nothing was to be checked."""

    dispatcher: "Dispatcher"
    call: Call
    given: list[Tensor]
    result: list[Tensor]
    report: Tensor | None
    gamma: Tensor | None = None

    def amplifies_noise(self) -> bool:
        """A learned γ is watched in case it comes to."""
        window = self.dispatcher.spec.decimation
        return self.gamma is not None and amplifies_noise(self.gamma.numpy(force=True), window)


class Dispatcher(LevelDistances):
    """The methods of `ReferencePyramid`, through the operators where those apply."""

    __jit_ignored_attributes__: ClassVar[list[str]] = ["spec", "has_warned"]
    has_warned = False

    def __init__(self, geometry: Geometry, spec: PyramidSpec) -> None:
        super().__init__()
        self.spec, self.spec_text = spec, spec.as_text()
        self.reference = ReferencePyramid(geometry, spec)

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        if not torch.jit.is_scripting():
            return reviewed(self, [self.analysis(x, gamma, call)])[0]
        return self.reference.analyse(x, gamma, call)

    def synthesise(self, parts: list[Tensor], call: Call) -> Tensor:
        if not torch.jit.is_scripting():
            return reviewed(self, [self.synthesis(parts, call)])[0][0]
        return self.reference.synthesise(parts, call)

    def steps(self, coarse: Tensor, time: int, origins: Tensor | None) -> Tensor:
        return self.reference.steps(coarse, time, origins)

    def composed(self, first: Tensor, second: Tensor, time: int) -> Tensor:
        return self.reference.composed(first, second, time)

    def from_steps(self, steps: Tensor, time: int) -> Tensor:
        return self.reference.from_steps(steps, time)

    def analysis(self, x: Tensor, gamma: Tensor, call: Call) -> Outcome:
        safe = self._made_safe(call, [x])
        if operators.apply_to(self.spec, [x, gamma], gamma.shape[0]):
            *parts, report = gradients.analyse(x, gamma, self.spec_text, safe)
        else:
            *parts, report = ReferenceBackend(self.reference, self.spec).analyse(x, gamma, safe)
        return Outcome(self, call, [x], parts, _with_lengths(report, call, safe), gamma)

    def synthesis(self, parts: list[Tensor], call: Call) -> Outcome:
        safe = self._made_safe(call, parts)
        if operators.apply_to(self.spec, parts, len(parts) - 1):
            x, report = gradients.synthesise(parts, self.spec_text, safe)
        else:
            x, report = ReferenceBackend(self.reference, self.spec).synthesise(parts, safe)
        return Outcome(self, call, parts, [x], _with_lengths(report, call, safe))

    def _made_safe(self, call: Call, parts: list[Tensor]) -> Call:
        """The call, such that it can run before anything is known of its values."""
        alpha, lengths, time, validate, rounding = call
        if not (validate and all(map(has_values, parts if lengths is None else [*parts, lengths]))):
            return Call(alpha, lengths, time, False, rounding)
        if self.spec.mean == "karcher":  # it would iterate on bad input, and warn of that
            self.require_sound(parts, call)
        if lengths is None or lengths.is_cpu:
            return call
        return call._replace(lengths=lengths.clamp(1, parts[-1].shape[time]))

    def require_sound(self, parts: list[Tensor], call: Call) -> None:
        geometry, stationary = self.reference.geometry, self.spec.stationary
        name = "x" if len(parts) == 1 else "coarse"
        require_sound_values(geometry, parts, call.time, call.lengths, False, stationary, name)


def _with_lengths(report: Tensor, call: Call, safe: Call) -> Tensor | None:
    if call.lengths is not None and safe.lengths is not None and safe.lengths is not call.lengths:
        report = report.masked_fill((safe.lengths != call.lengths).any(), SUSPECT)
    return report if safe.validate else None


def reviewed(owner: Any, outcomes: Sequence[Outcome]) -> list[list[Tensor]]:
    """Their results, unless a closer look finds a fault. The owner warns only once."""
    unread = [outcome.report for outcome in outcomes if outcome.report is not None]
    reports = [int(report) for report in (torch.stack(unread).cpu() if len(unread) > 1 else unread)]
    is_doubtful = any(report & SUSPECT for report in reports)
    for dispatcher, call, given, result, *_ in outcomes if is_doubtful else ():
        dispatcher.require_sound(given, call)
        if len(result) > 1:
            require_sound_result(dispatcher.reference.geometry, result, "pyramid")
        elif not result[0].isfinite().all():
            require_sound_result(dispatcher.reference.geometry, result, "synthesis")
    # A compiled graph has no reports, and must not come to depend on the flag.
    has_strayed = any(report & STRAYED for report in reports)
    if has_strayed and not owner.has_warned and outcomes[0].amplifies_noise():
        owner.has_warned = True
        warnings.warn(_STRAYED, stacklevel=6)
    return [outcome.result for outcome in outcomes]
