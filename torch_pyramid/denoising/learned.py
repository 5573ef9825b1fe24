"""The denoiser that users train, store and export."""

import numbers
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import without_autocast
from torch_pyramid.denoising.bands.method import BandMethod
from torch_pyramid.denoising.inputs import Sequences
from torch_pyramid.denoising.shifted.custom import CustomMethod
from torch_pyramid.denoising.shifted.kernels import KernelMethod
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.stamps import as_stamps

_MOVED_SINCE_VERSION_1 = {
    "network.encoders.": "method.network.encoders.",
    "network.decoders.": "method.network.decoders.",
    "pyramid.learned.": "method.gamma.",
}


class LearnedDenoiser(nn.Module):
    """From noisy points to clean ones, at any length and without being told the noise level.

    The built-in networks see only lengths of details and angles between them, in units of the
    noise nearby, and give a bounded linear filter of the details. So they commute with rigid
    changes of frame, do not depend on the unit of length, and keep zero details.

    Args:
        manifold: The name of any manifold that `PseudoReversePyramid` knows.
        network: `"bands"`, which handles real noise and is what the shipped weights use;
            `"kernels"`, for white noise, on a pyramid whose ξ can be learned; or a module of your
            own that maps a list of details `(N, T_level, components)` to a list like it.
        levels: The pyramid's levels.
        width: The channels of a built-in network.
        joints: The last batch axis holds the joints of one skeleton, which share context.
            If `lengths` covers that axis, its sequences are separate after all.
        shifts: In evaluation mode, average over this many shifts of the pyramid. `"bands"` holds
            all shifts at once and has its own mask, so it ignores this and the filter's options.
        mask, decimation, xi, learn_xi, tol, taps, validate, time_axis: As for the layer.

    Attributes:
        reach: How many samples to either side can affect an output, gaps and outlier runs aside.
        period: Moving the start by a multiple of this changes nothing far from the ends.
    """

    _version = 2
    __jit_ignored_attributes__: ClassVar[list[str]] = ["options"]
    __jit_unused_properties__: ClassVar[list[str]] = ["network", "xi"]

    def __init__(
        self,
        manifold: str,
        *,
        network: str | nn.Module = "kernels",
        levels: int = 6,
        width: int = 48,
        joints: bool = False,
        shifts: int = 8,
        mask: str = "bspline2",
        decimation: str = "projection",
        xi: float = 0.64,
        learn_xi: bool = False,
        tol: float = 1e-3,
        taps: int | None = None,
        validate: bool = True,
        time_axis: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(manifold, str) or not isinstance(mask, str):
            raise TypeError(
                "a learned denoiser takes its manifold and mask by name, so that it can be stored"
            )
        require_integer("levels", levels, 1)
        require_integer("width", width, 4)
        require_integer("shifts", shifts, 1)
        filters = _plain(
            levels=levels, mask=mask, decimation=decimation, xi=xi, learn_xi=bool(learn_xi),
            tol=tol, taps=taps,
        )  # fmt: skip
        geometry, width, shifts = resolve_geometry(manifold), int(width), int(shifts)
        self.method: BandMethod | KernelMethod | CustomMethod
        if isinstance(network, nn.Module):
            self.method = CustomMethod(geometry, network, shifts, filters)
        elif network == "bands":
            if learn_xi or levels < 2:
                raise ValueError("network='bands' needs 2 levels or more, and has no ξ to learn")
            self.method = BandMethod(geometry, int(levels), width)
        else:
            require_choice("network", network, ("bands", "kernels"))
            self.method = KernelMethod(geometry, width, shifts, filters)
        self.sequences = Sequences(geometry, time_axis, validate)
        self.manifold, self.joints = manifold, bool(joints)
        self.reach, self.period = self.method.reach, self.method.period
        self.options = filters | _plain(
            manifold=manifold, network=network, width=width, joints=self.joints, shifts=shifts,
            time_axis=time_axis,
        )  # fmt: skip
        self.register_load_state_dict_pre_hook(_upgrade_state_dict)

    @property
    def network(self) -> nn.Module:
        """All trainable weights but ξ."""
        return self.method.network

    @property
    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        if isinstance(self.method, BandMethod):
            return torch.full((self.method.levels,), self.options["xi"], dtype=torch.float64)
        return self.method.gamma.xi()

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
        """
        if not torch.jit.is_scripting():
            self.sequences.checks.time_of(x)
            lengths = None if lengths is None else torch.as_tensor(lengths)
            with without_autocast(x):
                stamps = None if times is None else as_stamps(times, "times")
                return self._denoised(x, lengths, valid, stamps)
        return self._denoised(x, lengths, valid, times)

    def _denoised(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None, times: Tensor | None
    ) -> Tensor:
        points, counts, usable, clock = self.sequences(x, lengths, valid, times)
        if points.numel() == 0:
            return x.clone()
        joints = self.sequences.joints_of(x, lengths) if self.joints else 1
        cleaned = self.method(points, counts, usable, clock, joints, 1.0)
        return self.sequences.restored(cleaned, counts, x)


def _plain(**options: Any) -> dict[str, Any]:
    """NumPy's numbers as Python's, which a file can hold."""
    for name, value in options.items():
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            options[name] = int(value) if isinstance(value, numbers.Integral) else float(value)
    return options


def _upgrade_state_dict(model: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    for old, new in _MOVED_SINCE_VERSION_1.items():
        for key in [key for key in state if key.startswith(prefix + old)]:
            state[prefix + new + key.removeprefix(prefix + old)] = state.pop(key)
