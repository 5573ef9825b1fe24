"""What the denoisers share: their inputs, and the loop over shifts of the pyramid."""

import torch
from torch import Tensor, nn

from torch_pyramid._modes import is_concrete, without_autocast
from torch_pyramid.denoising.repair import Repair, nearest_valid
from torch_pyramid.manifolds.geometry import components_first, components_last, refuse_where
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.inputs import Gate
from torch_pyramid.transform.planar import PlanarPyramid

# A long sequence is denoised in chunks. Samples beyond the overlap reach only the covariance
# of the coarsest details, and move the result by far less than the noise that is left.
CHUNK = 1 << 15
OVERLAP = 1 << 12


class Denoiser(nn.Module):
    """From users' points to planes `(*components, N, T)` and back."""

    def __init__(self, pyramid: PlanarPyramid, validate: bool) -> None:
        super().__init__()
        self.pyramid = pyramid
        self.gate = Gate(pyramid.geometry, validate)
        self.repair = Repair(pyramid.geometry)

    def planes_in(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Points, lengths `(N, 1)` and validity `(N, T)`. Missing samples repeat a neighbour."""
        rank = self.gate.geometry.point_rank
        ends = self.gate.lengths_of(x, lengths)
        shape = list(x.shape[: x.dim() - rank])
        if ends is None:
            counts = torch.full(shape[:-1] + [1], shape[-1], dtype=torch.long, device=x.device)
        else:
            counts = ends.expand(shape[:-1] + [1])
        usable = torch.arange(shape[-1], device=x.device) < counts
        if valid is not None:
            usable = usable & self._checked_mask(valid, shape, x)
            if not torch.jit.is_scripting():
                if self.gate.validate and is_concrete(usable):
                    refuse_where(
                        ~usable.any(-1), "a sequence has no valid sample; expected at least one"
                    )
            x = components_last(take(components_first(x, rank), nearest_valid(usable)[0]), rank)
        points = self.gate.points_in(x, ends)
        axes = points.dim() - len(shape)
        return (
            points.unsqueeze(axes).flatten(axes, -2),
            counts.reshape(-1, 1),
            usable.reshape(-1, shape[-1]),
        )

    def planes_out(self, points: Tensor, lengths: Tensor, x: Tensor) -> Tensor:
        return self.gate.points_out(points, lengths, x).reshape(x.shape)

    def _checked_mask(self, valid: Tensor, shape: list[int], x: Tensor) -> Tensor:
        if not torch.jit.is_scripting():
            valid = torch.as_tensor(valid, device=x.device)
        if valid.dtype != torch.bool:
            raise TypeError(f"valid must be a boolean mask, got dtype {valid.dtype}")
        fits = 0 < valid.dim() <= len(shape) and valid.shape[-1] == shape[-1]
        if fits:
            for axis in range(2, valid.dim() + 1):
                fits = fits and (valid.shape[-axis] == shape[-axis] or valid.shape[-axis] == 1)
        if not fits:
            raise ValueError(
                f"valid must have the shape {shape}, or broadcast to it, got {list(valid.shape)}"
            )
        return valid

    def analyse(self, points: Tensor, lengths: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The coarse sequence, and the details."""
        if not torch.jit.is_scripting():
            return without_autocast(self._analyse, points, points, lengths)
        return self._analyse(points, lengths)

    def _analyse(self, points: Tensor, lengths: Tensor) -> tuple[Tensor, list[Tensor]]:
        sequences = self.pyramid.coarsen(points, lengths)
        return sequences[0], self.pyramid.details(sequences, lengths)

    def synthesise(self, coarse: Tensor, details: list[Tensor], lengths: Tensor) -> Tensor:
        """The inverse of `analyse`."""
        if not torch.jit.is_scripting():
            return without_autocast(self.pyramid.synthesise, coarse, coarse, details, lengths)
        return self.pyramid.synthesise(coarse, details, lengths)

    def mean_of(self, copies: list[Tensor]) -> Tensor:
        """The mean of nearly equal estimates, given in groups `(..., S, N, T)`."""
        first, geometry = copies[0].narrow(-3, 0, 1), self.gate.geometry
        ways = torch.cat([geometry.log(first, group) for group in copies], -3)
        return geometry.exp(first.squeeze(-3), ways.mean(-3))

    def inside(self, level: int, count: int, lengths: Tensor, like: Tensor) -> Tensor:
        """1 for the details of a level that are not padding, else 0."""
        period = 1 << (self.pyramid.levels - 1 - level)
        return (torch.arange(count, device=lengths.device) * period < lengths).to(like.dtype)
