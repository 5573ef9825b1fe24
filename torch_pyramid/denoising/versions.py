"""The versions of stored denoisers, and what has changed between them."""

from typing import Any

from torch import Tensor

from torch_pyramid.denoising.unrolling import FOUR_POINT
from torch_pyramid.transform.weights import has_xi

FORMAT_VERSION = 5
# Only the weights of network="kernels" start so.
KERNELS_KEY = "method.network.decoders."
_MOVED_SINCE_VERSION_1 = {
    "network.encoders.": "method.network.encoders.",
    "network.decoders.": "method.network.decoders.",
    "pyramid.learned.": "method.gamma.",
}


def require_known_version(version: object, what: str) -> None:
    """Refuse a stored denoiser that this release cannot read."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{what} has the format version {version}, and this release reads versions "
            f"1 to {FORMAT_VERSION}; if it is newer, upgrade torch_pyramid"
        )


def implied_options(options: dict[str, Any], version: int) -> dict[str, Any]:
    """What held in spite of the options: before version 3, `"bands"` ignored its filter's."""
    return dict(FOUR_POINT) if version < 3 and options.get("network") == "bands" else {}


def upgraded_options(options: dict[str, Any], version: int) -> dict[str, Any]:
    """Today's options for the same denoiser."""
    new: dict[str, Any] = (
        {"network": "kernels", "stationary": False} | options | implied_options(options, version)
    )
    # Before version 5 there was a ξ even where it had no effect.
    return new if has_xi(new["mask"], new["decimation"]) else new | {"xi": None}


def rename_old_keys(state: dict[str, Tensor], prefix: str) -> None:
    for old, new in _MOVED_SINCE_VERSION_1.items():
        for key in [key for key in state if key.startswith(prefix + old)]:
            state[prefix + new + key.removeprefix(prefix + old)] = state.pop(key)
