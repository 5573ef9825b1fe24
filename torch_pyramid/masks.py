"""Subdivision masks."""

from torch_pyramid.filters.laurent import Filter
from torch_pyramid.filters.masks import Mask, bspline, interpolating, least_squares

__all__ = ["Filter", "Mask", "bspline", "interpolating", "least_squares"]
