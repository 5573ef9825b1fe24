"""Figures of Mattar and Sharon, arXiv:2305.06261, and the settings that reproduce them."""

import math
from typing import Any

import torch
from torch import Tensor

XI = [step / 10 for step in range(1, 13)]
# That of its experiments on SO(3) and SE(3).
CURVE_XI = 0.64
TABLE_1_PERTURBATION = [0.06, 0.12, 0.18, 0.23, 0.28, 0.32, 0.36, 0.40, 0.44, 0.47, 0.50, 0.53]
TABLE_1_KAPPA = [18.19, 9.54, 6.67, 5.24, 4.38, 3.81, 3.41, 3.11, 2.88, 2.69, 2.54, 2.41]
TABLE_2 = [2, 2, 4, 4, 8, 8]
TABLE_3 = [8, 6.59, 5.69, 5.06, 4.60, 4.25, 3.97, 3.74, 3.55, 3.39, 3.26, 3.14, 3.04]
TABLE_4_SMOOTH = [0.0007, 0.0059, 0.0371, 0.1896, 0.3860, 0.8816]
TABLE_4_NOISY = [0.047, 0.0492, 0.0729, 0.2045, 0.4715, 0.8756]
TABLE_4_OPTIONS: dict[str, Any] = {
    "decimation": "causal",
    "shift": 1,
    "taps": 5,
    "xi": 1.4,
    "boundary": "constant",
}


def morlet(count: int = 641) -> Tensor:
    """The paper's scalar signal, `(count, 1)`."""
    t = torch.linspace(-2 * math.pi, 2 * math.pi, count, dtype=torch.float64)[:, None]
    return math.pi**-0.25 * ((5 * t).cos() - math.exp(-12.5)) * (-t * t / 2).exp()
