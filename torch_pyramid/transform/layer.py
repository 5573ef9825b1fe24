"""The layers that users put in their networks."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice
from torch_pyramid._runtime import at_least_float32
from torch_pyramid.filters import gains, laurent
from torch_pyramid.filters.masks import Mask
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.inputs import InputChecks
from torch_pyramid.transform.plan import Call
from torch_pyramid.transform.pyramid import Pyramid
from torch_pyramid.transform.reference import MEANS
from torch_pyramid.transform.route import Route
from torch_pyramid.transform.weights import Filters, design_weights

_MOST_STATIONARY_LEVELS = 16


class PseudoReversePyramid(nn.Module):
    """Split a manifold-valued sequence into a coarse curve and tangent details, and put it back.

    Args:
        manifold: `"quaternion"` (xyzw), `"quaternion_wxyz"`, `"so3"`, `"rotvec"`, `"rot6d"`,
            `"se3"`, `"pose"`, `"sphere"`, `"spd"`, `"euclidean"`, or a
            `geoopt.Manifold` with `expmap` and `logmap`.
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
        time_axis: The axis that is time, in points and details alike. By default, the one just
            before the point.
        stationary: Smooth without halving, so that the coarse curve and all details have the
            input's length, and shifting the input shifts them.

    The dtype and device follow the input, and all other axes are batch. For a padded batch, every
    method takes the `lengths` of its input; padding comes back as zero details and repeated points.

    >>> layer = PseudoReversePyramid("quaternion", levels=2)
    >>> x = torch.nn.functional.normalize(torch.randn(8, 101, 4), dim=-1)
    >>> pyramid = layer(x)
    >>> pyramid.coarse.shape, [detail.shape[1] for detail in pyramid.details]
    (torch.Size([8, 26, 4]), [51, 101])
    >>> bool((layer.synthesis(pyramid) * x).sum(-1).abs().min() > 0.99999)
    True
    """

    _version = 2
    __jit_ignored_attributes__: ClassVar[list[str]] = ["plan"]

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
        time_axis: int | None = None,
        stationary: bool = False,
    ) -> None:
        super().__init__()
        geometry = resolve_geometry(manifold)
        require_choice("mean", mean, MEANS)
        require_choice("boundary", boundary, BOUNDARIES)
        filters = Filters(mask, levels, xi, learn_xi, decimation, zeros, shift, tol, taps)
        weights = design_weights(filters)
        self.stationary = bool(stationary)
        if self.stationary and levels > _MOST_STATIONARY_LEVELS:
            raise ValueError(
                f"stationary=True takes at most {_MOST_STATIONARY_LEVELS} levels, since each "
                f"doubles the filter's length; got levels={levels}"
            )
        self.alpha, self.gamma = Constant(weights.up.weights), weights.gamma
        self.plan = weights.plan(geometry.name, mean, boundary, self.stationary)
        self.route = Route(geometry, self.plan)
        self.reference = self.route.reference
        # `refine` and `decimate` change the rate in a stationary layer too.
        self.halving = Route(geometry, weights.plan(geometry.name, mean, boundary, False))
        self.checks = InputChecks(geometry, time_axis)
        self.register_load_state_dict_pre_hook(_upgrade_state_dict)
        self.levels, self.validate = int(levels), validate
        self.reach = self.plan.reach(self.levels)
        self.summary = (
            f"{geometry.name!r}, levels={levels}, mask={mask!r}, xi={xi}, learn_xi={learn_xi}, "
            f"decimation={decimation!r}, mean={mean!r}, boundary={boundary!r}"
            + ("" if time_axis is None else f", time_axis={time_axis}")
            + (", stationary=True" if stationary else "")
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.summary})"

    @property
    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        return self.gamma.xi()

    @torch.no_grad()
    def noise_gains(self) -> Tensor:
        """`(levels + 1,)`: the RMS that white noise of size 1 leaves, far from the ends.

        The first is that of the coarse curve. Those of the details follow, coarsest first.

        >>> PseudoReversePyramid("so3", levels=2).noise_gains().round(decimals=1)
        tensor([2.6000, 1.8000, 0.9000])
        """
        like, window = self.alpha.values, self.plan.decimation
        weights = self.gamma.smoothing(like) if self.stationary else self.gamma(like)
        smoothers = [laurent.Filter(row, window.start) for row in weights.flip(0).tolist()]
        if window.spacing == 2:
            smoothers = [laurent.spread(smoother) for smoother in smoothers]
        phases = [laurent.Filter(row, self.plan.refinement.start) for row in like.tolist()]
        found = gains.noise_gains(smoothers, None if self.stationary else phases)
        return torch.from_numpy(found).to(torch.get_default_dtype())

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Pyramid:
        """Analyse `(..., T, *point)`, for any `T >= 1`."""
        time = self.checks.time_of(x)
        parts = self.parts_of(at_least_float32(x), time, self.checks.lengths_of(x, time, lengths))
        parts = _in_dtype_of(x, parts)
        return Pyramid(parts[0], parts[1:])

    def parts_of(self, points: Tensor, time: int, lengths: Tensor | None) -> list[Tensor]:
        """For this package: the coarse points and the details of input that has been checked."""
        weights = self.gamma.smoothing(points) if self.stationary else self.gamma(points)
        call = Call(self.alpha(points), lengths, time, self.validate)
        return self.route.analyse(points, weights, call)

    @torch.jit.export
    def synthesis(self, pyramid: Pyramid, lengths: Tensor | None = None) -> Tensor:
        """Put a pyramid back together. `lengths` are those of the full sequences."""
        coarse, details = pyramid
        time = self.checks.time_of(coarse)
        if len(details) != self.levels:
            raise ValueError(f"expected details for {self.levels} levels, got {len(details)}")
        self.checks.require_details(coarse, details, time, self.stationary)
        lengths = self.checks.lengths_of(coarse, time, lengths, details[-1].shape[time])
        points = at_least_float32(coarse)
        parts = [points] + _in_dtype_of(points, list(details))
        x = self.route.synthesise(parts, Call(self.alpha(points), lengths, time, self.validate))
        return _in_dtype_of(coarse, [x])[0]

    @torch.jit.export
    def approximations(self, pyramid: Pyramid, lengths: Tensor | None = None) -> list[Tensor]:
        """`levels + 1` sequences of the full length, each with one more level than the one before.

        The first is from the coarse curve alone, and the last is `synthesis`.
        """
        coarse, given = pyramid
        details, zeros = list(given), [torch.zeros_like(detail) for detail in given]
        return [
            self.synthesis(Pyramid(coarse, details[:kept] + zeros[kept:]), lengths)
            for kept in range(self.levels + 1)
        ]

    @torch.jit.export
    def refine(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Subdivide once: T points become 2T."""
        time = self.checks.time_of(x)
        lengths, points = self.checks.lengths_of(x, time, lengths), at_least_float32(x)
        shape = self.checks.detail_shape(x)
        shape[time] *= 2
        parts, ends = [points, points.new_zeros(shape)], None if lengths is None else 2 * lengths
        finer = self.halving.synthesise(parts, Call(self.alpha(points), ends, time, self.validate))
        return _in_dtype_of(x, [finer])[0]

    @torch.jit.export
    def decimate(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Decimate once, with the finest level's ξ: T points become `ceil(T / 2)`."""
        time = self.checks.time_of(x)
        lengths, points = self.checks.lengths_of(x, time, lengths), at_least_float32(x)
        call = Call(self.alpha(points), lengths, time, self.validate)
        return _in_dtype_of(x, self.halving.analyse(points, self.gamma(points)[-1:], call))[0]


def _in_dtype_of(like: Tensor, parts: list[Tensor]) -> list[Tensor]:
    return [part if part.dtype == like.dtype else part.to(like.dtype) for part in parts]


def _upgrade_state_dict(layer: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    if (version_1 := f"{prefix}planar.learned.raw_xi") in state:
        state[f"{prefix}gamma.raw_xi"] = state.pop(version_1)


class InversePyramid(nn.Module):
    """`layer.synthesis` as a module, for `nn.Sequential`."""

    def __init__(self, layer: PseudoReversePyramid) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, pyramid: Pyramid, lengths: Tensor | None = None) -> Tensor:
        return self.layer.synthesis(pyramid, lengths)
