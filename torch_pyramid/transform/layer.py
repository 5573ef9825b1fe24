"""The layers that users put in their networks."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import at_least_float32, is_traced
from torch_pyramid.filters import gains, laurent
from torch_pyramid.filters.masks import Mask
from torch_pyramid.manifolds.layouts import LayoutGeometry, parts_of, resolve_layout
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.coefficients import as_odd_samples, odd_samples, what_is_missing
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.inputs import InputChecks, channels_last
from torch_pyramid.transform.layout_route import LayoutRoute
from torch_pyramid.transform.plan import Call, Plan
from torch_pyramid.transform.pyramid import Pyramid
from torch_pyramid.transform.reference import MEANS
from torch_pyramid.transform.route import Route
from torch_pyramid.transform.weights import Filters, design_weights

_MOST_STATIONARY_LEVELS = 16


class PseudoReversePyramid(nn.Module):
    """Split a manifold-valued sequence into a coarse curve and tangent details, and put it back.

    Args:
        manifold: `"quaternion"` (xyzw), `"quaternion_wxyz"`, `"so3"`, `"rotvec"`, `"rot6d"`,
            `"rot6d_columns"`, `"rot6d_interleaved"`, `"se3"`, `"pose"`, `"sphere"`, `"angle"`,
            `"spd"`, `"euclidean"`; a layout such as `"3 euclidean + 22 rot6d"`; or a
            `geoopt.Manifold` with `expmap` and `logmap`.
        levels: How often the sequence is halved.
        mask: The subdivision mask: a `Mask`, or a name such as `"bspline3"` or `"four_point"`.
        xi: How far the mask's zeros are moved off the unit circle.
        learn_xi: Learn one ξ for each level, kept between 0.1 and 10.
        decimation: `"centered"`, the paper's `"causal"`, or the least-squares `"projection"`.
            "Causal" describes γ alone: the default boundary, and all details, still look ahead.
        zeros: Move the zeros on the `"circle"`, or also those `"outside"` it.
        shift: Decimate from the samples `2k + shift`.
        tol: γ is cut where it falls below this.
        taps: Cut γ to this many coefficients instead.
        mean: `"tangent"`, which is a convolution on groups, `"karcher"` or `"inductive"`.
        boundary: `"geodesic"`, `"constant"`, `"reflect"` or `"periodic"`.
        validate: Check values (NaN, reflections, ...) in eager mode. Shapes are always checked.
        time_axis: The axis that is time, in points and details alike. By default, the last one
            that holds no point.
        channel_axis: Where a point's only axis lies, if not last. `(B, C, T)` has 1.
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
        channel_axis: int | None = None,
    ) -> None:
        super().__init__()
        geometry = resolve_layout(manifold)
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
        self.checks = InputChecks(geometry, time_axis, channel_axis)
        amplifies = weights.amplifies_noise(levels, self.stationary)
        self.route = _route(self.checks, self.plan._replace(may_stray=amplifies))
        if isinstance(self.route, Route):
            self.reference = self.route.reference
        # `refine` and `decimate` change the rate in a stationary layer too.
        self.halving = _route(self.checks, weights.plan(geometry.name, mean, boundary, False))
        self.missing = what_is_missing(self.checks.geometry, self.plan, self.alpha, self.gamma)
        self.register_load_state_dict_pre_hook(_upgrade_state_dict)
        self.levels, self.validate = int(levels), validate
        self.reach = self.plan.reach(self.levels)
        self.summary = (
            f"{geometry.name!r}, levels={levels}, mask={mask!r}, xi={xi}, learn_xi={learn_xi}, "
            f"decimation={decimation!r}, mean={mean!r}, boundary={boundary!r}"
            + ("" if time_axis is None else f", time_axis={time_axis}")
            + ("" if channel_axis is None else f", channel_axis={channel_axis}")
            + (", stationary=True" if stationary else "")
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.missing = what_is_missing(self.checks.geometry, self.plan, self.alpha, self.gamma)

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
        parts = self._analyse(self.checks.arranged(x), lengths)
        parts = self.checks.all_restored(parts, x.dtype)
        return Pyramid(parts[0], parts[1:])

    def _analyse(self, x: Tensor, lengths: Tensor | None) -> list[Tensor]:
        time = self.checks.time_of(x)
        lengths, points = self.checks.lengths_of(x, time, lengths), at_least_float32(x)
        weights = self.gamma.smoothing(points) if self.stationary else self.gamma(points)
        rounding = (
            2.0**13 if x.dtype == torch.float16 else 2.0**16 if x.dtype == torch.bfloat16 else 0.0
        )
        call = Call(self.alpha(points), lengths, time, self.validate, rounding)
        return self.route.analyse(points, weights, call)

    @torch.jit.export
    def synthesis(self, pyramid: Pyramid, lengths: Tensor | None = None) -> Tensor:
        """Put a pyramid back together. `lengths` are those of the full sequences."""
        coarse, details = pyramid
        points, axis = self.checks.arranged(coarse), self.checks.channel_axis
        x = self._synthesise(points, [channels_last(detail, axis) for detail in details], lengths)
        return self.checks.restored(x, coarse.dtype)

    def _synthesise(self, coarse: Tensor, details: list[Tensor], lengths: Tensor | None) -> Tensor:
        time = self.checks.time_of(coarse)
        if len(details) != self.levels:
            raise ValueError(f"expected details for {self.levels} levels, got {len(details)}")
        self.checks.require_details(coarse, details, time, self.stationary)
        lengths = self.checks.lengths_of(coarse, time, lengths, details[-1].shape[time])
        points = at_least_float32(coarse)
        parts = [points] + [d if d.dtype == points.dtype else d.to(points.dtype) for d in details]
        return self.route.synthesise(parts, Call(self.alpha(points), lengths, time, self.validate))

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
    def from_coarse(self, coarse: Tensor, length: int, lengths: Tensor | None = None) -> Tensor:
        """The sequence of that `length` which has this coarse curve, and no details."""
        if not torch.jit.is_scripting():
            if not is_traced():
                require_integer("length", length, 1)
        points = self.checks.arranged(coarse)
        time, counts = self.checks.time_of(points), self._counts(length)
        if counts[0] != points.shape[time]:
            raise ValueError(
                f"a sequence of length {length} has {counts[0]} coarse points in this layer, got "
                f"{points.shape[time]}"
            )
        details = [self._zero_details(points, time, count) for count in counts[1:]]
        return self.checks.restored(self._synthesise(points, details, lengths), coarse.dtype)

    @torch.jit.export
    def coefficients(self, x: Tensor) -> Tensor:
        """T rows of a detail's size: the coarse curve's start and steps, then the odd details.

        The details run from coarsest to finest. It needs an interpolating mask on a group.
        """
        self._require_coefficients()
        points = self.checks.arranged(x)
        time = self.checks.time_of(points)
        parts = self._analyse(at_least_float32(points), None)
        rows = [self.route.steps(parts[0], time)] + [odd_samples(d, time) for d in parts[1:]]
        return self.checks.restored(torch.cat(rows, time), x.dtype)

    @torch.jit.export
    def from_coefficients(self, z: Tensor) -> Tensor:
        """The inverse of `coefficients`. Any finite tensor of their shape gives valid points."""
        self._require_coefficients()
        rows = self.checks.arranged(z)
        time = self.checks.time_of_details(rows)
        rows, counts = at_least_float32(rows), self._counts(rows.shape[time])
        steps = rows.index_select(time, torch.arange(counts[0], device=rows.device))
        details = [as_odd_samples(rows, time, counts[k], counts[k + 1]) for k in range(self.levels)]
        x = self._synthesise(self.route.from_steps(steps, time), details, None)
        return self.checks.restored(x, z.dtype)

    def _require_coefficients(self) -> None:
        if self.missing != "":
            raise ValueError(f"coefficients need {self.missing}")

    def _counts(self, length: int) -> list[int]:
        """The samples of the coarse curve, and of each level."""
        periods = [1 if self.stationary else 1 << depth for depth in range(self.levels, -1, -1)]
        return [(length + period - 1) // period for period in periods]

    def _zero_details(self, points: Tensor, time: int, count: int) -> Tensor:
        shape = self.checks.detail_shape(points)
        shape[time] = count
        return points.new_zeros(shape)

    @torch.jit.export
    def refine(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Subdivide once: T points become 2T."""
        points = self.checks.arranged(x)
        time = self.checks.time_of(points)
        lengths, points = self.checks.lengths_of(points, time, lengths), at_least_float32(points)
        parts = [points, self._zero_details(points, time, 2 * points.shape[time])]
        call = Call(
            self.alpha(points), None if lengths is None else 2 * lengths, time, self.validate
        )
        return self.checks.restored(self.halving.synthesise(parts, call), x.dtype)

    @torch.jit.export
    def decimate(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Decimate once, with the finest level's ξ: T points become `ceil(T / 2)`."""
        points = self.checks.arranged(x)
        time = self.checks.time_of(points)
        lengths, points = self.checks.lengths_of(points, time, lengths), at_least_float32(points)
        call = Call(self.alpha(points), lengths, time, self.validate)
        parts = self.halving.analyse(points, self.gamma(points)[-1:], call)
        return self.checks.restored(parts[0], x.dtype)


def _route(checks: InputChecks, plan: Plan) -> Route | LayoutRoute:
    geometry, routes = checks.geometry, []
    for part in parts_of(geometry):
        may_stray = plan.may_stray and part.radius < torch.inf
        routes.append(Route(part, plan._replace(manifold=part.name, may_stray=may_stray)))
    if not isinstance(geometry, LayoutGeometry):
        return routes[0]
    return LayoutRoute(geometry, routes, -1 if checks.channel_axis is None else checks.channel_axis)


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
