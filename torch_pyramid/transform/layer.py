"""The layers that users put in their networks."""

import json
from typing import ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import has_values, is_exporting, is_traced
from torch_pyramid.filters import gains
from torch_pyramid.filters.laurent import Array
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.reverse import has_xi
from torch_pyramid.manifolds.layouts import LayoutGeometry, name_of, parts_of, resolve_layout
from torch_pyramid.manifolds.stock import StockGeometry
from torch_pyramid.pyramid import Pyramid, PyramidOrTuple, as_pyramid
from torch_pyramid.storage.migrations import FORMER_XI, guard_changed_defaults, upgrade_layer_keys
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.coefficients import as_odd_samples, odd_samples, what_is_missing
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.dispatch import Dispatcher
from torch_pyramid.transform.gammas import FixedGamma
from torch_pyramid.transform.gate.axes import channels_back, channels_last, time_beside_channels
from torch_pyramid.transform.gate.gate import Gate, as_tensor
from torch_pyramid.transform.gate.marks import as_given
from torch_pyramid.transform.gate.values import require_way_back, without_padding
from torch_pyramid.transform.layout_dispatch import LayoutDispatcher
from torch_pyramid.transform.reference.levels import MEANS
from torch_pyramid.transform.spec import Call, PyramidSpec
from torch_pyramid.transform.stencils import filters_of
from torch_pyramid.transform.weights import Filters, Xi, design_weights, needs_former_xi

_MOST_STATIONARY_LEVELS = 16
_XI = "<xi>"  # where the summary shows the present ξ


class PseudoReversePyramid(nn.Module):
    """Split a manifold-valued sequence into a coarse curve and tangent details, and put it back.

    The dtype and the device follow the input. Every axis that is neither time nor part of a point
    is a batch axis. Synthesis is exact for all options; they decide what the details hold.

    Args:
        manifold: `"quaternion"` (xyzw), `"quaternion_wxyz"`, `"so3"`, `"rotvec"`, `"rot6d"`,
            `"rot6d_columns"`, `"rot6d_interleaved"`, `"se3"`, `"pose"`, `"sphere"`, `"angle"`,
            `"spd"`, `"spd_log"` or `"euclidean"`. It may also be a layout such as
            `"3 euclidean + 22 rot6d"`, or a `geoopt.Manifold` with `expmap` and `logmap`.
        levels: How often the sequence is halved. A stationary layer takes up to 16.
        mask: The subdivision mask. `"least_squares"` is the paper's. The others are
            `"least_squares_<n>_<degree>"`, `"bspline<degree>"`, `"two_point"`, `"four_point"`,
            `"six_point"`, `"eight_point"`, and any `Mask`.
        xi: The mask's zeros on the unit circle are scaled by `1 + ξ`. Give one number, or one for
            each level from coarsest to finest. By default it is 3. A larger ξ gives a shorter γ, a
            cleaner coarse curve and larger even details.
        learn_xi: Learn one ξ for each level, between 0.1 and 10. γ then has room for about 190
            taps, unless you give `taps`. Only the CPU's kernels skip the taps that are too small to
            count, so freeze it after training. A layer with `xi=trained.xi` takes the same
            state dict.
        decimation: `"centered"` is the mean of the reverses with the zeros moved out and in. Its
            even details fall as h². `"causal"` is the paper's, which delays the coarse curve, and
            whose even details fall as h. Its details and the default boundary still look ahead.
            `"projection"` is the least-squares `(SᵀS)⁻¹Sᵀ`, which has no ξ and suits B-splines.
        zeros: Move the zeros on the `"circle"`, or also those `"outside"` it, which shortens γ for
            B-splines of high degree.
        shift: Decimate from the samples `2k + shift`.
        tol: γ is cut where it falls below this, and scaled to sum to 1.
        taps: Cut γ to this many coefficients instead. A symmetric γ may keep one fewer.
        mean: `"tangent"` averages in a tangent space, which is a convolution on groups.
            `"karcher"` iterates to the centre of mass, and warns if it does not converge.
            `"inductive"` is the paper's folding along geodesics.
        boundary: `"geodesic"` carries the motion on, so a steady spin has zero details up to both
            ends. `"constant"`, `"reflect"` and `"periodic"` are `numpy.pad`'s edge, reflect and
            wrap. The default is `"geodesic"`, but `"reflect"` for covariances, which would become
            singular if their noise were carried on.
        validate: In eager mode, refuse NaN, overflow and points far off the manifold. Switch it off
            for a network's raw quaternions or matrices. Shapes are always checked.
        time_axis: The axis that is time, in points and details alike, such as 1 for
            `(batch, T, joints, 3)`. By default it is the last axis before the point.
        channel_axis: Where a point's only axis lies, if not last. `(B, C, T)` has 1.
        stationary: Smooth without halving. The coarse curve and all details then have the input's
            length, and shifting the input shifts them.

    Raises:
        ValueError: For an unknown name, an option out of range, or a ξ that would have no effect.

    Example:
        >>> layer = PseudoReversePyramid("quaternion", levels=2)
        >>> x = torch.nn.functional.normalize(torch.randn(8, 101, 4), dim=-1)
        >>> pyramid = layer(x)
        >>> pyramid.coarse.shape, [detail.shape[1] for detail in pyramid.details]
        (torch.Size([8, 26, 4]), [51, 101])
        >>> bool((layer.synthesis(pyramid) * x).sum(-1).abs().min() > 0.99999)
        True
    """

    made_by: str | None
    fixed_gains: list[float]
    _version = 3
    __jit_ignored_attributes__: ClassVar[list[str]] = ["spec", "restoring"]

    def __init__(
        self,
        manifold: "str | geoopt.Manifold",
        *,
        levels: int = 4,
        mask: str | Mask = "least_squares",
        xi: Xi = None,
        learn_xi: bool = False,
        decimation: str = "centered",
        zeros: str = "circle",
        shift: int = 0,
        tol: float = 1e-4,
        taps: int | None = None,
        mean: str = "tangent",
        boundary: str | None = None,
        validate: bool = True,
        time_axis: int | None = None,
        stationary: bool = False,
        channel_axis: int | None = None,
    ) -> None:
        super().__init__()
        geometry = resolve_layout(manifold)
        require_choice("mean", mean, MEANS)
        self.has_new_boundary = boundary is None and geometry.boundary != "geodesic"
        boundary = geometry.boundary if boundary is None else boundary
        require_choice("boundary", boundary, BOUNDARIES)
        filters = Filters(mask, levels, xi, learn_xi, decimation, zeros, shift, tol, taps)
        weights = design_weights(filters)
        self.stationary = bool(stationary)
        if self.stationary and levels > _MOST_STATIONARY_LEVELS:
            raise ValueError(
                f"stationary=True takes at most {_MOST_STATIONARY_LEVELS} levels, since each "
                f"doubles the filter's length; got levels={levels}"
            )
        if isinstance(geometry, StockGeometry):
            self.stock = geometry.manifold  # the one place where its parameters are registered
        self.alpha, self.gamma = Constant(weights.up.weights), weights.gamma
        self.spec = weights.spec(geometry.name, mean, boundary, self.stationary)
        self.gate = Gate(geometry, time_axis, channel_axis)
        amplifies = weights.may_amplify_noise(self.stationary)
        self.dispatcher = _dispatcher(self.gate, self.spec._replace(may_stray=amplifies))
        if isinstance(self.dispatcher, Dispatcher):
            self.reference = self.dispatcher.reference
        # `refine` and `decimate` change the rate in a stationary layer too.
        self.halving = _dispatcher(self.gate, weights.spec(geometry.name, mean, boundary, False))
        self.missing = what_is_missing(self.gate.geometry, self.spec, self.alpha, self.gamma)
        self.register_load_state_dict_pre_hook(upgrade_layer_keys)
        self.levels, self.validate = int(levels), validate
        self.restoring = ['boundary="geodesic"'] * self.has_new_boundary
        self.restoring += [f"xi={FORMER_XI}"] * needs_former_xi(filters, mean)
        shows_xi = has_xi(mask, decimation, zeros)
        guard_changed_defaults(self, shows_xi or geometry.boundary != "geodesic", self.restoring)
        self.made_by = None
        if not geometry.has_uniform_metric or geometry.boundary != "geodesic":
            alpha = resolve_mask(mask)
            self.made_by = json.dumps([alpha.coefficients.tolist(), alpha.start, mean, boundary])
        # Beyond the ends, and where noise is amplified, points lie further out than any input.
        self.may_lose_digits = geometry.needs_float64 and (boundary == "geodesic" or amplifies)
        self.reach = self.spec.reach(self.levels)
        self.fixed_gains = []
        if isinstance(self.gamma, FixedGamma):
            fixed = self.gamma.smoothing_weights if stationary else self.gamma.weights
            self.fixed_gains = self._gains(fixed.array)
        self.summary = (
            f"{geometry.name!r}, levels={levels}, mask={mask!r}, "
            + f"xi={_XI}, learn_xi={learn_xi}, " * shows_xi
            + f"decimation={decimation!r}, mean={mean!r}, boundary={boundary!r}"
            + ("" if time_axis is None else f", time_axis={time_axis}")
            + ("" if channel_axis is None else f", channel_axis={channel_axis}")
            + (", stationary=True" if stationary else "")
        )

    def __repr__(self) -> str:
        xi = [float(f"{each:.4g}") for each in self.xi.tolist()] if has_values(self.xi) else [None]
        shown = self.summary.replace(_XI, str(xi[0] if len(set(xi)) == 1 else xi))
        return f"{type(self).__name__}({shown})"

    @property
    def manifold(self) -> str:
        """Its name, or the stock geoopt manifold that has none."""
        return self.gate.geometry.as_manifold()

    @property
    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        return self.gamma.xi()

    @torch.jit.export
    def noise_gains(self) -> Tensor:
        """How much of the input's white noise each part of the pyramid holds.

        The figures hold far from the ends, and on a curved manifold for small noise.

        Returns:
            `(levels + 1,)` RMS values, for noise of size 1. The first is that of the coarse curve.
            Those of the details follow, coarsest first.

        Raises:
            ValueError: In an exported module with a learned ξ.

        Example:
            >>> PseudoReversePyramid("so3", levels=2).noise_gains().round(decimals=1)
            tensor([0.8000, 1.0000, 0.9000])
        """
        if len(self.fixed_gains) > 0:
            return torch.tensor(self.fixed_gains)
        if not torch.jit.is_scripting():
            if not is_exporting():
                like = self.alpha.values
                weights = self.gamma.smoothing(like) if self.stationary else self.gamma(like)
                return torch.tensor(self._gains(weights.numpy(force=True)))
        raise ValueError(
            "noise_gains of a learned ξ cannot be exported; freeze it with xi=layer.xi"
        )

    def _gains(self, weights: Array) -> list[float]:
        smoothers = filters_of(weights[::-1], self.spec.decimation)
        phases = filters_of(self.alpha.array, self.spec.refinement)
        return gains.noise_gains(smoothers, None if self.stationary else phases).tolist()

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Pyramid:
        """Split the sequences.

        Args:
            x: `(..., T, *point)`, for any `T >= 1`.
            lengths: The true lengths in a padded batch, in the shape of its first batch axes. Each
                sequence then gives what it gives alone, whatever the padding holds. The padding's
                details are zero, and its points repeat the last one.

        Returns:
            A `Pyramid`. A level of length T has T details, and the next has `ceil(T / 2)`.

        Raises:
            ValueError: If `x` holds no points of the manifold, or `lengths` does not fit it.
        """
        if not torch.jit.is_scripting():
            x, lengths = as_tensor(x), None if lengths is None else as_given(lengths)
        parts = self._analyse(self.gate.arranged(x), lengths)
        parts = self.gate.all_restored(parts, x.dtype)
        return self.with_facts((parts[0], parts[1:]), None if lengths is None else lengths.clone())

    def with_facts(self, pyramid: PyramidOrTuple, lengths: Tensor | None = None) -> Pyramid:
        """Tell a plain tuple this layer's manifold and axes.

        Args:
            pyramid: `(coarse, details)`, or a `Pyramid` that lacks some facts.
            lengths: The true lengths in a padded batch.

        Returns:
            A `Pyramid` that `ops` and the plots take as it is.

        Raises:
            ValueError: If the pyramid's own facts contradict the layer's.
        """
        given, gate = as_pyramid(pyramid), self.gate
        coarse, details, manifold = given.coarse, given.details, given.manifold
        if not torch.jit.is_scripting():
            coarse = as_tensor(coarse, "coarse")
            details = [as_tensor(detail, "a detail") for detail in details]
            lengths = None if lengths is None else as_given(lengths)
        if (
            manifold is not None
            and manifold != self.manifold
            and name_of(manifold) != gate.geometry.name
        ):
            raise ValueError(
                f"this pyramid is of '{name_of(manifold)}', and the layer of "
                f"'{gate.geometry.name}'; if you have converted it, pass "
                "Pyramid(coarse, details)"
            )
        self._require_own_rule(given)
        time_axis, made_by = given.time_axis, self.made_by
        if time_axis is None:
            time_axis = self.gate.given_time(coarse.dim())
        return Pyramid(
            coarse,
            details,
            self.manifold,
            given.lengths if lengths is None else lengths,
            time_axis,
            gate.channel_axis if given.channel_axis is None else given.channel_axis,
            given.made_by if made_by is None else made_by,
        )

    def _require_own_rule(self, pyramid: Pyramid) -> None:
        own, other = self.made_by, pyramid.made_by
        if self.stationary or own is None or other is None or own == other:
            return
        if not pyramid.is_from_version_1():
            raise ValueError(
                "this pyramid was made with another mask, mean or boundary than the layer has"
            )
        if self.has_new_boundary:
            raise ValueError(
                "this pyramid was saved by torch_pyramid 0.1; give the layer the boundary that "
                'made it, which by default was boundary="geodesic"'
            )

    def _analyse(self, x: Tensor, lengths: Tensor | None) -> list[Tensor]:
        time = self.gate.time_of(x)
        lengths, points = self.gate.lengths_of(x, time, lengths), self.gate.precise(x)
        weights = self.gamma.smoothing(points) if self.stationary else self.gamma(points)
        call = Call(self.alpha(points), lengths, time, self.validate, _rounding(x, points))
        parts = self.dispatcher.analyse(points, weights, call)
        if not torch.jit.is_scripting():
            if self.may_lose_digits and self.validate and has_values(x):
                self._require_way_back(x, parts, call)
        return parts

    @torch.no_grad()
    def _require_way_back(self, x: Tensor, parts: list[Tensor], call: Call) -> None:
        geometry, stored = self.gate.geometry, [part.to(x.dtype).double() for part in parts]
        back = self.dispatcher.synthesise(stored, call._replace(validate=False))
        points = without_padding(x.double(), geometry.point_rank, call.time, call.lengths, True)
        require_way_back(geometry, points, back, x.dtype)

    @torch.jit.export
    def synthesis(self, pyramid: PyramidOrTuple, lengths: Tensor | None = None) -> Tensor:
        """Put a pyramid back together. Any finite details give valid points.

        Args:
            pyramid: A `Pyramid`, or `(coarse, details)`.
            lengths: The true lengths in a padded batch. A `Pyramid` knows its own.

        Returns:
            The sequences, `(..., T, *point)`.

        Raises:
            ValueError: If the parts do not fit each other, or are of another manifold.
        """
        whole = self.with_facts(pyramid, lengths)
        axis, rank = whole.channel_axis, whole.coarse.dim()
        x = self._synthesise(
            channels_last(whole.coarse, axis),
            [channels_last(detail, axis) for detail in whole.details],
            whole.lengths,
            time_beside_channels(whole.time_axis, axis, rank),
        )
        return channels_back(x.to(whole.coarse.dtype), axis)

    def _synthesise(
        self,
        coarse: Tensor,
        details: list[Tensor],
        lengths: Tensor | None,
        time_axis: int | None = None,
    ) -> Tensor:
        time = self.gate.time_of(coarse, time_axis, "coarse")
        if len(details) != self.levels:
            raise ValueError(f"expected details for {self.levels} levels, got {len(details)}")
        self.gate.require_details(coarse, details, time, self.stationary)
        lengths = self.gate.lengths_of(coarse, time, lengths, details[-1].shape[time])
        points = self.gate.precise(coarse)
        parts = [points] + [d if d.dtype == points.dtype else d.to(points.dtype) for d in details]
        return self.dispatcher.synthesise(
            parts, Call(self.alpha(points), lengths, time, self.validate)
        )

    @torch.jit.export
    def approximations(
        self, pyramid: PyramidOrTuple, lengths: Tensor | None = None
    ) -> list[Tensor]:
        """Put a pyramid back together, one level at a time.

        Args:
            pyramid, lengths: As for `synthesis`.

        Returns:
            `levels + 1` sequences of the full length. The first is from the coarse curve alone, and
            each next one has one more level. The last is `synthesis`.
        """
        whole = as_pyramid(pyramid)
        details, zeros = list(whole.details), [torch.zeros_like(detail) for detail in whole.details]
        return [
            self.synthesis(whole._replace(details=details[:kept] + zeros[kept:]), lengths)
            for kept in range(self.levels + 1)
        ]

    @torch.jit.export
    def from_coarse(self, coarse: Tensor, length: int, lengths: Tensor | None = None) -> Tensor:
        """The sequence that has this coarse curve, and no details.

        Args:
            coarse: Points, as many as the layer would leave of `length` samples.
            length: The samples of the result.
            lengths: The true lengths of the result, in a padded batch.

        Returns:
            `(..., length, *point)`.
        """
        if not torch.jit.is_scripting():
            if not is_traced():
                require_integer("length", length, 1)
        points = self.gate.arranged(coarse, "coarse")
        time, counts = self.gate.time_of(points, None, "coarse"), self._counts(length)
        if counts[0] != points.shape[time]:
            raise ValueError(
                f"a sequence of length {length} has {counts[0]} coarse points in this layer, got "
                f"{points.shape[time]}"
            )
        details = [self._zero_details(points, time, count) for count in counts[1:]]
        return self.gate.restored(self._synthesise(points, details, lengths), points.dtype)

    @torch.jit.export
    def coefficients(self, x: Tensor, origin: Tensor | None = None) -> Tensor:
        """The whole pyramid as one tensor with a row for each sample.

        The rows are the coarse curve's start and steps, then the odd details from coarse to fine.

        Args:
            x: Points. The layer needs an interpolating mask, such as `"four_point"`, and a group.
            origin: The point to which row 0 is relative, such as a robot's present pose: one, or
                one for each sequence. By default zero or the identity.

        Returns:
            `(..., T, *detail)`.

        Raises:
            ValueError: If the layer has no coefficients. The message says what it lacks.
        """
        self._require_coefficients()
        points = self.gate.arranged(x)
        time = self.gate.time_of(points)
        parts = self._analyse(self.gate.precise(points), None)
        steps = self.dispatcher.steps(parts[0], time, self._origins(origin, parts[0], time))
        rows = [steps] + [odd_samples(detail, time) for detail in parts[1:]]
        return self.gate.restored(torch.cat(rows, time), points.dtype)

    @torch.jit.export
    def from_coefficients(self, z: Tensor, origin: Tensor | None = None) -> Tensor:
        """The inverse of `coefficients`.

        Args:
            z: Any finite tensor of their shape.
            origin: As for `coefficients`.

        Returns:
            Valid points, whatever `z` holds.
        """
        self._require_coefficients()
        rows = z = self.gate.arranged(z, "z")
        time = self.gate.time_of_details(rows)
        rows, counts = self.gate.precise(rows), self._counts(rows.shape[time])
        steps = rows.index_select(time, torch.arange(counts[0], device=rows.device))
        details = [as_odd_samples(rows, time, counts[k], counts[k + 1]) for k in range(self.levels)]
        coarse = self.dispatcher.from_steps(steps, time)
        origins = self._origins(origin, coarse, time)
        if origins is not None:
            coarse = self.dispatcher.composed(origins, coarse, time)
        return self.gate.restored(self._synthesise(coarse, details, None), z.dtype)

    def _origins(self, origin: Tensor | None, coarse: Tensor, time: int) -> Tensor | None:
        """One for each coarse point."""
        if origin is None:
            return None
        if not torch.jit.is_scripting():
            origin = as_tensor(origin, "origin")
        gate, given = self.gate, list(origin.shape)
        if origin.dim() > gate.geometry.point_rank:
            if origin.dim() == coarse.dim() - 1:
                origin = origin.unsqueeze(gate.given_time(coarse.dim()))
            origin = gate.arranged(origin)
        shape, rank = (
            [1] * (coarse.dim() - origin.dim()) + list(origin.shape),
            gate.geometry.point_rank,
        )
        fits = (
            len(shape) == coarse.dim()
            and shape[time] == 1
            and shape[-rank:] == list(coarse.shape[-rank:])
        )
        for axis in range(coarse.dim()):
            fits = fits and (shape[axis] == 1 or shape[axis] == coarse.shape[axis])
        if not fits:
            raise ValueError(
                f"origin must be one point, or one for each sequence; got the shape {given}"
            )
        return origin.to(coarse).reshape(shape).expand_as(coarse)

    @torch.jit.export
    def level_lengths(self, lengths: Tensor) -> list[Tensor]:
        """The lengths of a pyramid's parts, for masks and for heads of a fixed size.

        Args:
            lengths: Those of the sequences, as a tensor. In Python, one number gives numbers.

        Returns:
            `levels + 1` of them: for the coarse curve, and for each level from coarsest to finest.
        """
        if not torch.jit.is_scripting():
            if isinstance(lengths, (int, torch.SymInt)):
                return self._counts(lengths)
            lengths = as_given(lengths)
        periods = [1 if self.stationary else 1 << depth for depth in range(self.levels, -1, -1)]
        return [(lengths + period - 1) // period for period in periods]

    def _require_coefficients(self) -> None:
        if self.missing != "":
            raise ValueError(f"coefficients need {self.missing}")

    def _counts(self, length: int) -> list[int]:
        """The samples of the coarse curve, and of each level."""
        periods = [1 if self.stationary else 1 << depth for depth in range(self.levels, -1, -1)]
        return [(length + period - 1) // period for period in periods]

    def _zero_details(self, points: Tensor, time: int, count: int) -> Tensor:
        shape = self.gate.detail_shape(points)
        shape[time] = count
        return points.new_zeros(shape)

    @torch.jit.export
    def refine(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Subdivide once, with the mask.

        Args:
            x, lengths: As for `forward`.

        Returns:
            Twice as many points.
        """
        points = x = self.gate.arranged(x)
        time = self.gate.time_of(points)
        lengths, points = self.gate.lengths_of(points, time, lengths), self.gate.precise(points)
        parts = [points, self._zero_details(points, time, 2 * points.shape[time])]
        call = Call(
            self.alpha(points), None if lengths is None else 2 * lengths, time, self.validate
        )
        return self.gate.restored(self.halving.synthesise(parts, call), x.dtype)

    @torch.jit.export
    def decimate(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Decimate once, with the finest level's γ.

        Args:
            x, lengths: As for `forward`.

        Returns:
            Half as many points, rounded up.
        """
        points = x = self.gate.arranged(x)
        time = self.gate.time_of(points)
        lengths, points = self.gate.lengths_of(points, time, lengths), self.gate.precise(points)
        call = Call(self.alpha(points), lengths, time, self.validate)
        parts = self.halving.analyse(points, self.gamma(points)[-1:], call)
        return self.gate.restored(parts[0], x.dtype)


def _rounding(given: Tensor, points: Tensor) -> float:
    """`Call.rounding`, for input of one dtype that is computed in another."""
    lost = 1.0
    if given.dtype == torch.float16 or given.dtype == torch.bfloat16:
        lost = 2.0**13 if given.dtype == torch.float16 else 2.0**16
    if points.dtype == torch.float64 and given.dtype != torch.float64:
        lost = lost * 2.0**29
    return lost if lost > 1 else 0.0


def _dispatcher(gate: Gate, spec: PyramidSpec) -> Dispatcher | LayoutDispatcher:
    geometry, dispatchers = gate.geometry, []
    for part in parts_of(geometry):
        may_stray = spec.may_stray and part.has_angles
        dispatchers.append(Dispatcher(part, spec._replace(manifold=part.name, may_stray=may_stray)))
    if not isinstance(geometry, LayoutGeometry):
        return dispatchers[0]
    return LayoutDispatcher(
        geometry, dispatchers, -1 if gate.channel_axis is None else gate.channel_axis
    )


class InversePyramid(nn.Module):
    """`layer.synthesis` as a module, for `torch.nn.Sequential`.

    Args:
        layer: The layer whose pyramids it puts back together.

    Example:
        >>> layer, x = PseudoReversePyramid("euclidean"), torch.randn(2, 50, 3)
        >>> torch.allclose(torch.nn.Sequential(layer, InversePyramid(layer))(x), x, atol=1e-5)
        True
    """

    def __init__(self, layer: PseudoReversePyramid) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, pyramid: PyramidOrTuple, lengths: Tensor | None = None) -> Tensor:
        return self.layer.synthesis(pyramid, lengths)
