"""The pyramid on planes, without checks or conversions. Layers, denoisers and the codec share it."""

import math
import numbers

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid.filters.decimation import DECIMATIONS
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.reverse import ZERO_RULES, require_xi
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.averages import Average, IncrementAverage, Subsample, WindowAverage
from torch_pyramid.transform.boundary import BOUNDARIES, halved
from torch_pyramid.transform.intrinsic_means import InductiveAverage, KarcherAverage
from torch_pyramid.transform.weights import decimation_weights, refinement_stencil


class PlanarPyramid(nn.Module):
    """See `PseudoReversePyramid` for the options. `lengths` has the shape `(*batch, 1)`.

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
    ) -> None:
        super().__init__()
        means: dict[str, type[Average]] = {
            "tangent": IncrementAverage if geometry.is_group else WindowAverage,
            "karcher": KarcherAverage,
            "inductive": InductiveAverage,
        }
        require_integer("levels", levels, 1)
        require_integer("shift", shift)
        if taps is not None:
            require_integer("taps", taps, 1)
        require_xi(xi)
        if not isinstance(tol, numbers.Real) or not 0 < tol < math.inf:
            raise ValueError(f"tol must be a small positive number, got {tol!r}")
        require_choice("decimation", decimation, DECIMATIONS)
        require_choice("zeros", zeros, ZERO_RULES)
        require_choice("mean", mean, means)
        require_choice("boundary", boundary, BOUNDARIES)

        mask = resolve_mask(mask)
        up = refinement_stencil(mask)
        down, self.gamma = decimation_weights(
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
        self.geometry, self.levels = geometry, int(levels)
        self.alpha = torch.from_numpy(up.weights)
        self.refinement = means[mean](geometry, up, boundary)
        self.decimation = (Subsample if only_base else means[mean])(geometry, down, boundary)
        self.reach = (down.reach + 2 * up.reach + 2) * (2**self.levels - 1)

    def refine(self, coarse: Tensor, count: int, lengths: Tensor | None = None) -> Tensor:
        """`count` predictions from a coarse sequence of the given `lengths`."""
        return self.refinement(coarse, self.alpha.to(coarse), count, lengths)

    def decimate(self, points: Tensor, weights: Tensor, lengths: Tensor | None = None) -> Tensor:
        """One level down, with that level's row of `self.gamma(points)`."""
        return self.decimation(points, weights, (points.shape[-1] + 1) // 2, lengths)

    def coarsen(self, points: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        """The sequence at every level, from the coarsest to `points` itself."""
        weights = self.gamma(points)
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
            details.append(self.geometry.difference(predicted, finer))
            current = finer
            if closed_loop and level + 1 < self.levels:
                current = self.geometry.displace(predicted, details[-1])
        return details

    def synthesise(
        self, coarse: Tensor, details: list[Tensor], lengths: Tensor | None = None
    ) -> Tensor:
        """The sequence that a coarse one and its details stand for."""
        for level, detail in enumerate(details):
            predicted = self.refine(coarse, detail.shape[-1], self.lengths_at(level, lengths))
            coarse = self.geometry.displace(predicted, detail)
        return coarse
