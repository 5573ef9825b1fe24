"""Version 1 of a pyramid, a named tuple. Saved files name this module and this class."""

import collections

import torch
from torch import Tensor
from torch.utils import _pytree as pytree

from torch_pyramid import pyramid


class Pyramid(collections.namedtuple("Pyramid", ["coarse", "details"])):
    """Building one, as a file or a saved program does, gives today's.

    Only `_make` gives the tuple itself, for a saved program that takes one.
    """

    def __new__(cls, coarse: Tensor, details: list[Tensor]) -> pyramid.Pyramid:  # type: ignore[misc]
        return pyramid.Pyramid(coarse, details, made_by=pyramid.VERSION_1)


torch.serialization.add_safe_globals([Pyramid])
pytree._register_namedtuple(Pyramid, serialized_type_name="torch_pyramid.Pyramid")
