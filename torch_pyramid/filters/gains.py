"""How much white noise a pyramid leaves in its coarse curve and in each level of details."""

import numpy as np

from torch_pyramid.filters import laurent
from torch_pyramid.filters.laurent import Array, Filter

_ONE = Filter([1.0])


def noise_gains(smoothers: list[Filter], phases: list[Filter] | None) -> Array:
    """The RMS for the coarse curve and each level, coarsest first, far from the ends.

    Args:
        smoothers: Each level's window on its own samples, from the finest level on.
        phases: The two phases of refinement, or None for a stationary pyramid.
    """
    # Only every second lag of a covariance matters to the next level, decimated or dilated.
    covariance, gains = _ONE, []
    for smoother in smoothers:
        if phases is None:
            errors = [laurent.combine(_ONE, smoother, (1, -1))]
        else:
            predictions = (laurent.multiply(laurent.spread(phase), smoother) for phase in phases)
            errors = [
                laurent.combine(Filter([1.0], parity), prediction, (1, -1))
                for parity, prediction in enumerate(predictions)
            ]
        gains.append(np.mean([_filtered(covariance, error).at(0) for error in errors]))
        covariance = laurent.phase(_filtered(covariance, smoother), 0)
    return np.sqrt(np.array([covariance.at(0), *gains[::-1]]).clip(0))


def _filtered(covariance: Filter, window: Filter) -> Filter:
    return laurent.multiply(covariance, laurent.multiply(window, laurent.mirror(window)))
