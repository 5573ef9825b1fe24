"""The layers that users put in their networks."""

from collections.abc import Callable, Sequence

import geoopt
import torch
from torch import Tensor, nn

from torch_pyramid._modes import Result, unrecorded, without_autocast
from torch_pyramid.filters.masks import Mask
from torch_pyramid.manifolds.registry import GEOMETRIES, resolve_geometry
from torch_pyramid.transform.boundary import halved
from torch_pyramid.transform.inputs import Gate
from torch_pyramid.transform.planar import PlanarPyramid
from torch_pyramid.transform.pyramid import Pyramid


class PseudoReversePyramid(nn.Module):
    """Split a manifold-valued sequence into a coarse curve and tangent details, and put it back.

    Args:
        manifold: `"euclidean"`, `"so3"`, `"quaternion"` (xyzw), `"se3"`, `"pose"`, `"sphere"`,
            `"spd"`, or a `geoopt.Manifold` with `expmap` and `logmap`.
        levels: How often the sequence is halved.
        mask: The subdivision mask: a `Mask`, or a name such as `"bspline3"` or `"four_point"`.
        xi: How far the mask's zeros are moved off the unit circle.
        learn_xi: Learn one ξ for each level, kept between 0.1 and 10.
        decimation: `"centered"`, the paper's `"causal"`, or the least-squares `"projection"`.
        zeros: Move the zeros on the `"circle"`, or also those `"outside"` it.
        shift: Decimate from the samples `2k + shift`.
        tol: γ is cut where it falls below this.
        taps: Cut γ to this many coefficients instead.
        mean: `"tangent"`, which is a convolution on groups, `"karcher"` or `"inductive"`.
        boundary: `"geodesic"`, `"constant"`, `"reflect"` or `"periodic"`.
        validate: Check values (NaN, reflections, ...) in eager mode. Shapes are always checked.

    The dtype and device follow the input, and leading axes are batch. For a padded batch, every
    method takes the `lengths` of its input; padding comes back as zero details and repeated points.

    >>> layer = PseudoReversePyramid("quaternion", levels=2)
    >>> x = torch.nn.functional.normalize(torch.randn(8, 101, 4), dim=-1)
    >>> pyramid = layer(x)
    >>> pyramid.coarse.shape, [detail.shape[1] for detail in pyramid.details]
    (torch.Size([8, 26, 4]), [51, 101])
    >>> bool((layer.synthesis(pyramid) * x).sum(-1).abs().min() > 0.99999)
    True
    """

    _version = 1

    def __init__(
        self,
        manifold: "str | geoopt.Manifold",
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
        validate: bool = True,
    ) -> None:
        super().__init__()
        geometry = resolve_geometry(manifold)
        self.gate = Gate(geometry, validate)
        self.planar = PlanarPyramid(
            geometry, levels=levels, mask=mask, xi=xi, learn_xi=learn_xi, decimation=decimation,
            zeros=zeros, shift=shift, tol=tol, taps=taps, mean=mean, boundary=boundary,
        )  # fmt: skip
        self.levels = self.planar.levels
        self.summary = (
            f"{geometry.name!r}, levels={levels}, mask={mask!r}, xi={xi}, learn_xi={learn_xi}, "
            f"decimation={decimation!r}, mean={mean!r}, boundary={boundary!r}"
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.summary})"

    @property
    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        return self.planar.xi()

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Pyramid:
        """Analyse `(..., T, *point)`, for any `T >= 1`."""
        lengths = self.gate.lengths_of(x, lengths)
        if not torch.jit.is_scripting():
            return self._eagerly(self._analyse, x, lengths)
        return self._analyse(x, lengths)

    @torch.jit.export
    def synthesis(self, pyramid: Pyramid, lengths: Tensor | None = None) -> Tensor:
        """Put a pyramid back together. `lengths` are those of the full sequences."""
        coarse, details = pyramid
        batch = self._check_pyramid(coarse, details)
        lengths = self.gate.lengths(lengths, batch, details[-1].shape[len(batch)], coarse)
        if not torch.jit.is_scripting():
            return self._eagerly(self._synthesise, coarse, details, lengths, followed=details)
        return self._synthesise(coarse, details, lengths)

    @torch.jit.export
    def refine(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Subdivide once: T points become 2T."""
        lengths = self.gate.lengths_of(x, lengths)
        if not torch.jit.is_scripting():
            return self._eagerly(self._refine, x, lengths)
        return self._refine(x, lengths)

    @torch.jit.export
    def decimate(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Decimate once, with the finest level's ξ: T points become `ceil(T / 2)`."""
        lengths = self.gate.lengths_of(x, lengths)
        if not torch.jit.is_scripting():
            return self._eagerly(self._decimate, x, lengths)
        return self._decimate(x, lengths)

    def _eagerly(
        self, step: Callable[..., Result], x: Tensor, *rest: object, followed: Sequence[Tensor] = ()
    ) -> Result:
        """`step(x, *rest)`. `followed` are the tensors in `rest` that may need gradients."""
        # A stock manifold may learn its curvature.
        learns = self.planar.learned is not None or self.planar.geometry.name not in GEOMETRIES
        with unrecorded(x, learns or any(part.requires_grad for part in (x, *followed))):
            return without_autocast(step, x, x, *rest)

    def _analyse(self, x: Tensor, lengths: Tensor | None) -> Pyramid:
        geometry = self.planar.geometry
        sequences = self.planar.coarsen(self.gate.points_in(x, lengths), lengths)
        coarse = self.gate.points_out(sequences[0], self.planar.lengths_at(0, lengths), x)
        if not geometry.is_flat:
            sequences[0] = geometry.pack(coarse.to(sequences[0].dtype))
        planes = self.planar.details(sequences, lengths, closed_loop=not geometry.is_flat)
        details = [
            self.gate.detail_out(detail, self.planar.lengths_at(level + 1, lengths), x)
            for level, detail in enumerate(planes)
        ]
        return Pyramid(coarse, details)

    def _synthesise(self, coarse: Tensor, details: list[Tensor], lengths: Tensor | None) -> Tensor:
        points = self.gate.points_in(coarse, self.planar.lengths_at(0, lengths))
        planes = [
            self.gate.detail_in(detail, self.planar.lengths_at(level + 1, lengths), points)
            for level, detail in enumerate(details)
        ]
        return self.gate.points_out(
            self.planar.synthesise(points, planes, lengths), lengths, coarse
        )

    def _refine(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        points = self.gate.points_in(x, lengths)
        finer = self.planar.refine(points, 2 * points.shape[-1], lengths)
        return self.gate.points_out(finer, None if lengths is None else 2 * lengths, x)

    def _decimate(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        points = self.gate.points_in(x, lengths)
        coarser = self.planar.decimate(points, self.planar.gammas(points)[-1], lengths)
        return self.gate.points_out(coarser, halved(lengths), x)

    def _check_pyramid(self, coarse: Tensor, details: list[Tensor]) -> list[int]:
        """Check that the parts belong together, and return their batch shape."""
        self.gate.check_shape(coarse)
        if len(details) != self.levels:
            raise ValueError(f"expected details for {self.levels} levels, got {len(details)}")
        time = coarse.dim() - self.planar.geometry.point_rank - 1
        batch, count = list(coarse.shape[:time]), coarse.shape[time]
        tail = self.planar.geometry.detail_shape_at(list(coarse.shape))
        for level, detail in enumerate(details):
            shape = list(detail.shape)
            if not detail.is_floating_point():
                raise TypeError(
                    f"details[{level}] must be floating-point, got dtype {detail.dtype}"
                )
            if (
                shape[:time] != batch
                or shape[time + 1 :] != tail
                or (shape[time] + 1) // 2 != count
            ):
                raise ValueError(
                    f"details[{level}] has the shape {shape}; expected batch axes {batch}, then "
                    f"{2 * count - 1} or {2 * count} samples, then {tail}. Details run from "
                    "coarsest to finest"
                )
            count = shape[time]
        return batch


class InversePyramid(nn.Module):
    """`layer.synthesis` as a module, for `nn.Sequential`."""

    def __init__(self, layer: PseudoReversePyramid) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, pyramid: Pyramid, lengths: Tensor | None = None) -> Tensor:
        return self.layer.synthesis(pyramid, lengths)
