"""A layout is a split, the dispatcher of each part, and a join."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.dispatch import Dispatcher, reviewed
from torch_pyramid.transform.spec import Call


def call_for(piece: Tensor, point_rank: int, call: Call) -> Call:
    """The call for one part of a layout, whose several points may make one more batch axis."""
    lengths = call.lengths
    if lengths is not None and lengths.dim() < piece.dim() - point_rank:
        lengths = lengths.unsqueeze(-1)
    return Call(call.alpha, lengths, call.time, call.validate, call.rounding)


class LayoutDispatcher(nn.Module):
    """It has the methods of a `Dispatcher`, and reads back once for all parts."""

    __jit_ignored_attributes__: ClassVar[list[str]] = ["has_warned"]
    has_warned = False

    def __init__(
        self, geometry: Geometry, dispatchers: list[Dispatcher], channel_axis: int
    ) -> None:
        super().__init__()
        self.channel_axis = channel_axis
        self.geometry, self.ranks = (
            geometry,
            [dispatcher.reference.geometry.point_rank for dispatcher in dispatchers],
        )
        self.dispatchers: Any = nn.ModuleList(dispatchers)

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        # Copied here, they need no second copy in the backward pass.
        pieces = [piece.contiguous() for piece in self.geometry.split_points(x)]
        calls = self._calls(pieces, call)
        pyramids: list[list[Tensor]] = []
        if torch.jit.is_scripting():
            for k, dispatcher in enumerate(self.dispatchers):
                pyramids.append(dispatcher.analyse(pieces[k], gamma, calls[k]))
        else:
            outcomes = [
                r.analysis(pieces[k], gamma, calls[k]) for k, r in enumerate(self.dispatchers)
            ]
            pyramids = reviewed(self, outcomes)
        return [
            self._joined([pyramid[level] for pyramid in pyramids], x.dim())
            for level in range(len(pyramids[0]))
        ]

    def synthesise(self, parts: list[Tensor], call: Call) -> Tensor:
        coarse = self.geometry.split_points(parts[0])
        levels = [coarse] + [self.geometry.split_details(detail) for detail in parts[1:]]
        pyramids = [[level[k].contiguous() for level in levels] for k in range(len(coarse))]
        calls = self._calls(coarse, call)
        pieces: list[Tensor] = []
        if torch.jit.is_scripting():
            for k, dispatcher in enumerate(self.dispatchers):
                pieces.append(dispatcher.synthesise(pyramids[k], calls[k]))
        else:
            outcomes = [
                dispatcher.synthesis(pyramids[k], calls[k])
                for k, dispatcher in enumerate(self.dispatchers)
            ]
            pieces = [result[0] for result in reviewed(self, outcomes)]
        return self._joined(pieces, parts[0].dim())

    def distances(
        self, prediction: Tensor, target: Tensor, gamma: Tensor, call: Call, metres: float
    ) -> Tensor:
        """With one more axis, for all points of the layout."""
        ours, theirs = self.geometry.split_points(prediction), self.geometry.split_points(target)
        calls = self._calls(ours, call)
        means: list[Tensor] = []
        for k, dispatcher in enumerate(self.dispatchers):
            mean = dispatcher.distances(ours[k], theirs[k], gamma, calls[k], metres)
            means.append(mean if mean.dim() == prediction.dim() else mean.unsqueeze(-1))
        return torch.cat(means, -1)

    def composed(self, first: Tensor, second: Tensor, time: int) -> Tensor:
        firsts, pieces = self.geometry.split_points(first), self.geometry.split_points(second)
        for k, dispatcher in enumerate(self.dispatchers):
            pieces[k] = dispatcher.composed(firsts[k], pieces[k], time)
        return self.geometry.join(pieces, second.dim())

    def steps(self, coarse: Tensor, time: int, origins: Tensor | None) -> Tensor:
        pieces = self.geometry.split_points(coarse)
        firsts = pieces if origins is None else self.geometry.split_points(origins)
        for k, dispatcher in enumerate(self.dispatchers):
            pieces[k] = dispatcher.steps(pieces[k], time, None if origins is None else firsts[k])
        return self.geometry.join(pieces, coarse.dim())

    def from_steps(self, steps: Tensor, time: int) -> Tensor:
        pieces = self.geometry.split_details(steps)
        for k, dispatcher in enumerate(self.dispatchers):
            pieces[k] = dispatcher.from_steps(pieces[k], time)
        return self.geometry.join(pieces, steps.dim())

    def _joined(self, pieces: list[Tensor], rank: int) -> Tensor:
        """Laid out in memory as the user's tensor is, which spares the layer a copy."""
        axis = self.channel_axis
        return torch.cat([p.flatten(rank - 1).movedim(-1, axis) for p in pieces], axis).movedim(
            axis, -1
        )

    def _calls(self, pieces: list[Tensor], call: Call) -> list[Call]:
        return [call_for(piece, self.ranks[k], call) for k, piece in enumerate(pieces)]
