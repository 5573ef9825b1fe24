"""Exaggerate a recording's most marked moves, such that nothing flips and nothing jerks."""

import functools
import math

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry, smooth_norm
from torch_pyramid.transform.layer import PseudoReversePyramid

# Large turns are eased off toward this.
_MOST_TURN = math.radians(44)


@functools.cache
def _layer() -> PseudoReversePyramid:
    return PseudoReversePyramid("euclidean", mask="four_point", stationary=True)


def exaggeration(geometry: Geometry, steps: Tensor, fraction: float, gain: float) -> Tensor:
    """The way from each of T samples to its exaggerated one, `(c, N, T)`, given their steps.

    The summed steps are a flat curve, so its details cannot wrap around as those of rotations do.
    """
    curve = torch.nn.functional.pad(steps.cumsum(-1), [1, 0]).movedim(0, -1)
    count = curve.shape[-2]
    if (raised := int(fraction * count)) == 0:
        return torch.zeros_like(curve).movedim(-1, 0)
    details = torch.stack(_layer()(curve).details)
    sizes = details.norm(dim=-1, keepdim=True)
    least = sizes.kthvalue(count + 1 - raised, -2, keepdim=True).values
    # Smaller details fade in. Else the curve would jump where a detail passes the threshold.
    shares = (math.pi / 2 * (sizes / least.clamp_min(1e-30)).clamp_max(1)).sin() ** 4
    change = (gain - 1) * (shares * details).sum(0).movedim(-1, 0)
    if geometry.is_rotation:
        excess = smooth_norm(change.square().sum(0)) / _MOST_TURN
        change = change * excess.tanh() / excess
    return change
