"""The result of an analysis."""

import dataclasses
from typing import NamedTuple

import torch
from torch import Tensor


class Pyramid(NamedTuple):
    """A coarse sequence and what is needed to refine it back.

    Attributes:
        coarse: Points, `(..., n, *point)`.
        details: One tensor `(..., T_level, *detail)` for each level, from coarsest to finest.
    """

    coarse: Tensor
    details: list[Tensor]


# It holds tensors alone, so `torch.load` may open it in its safe mode.
torch.serialization.add_safe_globals([Pyramid])
# Saved `torch.export` programs know it by this name, which torch gives to dataclasses alone. It
# must not stay one: Lightning would then try to set its fields.
dataclasses.dataclass(init=False, repr=False, eq=False, match_args=False)(Pyramid)
torch.export.register_dataclass(Pyramid, serialized_type_name="torch_pyramid.Pyramid")
for _mark in ("__dataclass_fields__", "__dataclass_params__"):
    delattr(Pyramid, _mark)
