"""The denoiser that users train, store and export."""

import inspect
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import without_autocast
from torch_pyramid.denoising.bands.method import BandMethod, BandNetworks
from torch_pyramid.denoising.tracks import TrackPacker
from torch_pyramid.denoising.unet import UNetMethod
from torch_pyramid.denoising.unrolling import UnrolledPyramid
from torch_pyramid.denoising.white_noise.local_filter import LocalFilterMethod
from torch_pyramid.denoising.white_noise.own_network import OwnShiftedMethod, OwnStationaryMethod
from torch_pyramid.filters.reverse import has_xi
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.storage.migrations import (
    FORMER_XI,
    guard_changed_defaults,
    implied_options,
    upgrade_denoiser_keys,
)
from torch_pyramid.storage.weights import DENOISER
from torch_pyramid.transform.gate.marks import as_given, as_stamps
from torch_pyramid.transform.gate.time_order import require_time_where_taken
from torch_pyramid.transform.weights import DEFAULT_XI, Filters, Xi, needs_former_xi

Method = BandMethod | UNetMethod | LocalFilterMethod | OwnShiftedMethod | OwnStationaryMethod
_FILTER_OPTIONS = ("levels", "mask", "decimation", "xi", "learn_xi", "tol", "taps")


class LearnedDenoiser(nn.Module):
    """From noisy points to clean ones, at any length and without being told the noise level.

    `"bands"` and `"kernels"` see only lengths of details and angles between them, in units of the
    noise nearby, and give a bounded linear filter of the details. So they commute with rigid
    changes of frame, do not depend on the unit of length, and keep zero details.

    Args:
        manifold: The name of any manifold that `PseudoReversePyramid` knows.
        network: `"bands"`, the default, which handles real noise and is what we ship;
            `"kernels"`, for white noise, on a decimated pyramid; `"unet"`, a `PyramidUNet` for one
            skeleton; or a module of your own that maps a list of details
            `(N, T_level, components)` to a list like it.
        skeleton: For `"unet"`, what `SkeletonData.skeleton` gives.
        levels: The pyramid's levels.
        width: The channels of a built-in network.
        joints: The last batch axis holds the joints of one skeleton, which share context.
            If `lengths` covers that axis, its sequences are separate after all.
        shifts: In evaluation mode, average over this many shifts of a decimated pyramid.
        stationary: Give your own network the details of a stationary pyramid, which holds all
            shifts at once. That of `"bands"` always is one.
        mask, decimation: As for the layer. By default `"four_point"` on a stationary pyramid,
            `"bspline2"` with `"projection"` on a decimated one, and the paper's mask to learn ξ.
        xi, learn_xi, tol, taps, validate, time_axis: As for the layer.

    Attributes:
        reach: How many samples to either side can affect an output, gaps and outlier runs aside.
        period: Moving the start by a multiple of this changes nothing far from the ends.

    Raises:
        ValueError: For an unknown name, or an option that the network cannot use.

    Example:
        >>> model = LearnedDenoiser("rotvec", levels=3, width=8)
        >>> model(0.1 * torch.randn(2, 40, 3)).shape
        torch.Size([2, 40, 3])
    """

    _version = DENOISER.version
    __jit_ignored_attributes__: ClassVar[list[str]] = ["options", "named_network"]
    __jit_unused_properties__: ClassVar[list[str]] = ["network", "xi"]

    def __init__(
        self,
        manifold: str,
        *,
        network: str | nn.Module | None = None,
        levels: int = 6,
        width: int = 48,
        joints: bool = False,
        shifts: int = 8,
        mask: str | None = None,
        decimation: str | None = None,
        xi: Xi = None,
        learn_xi: bool = False,
        tol: float = 1e-3,
        taps: int | None = None,
        validate: bool = True,
        time_axis: int | None = None,
        stationary: bool = False,
        skeleton: dict[str, Any] | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in OPTIONS}
        super().__init__()
        if not isinstance(manifold, str) or not isinstance(mask, str | None):
            raise TypeError(
                "a learned denoiser takes its manifold and mask by name, so that it can be stored"
            )
        require_integer("levels", levels, 1)
        require_integer("width", width, 4)
        require_integer("shifts", shifts, 1)
        self.named_network = network if isinstance(network, str | None) else "own"
        network = "bands" if network is None else network
        usual = _default_filters(network, stationary, learn_xi)
        self.manifold, self.joints = manifold, bool(joints) or network == "unet"
        self.options: dict[str, Any] = _plain(given) | {
            "network": network,
            "mask": mask or usual[0],
        }
        self.options["decimation"] = decimation or usual[1]
        geometry = resolve_geometry(manifold)
        # First, since `export` goes by the first checks that it finds, and the method has its own.
        self.sequences = TrackPacker(geometry, time_axis, validate, self.joints)
        self.method = _method(geometry, self.options)
        self.reach, self.period = self.method.reach, self.method.period
        filters = Filters(zeros="circle", shift=0, **filter_options(self.options))
        shows_xi = has_xi(filters.mask, filters.decimation)
        if xi is None and shows_xi:  # a file says what it was trained with
            self.options["xi"] = DEFAULT_XI
        self.register_load_state_dict_pre_hook(_upgrade_state_dict)
        guard_changed_defaults(self, shows_xi, [f"xi={FORMER_XI}"] * needs_former_xi(filters))

    @property
    def network(self) -> nn.Module:
        """All trainable weights but ξ."""
        return self.method.network

    @property
    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        return self.method.xi()

    def forward(
        self,
        x: Tensor,
        lengths: Tensor | None = None,
        valid: Tensor | None = None,
        times: Tensor | None = None,
    ) -> Tensor:
        """Denoise `(..., T, *point)`.

        Args:
            x: The noisy points.
            lengths: The true lengths in a padded batch.
            valid: `(..., T)`, False where a sample is missing. Those are filled, and may be NaN.
            times: `(..., T)` increasing stamps, if they are uneven.

        Returns:
            Points like `x`.

        Raises:
            ValueError: If `x` holds no points of the manifold, or another argument does not fit it.
        """
        if not torch.jit.is_scripting():
            x, valid = self.sequences.gate.unmasked(x, valid)
            self.sequences.gate.time_of(x)
            lengths = None if lengths is None else as_given(lengths)
            if self.sequences.validate and not self.training:
                require_time_where_taken(self.sequences.gate, x, lengths, valid)
            with without_autocast(x):
                stamps = None if times is None else as_stamps(times, "times")
                return self._denoised(x, lengths, valid, stamps)
        return self._denoised(x, lengths, valid, times)

    def _denoised(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None, times: Tensor | None
    ) -> Tensor:
        tracks = self.sequences(x, lengths, valid, times)
        if tracks.points.numel() == 0:
            return x.clone()
        return self.sequences.restored(self.method(tracks, 1.0).points, tracks, x)


# What a stored denoiser holds, and what training takes.
OPTIONS = {
    name: parameter.annotation
    for name, parameter in inspect.signature(LearnedDenoiser).parameters.items()
    if name != "validate"
}


def _default_filters(network: Any, stationary: Any, learn_xi: Any) -> tuple[str, str]:
    """The mask and the decimation that suit a network."""
    if learn_xi:
        return "least_squares", "centered"
    return (
        ("four_point", "centered")
        if stationary or network in ("bands", "unet")
        else ("bspline2", "projection")
    )


def filter_options(options: dict[str, Any]) -> dict[str, Any]:
    """Of a denoiser's options, those of its pyramid."""
    return {name: options[name] for name in _FILTER_OPTIONS}


def _method(geometry: Geometry, options: dict[str, Any]) -> Method:
    network, filters = options["network"], filter_options(options)
    if isinstance(network, nn.Module):
        if options["stationary"]:
            return OwnStationaryMethod(geometry, network, filters)
        return OwnShiftedMethod(geometry, network, options["shifts"], filters)
    require_choice("network", network, ("bands", "kernels", "unet"))
    if network == "unet":
        if (filters["mask"], filters["learn_xi"]) != ("four_point", False):
            raise ValueError("network='unet' has the four-point mask, and no ξ to learn")
        return UNetMethod(geometry, options["skeleton"], options["levels"], options["width"])
    if network == "bands":
        if options["levels"] < 2:
            raise ValueError("network='bands' needs 2 levels or more")
        return BandMethod(geometry, BandNetworks(options["levels"], options["width"]), filters)
    if options["stationary"]:
        raise ValueError(
            "network='kernels' is built on a decimated pyramid; stationary=True needs "
            "network='bands', or a network of your own"
        )
    return LocalFilterMethod(geometry, options["width"], options["shifts"], filters)


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """NumPy's numbers as Python's, which a file can hold."""
    for name, value in options.items():
        if isinstance(value, Tensor | np.ndarray | list | tuple):
            options[name] = torch.as_tensor(value, dtype=torch.float64, device="cpu").tolist()
        elif isinstance(value, np.generic):
            options[name] = value.item()
    return options


def _upgrade_state_dict(
    model: LearnedDenoiser, state: dict[str, Tensor], prefix: str, metadata: dict[str, Any], *_: Any
) -> None:
    upgrade_denoiser_keys(state, prefix, model.named_network)
    options = model.options | implied_options(
        model.options, metadata.get("version", DENOISER.version)
    )
    if options != model.options and not options["learn_xi"]:
        model.options = options
        model.method.pyramid = UnrolledPyramid(model.method.geometry, filter_options(options))
