"""The paper's theory as tools: bounds, limit functions, and the choice of ξ."""

from torch_pyramid.edits.tuning import xi_for_data
from torch_pyramid.filters.bounds import (
    decay_bound,
    even_detail_bounds,
    limit_function,
    synthesis_error_bound,
    xi_for_kappa,
)

__all__ = [
    "decay_bound",
    "even_detail_bounds",
    "limit_function",
    "synthesis_error_bound",
    "xi_for_data",
    "xi_for_kappa",
]
