"""The pyramid on planes, without checks or conversions. Layers, denoisers and codec share it."""

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import is_positive_number, require_choice, require_integer
from torch_pyramid.filters.decimation import DECIMATIONS
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.reverse import ZERO_RULES, require_xi
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform import fusion
from torch_pyramid.transform.averages import (
    Average,
    FlatAverage,
    IncrementAverage,
    Subsample,
    WindowAverage,
)
from torch_pyramid.transform.boundary import BOUNDARIES, halved, head
from torch_pyramid.transform.intrinsic_means import InductiveAverage, KarcherAverage
from torch_pyramid.transform.weights import decimation_weights, refinement_stencil


def _tangent_mean(geometry: Geometry, learned: bool) -> type[Average]:
    if geometry.is_group and geometry.is_flat and not learned:
        return FlatAverage
    return IncrementAverage if geometry.is_group else WindowAverage


class PlanarPyramid(nn.Module):
    """See `PseudoReversePyramid` for the options. `lengths` has the shape `(*batch, 1)`.

    With `averaging_frame`, details are plain `log`s. For poses that leaves positions in the world
    frame, so that editing rotations does not move them.

    Attributes:
        reach: How many samples to either side can affect a point through analysis and synthesis.
    """

    def __init__(
        self,
        geometry: Geometry,
        *,
        levels: int = 4,
        mask: str | Mask = "least_squares",
        xi: float = 0.64,
        learn_xi: bool = False,
        decimation: str = "centered",
        zeros: str = "circle",
        shift: int = 0,
        tol: float = 1e-4,
        taps: int | None = None,
        mean: str = "tangent",
        boundary: str = "geodesic",
        averaging_frame: bool = False,
    ) -> None:
        super().__init__()
        means: dict[str, type[Average]] = {
            "tangent": _tangent_mean(geometry, learn_xi),
            "karcher": KarcherAverage,
            "inductive": InductiveAverage,
        }
        require_integer("levels", levels, 1)
        require_integer("shift", shift)
        if taps is not None:
            require_integer("taps", taps, 1)
        require_xi(xi)
        if not is_positive_number(tol):
            raise ValueError(f"tol must be a small positive number, got {tol!r}")
        require_choice("decimation", decimation, DECIMATIONS)
        require_choice("zeros", zeros, ZERO_RULES)
        require_choice("mean", mean, means)
        require_choice("boundary", boundary, BOUNDARIES)

        mask = resolve_mask(mask)
        up = refinement_stencil(mask)
        down, self.learned = decimation_weights(
            mask,
            levels=levels,
            xi=xi,
            learn_xi=learn_xi,
            decimation=decimation,
            zeros=zeros,
            shift=shift,
            tol=tol,
            taps=taps,
        )
        only_base = not learn_xi and np.flatnonzero(down.weights[0]).tolist() == [-down.start]
        self.geometry, self.levels, self.averaging_frame = geometry, int(levels), averaging_frame
        self.refinement = means[mean](geometry, up, boundary)
        self.decimation = (Subsample if only_base else means[mean])(geometry, down, boundary)
        self.reach = (down.reach + 2 * up.reach + 2) * (2**self.levels - 1)
        # Constants are float64 attributes, not buffers, which `.half()` would round for good.
        self.alpha = self.refinement.prepare(torch.from_numpy(up.weights))
        self.gamma = self.decimation.prepare(torch.from_numpy(down.weights))
        self.initial_xi = torch.from_numpy(np.full(levels, float(xi)))

    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        if self.learned is None:
            return self.initial_xi.clone()
        return self.learned.xi()

    def gammas(self, like: Tensor) -> list[Tensor]:
        """Each level's weights for `decimate`, in the dtype and device of `like`."""
        if self.learned is None:
            return [self.gamma.to(like)] * self.levels
        return list(self.decimation.prepare(self.learned(like)).unbind(0))

    def refine(self, coarse: Tensor, count: int, lengths: Tensor | None = None) -> Tensor:
        """The first `count` predictions from a coarse sequence of the given `lengths`."""
        if not torch.jit.is_scripting():
            if fusion.applies(self.refinement, coarse):
                weights = self.alpha.to(coarse)
                return fusion.average(self.refinement, coarse, weights, lengths, count)
        return head(self.refinement(coarse, self.alpha.to(coarse), lengths), count)

    def decimate(self, points: Tensor, weights: Tensor, lengths: Tensor | None = None) -> Tensor:
        """One level down, with that level's entry of `self.gammas(points)`."""
        if not torch.jit.is_scripting():
            if fusion.applies(self.decimation, points):
                count = self.decimation.window_count(points)
                return fusion.average(self.decimation, points, weights, lengths, count)
        return self.decimation(points, weights, lengths)

    def difference(self, base: Tensor, points: Tensor) -> Tensor:
        """`points ⊖ base`, for planes of one shape."""
        if not torch.jit.is_scripting():
            if fusion.applies(self.refinement, base):
                method = "log" if self.averaging_frame else "difference"
                return fusion.pointwise(self.geometry, method, base, points)
        if self.averaging_frame:
            return self.geometry.log(base, points)
        return self.geometry.difference(base, points)

    def displace(self, base: Tensor, details: Tensor) -> Tensor:
        """`base ⊕ details`, for planes of one shape."""
        if not torch.jit.is_scripting():
            if fusion.applies(self.refinement, base):
                method = "exp" if self.averaging_frame else "displace"
                return fusion.pointwise(self.geometry, method, base, details)
        if self.averaging_frame:
            return self.geometry.exp(base, details)
        return self.geometry.displace(base, details)

    def coarsen(self, points: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        """The sequence at every level, from the coarsest to `points` itself."""
        weights = self.gammas(points)
        sequences = [points]
        for level in range(self.levels - 1, -1, -1):
            sequences = [self.decimate(sequences[0], weights[level], lengths)] + sequences
            lengths = halved(lengths)
        return sequences

    def lengths_at(self, level: int, lengths: Tensor | None) -> Tensor | None:
        """The lengths of `coarsen(...)[level]`."""
        for _ in range(self.levels - level):
            lengths = halved(lengths)
        return lengths

    def details(
        self, sequences: list[Tensor], lengths: Tensor | None = None, closed_loop: bool = False
    ) -> list[Tensor]:
        """The details between the sequences that `coarsen` gave.

        A prediction jumps where neighbours are a half turn apart, so a rounding error in
        synthesis could tip it the other way. With `closed_loop`, each level is predicted from
        the very points that synthesis will compute.
        """
        current = sequences[0]
        details: list[Tensor] = []
        for level in range(self.levels):
            finer = sequences[level + 1]
            predicted = self.refine(current, finer.shape[-1], self.lengths_at(level, lengths))
            details.append(self.difference(predicted, finer))
            current = finer
            if closed_loop and level + 1 < self.levels:
                current = self.displace(predicted, details[-1])
        return details

    def synthesise(
        self, coarse: Tensor, details: list[Tensor], lengths: Tensor | None = None
    ) -> Tensor:
        """The sequence that a coarse one and its details stand for."""
        for level, detail in enumerate(details):
            predicted = self.refine(coarse, detail.shape[-1], self.lengths_at(level, lengths))
            coarse = self.displace(predicted, detail)
        return coarse
